// Multinomial counts, as a chain of binomials. Each inverts one uniform number exactly, so the
// work grows only with the square root of the trials, and similar chances give similar counts.
#pragma once
#include "core/elementary.h"

namespace gpumse {

// The least count whose cumulative chance reaches `uniform`.
FN Real binomial_quantile(Real trials, Real chance, Real uniform) {
    // Counting the rarer outcome leaves only the upper tail longer than a normal's.
    Mask is_common = chance > real(0.5);
    Real p = select(is_common, 1 - chance, chance), odds = p / (1 - p), mean = trials * p;
    Real u = clip(select(is_common, 1 - uniform, uniform), EPSILON, 1 - EPSILON);
    // No uniform of 32 bits reaches outside this window. Chances are relative to its first.
    Real reach = 7 * sqrt(mean * (1 - p));
    Real first = rounded(max(mean - reach, 0)), last = min(mean + reach + 12, trials);
    Real k = first, term = splat(1), whole = term;
    while (any(k < last)) {
        term = select(k < last, term * odds * ((trials - k) / (k + 1)), 0);
        whole += term;
        k += 1;
    }
    Real goal = u * whole, sum = splat(1);
    k = first, term = sum;
    for (Mask is_short = sum < goal; any(is_short); is_short = (sum < goal) & (k < last)) {
        term = select(is_short, term * odds * ((trials - k) / (k + 1)), 0);
        sum += term;
        k = select(is_short, k + 1, k);
    }
    return select(is_common, trials - k, k);
}

// The chances are in proportion to `weights`. If those are all 0, so are the counts.
FN void multinomial(In weights, Real trials, In uniform, Size rows, Out counts) {
    UNROLL_IF_FIXED(16)
    for (Size row = 0; row < rows; row++) {
        Real rest = splat(0);
        UNROLL_IF_FIXED(16)
        for (Size later = rows - 1; later >= row; later--) rest += weights[later];
        Real chance = select(rest > 0, weights[row] / rest, 0);
        Real count = binomial_quantile(trials, chance, uniform[row]);
        counts[row] = count;
        trials -= count;
    }
}

}  // namespace gpumse
