// Sums in a fixed order, so that a lane's bits never depend on the shape of its block.
#pragma once
#include "core/lanes.h"

namespace gpumse {

FN void weighted_sum(In values, In weights, Size rows, Out total) {
    Real sum = splat(0);
    UNROLL_IF_FIXED(16)
    for (Size row = 0; row < rows; row++) sum = fma(values[row], weights[row], sum);
    *total = sum;
}

}  // namespace gpumse
