// One year of a lognormal series whose log is autoregressive.
#pragma once
#include "core/elementary.h"

namespace gpumse::population {

// The four settings are one row each, since holding them through the loop costs a GPU registers.
template <class State, class Rows, class Results>
FN void lognormal(Rows normal, State last, Rows rho, Rows innovation, Rows reach, Rows shift,
                  Size rows, Size last_rows, Results error, Results multiplier) {
    for (Size row = 0; row < rows; row++) {
        Real e = fma(*rho, last[last_rows == 1 ? 0 : row], *innovation * normal[row]);
        error[row] = e;
        multiplier[row] = exp(clip(e, -*reach, *reach) - *shift);
    }
}

}  // namespace gpumse::population
