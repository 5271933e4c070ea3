// One year of a lognormal series whose log is autoregressive.
#pragma once
#include "core/elementary.h"

namespace gpumse::population {

// The four settings are one row each, since holding them through the loop costs a GPU registers.
FN void lognormal(In normal, In last, In rho, In innovation, In reach, In shift, Size rows,
                  Size last_rows, Out error, Out multiplier) {
    UNROLL_IF_FIXED(16)
    for (Size row = 0; row < rows; row++) {
        Real e = fma(*rho, last[last_rows == 1 ? 0 : row], *innovation * normal[row]);
        error[row] = e;
        multiplier[row] = decay(max(-MAX_MORTALITY, *shift - clip(e, -*reach, *reach))).surviving;
    }
}

}  // namespace gpumse::population
