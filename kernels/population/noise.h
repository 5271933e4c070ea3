// One year of a lognormal series whose log is autoregressive.
#pragma once
#include "core/elementary.h"

namespace gpumse {

FN void lognormal(In normal, In last, In rho, In innovation, In reach, In shift, Size rows,
                  Size last_rows, Out error, Out multiplier) {
    for (Size row = 0; row < rows; row++) {
        Real e = fma(*rho, last[last_rows == 1 ? 0 : row], *innovation * normal[row]);
        error[row] = e;
        multiplier[row] = exp(clip(e, -*reach, *reach) - *shift);
    }
}

}  // namespace gpumse
