// What a total mortality Z does to a fish.
#pragma once
#include "elementary.h"

namespace gpumse {

struct Fate {
    Real surviving, dying;
    Real exposure;          // (1 - exp(-Z)) / Z: the catch is N x F x exposure
    Real falling, curving;  // minus its first derivative by Z, and its second
};

FN Fate fate_from(Decay season, Real z) {
    Real inverse = 1 / z, exposure = season.dying * inverse;
    Real falling = (exposure - season.surviving) * inverse;
    return {season.surviving, season.dying, exposure, falling,
            fma(falling, 2, -season.surviving) * inverse};
}

SELDOM_FN Fate exponential_fate(Real z) { return fate_from(decay(z), z); }
FN Fate lifetime_fate(Real z) { return fate_from({splat(0), splat(1)}, z); }

// Padé's exp(Z) is (even + Z odd) / (even - Z odd), for two polynomials in Z^2. At this order its
// exposure is within a rounding up to PADE_REACH.
constexpr int PADE_ORDER = DOUBLE ? 11 : 7;
constexpr real PADE_REACH = 4;
template <int K>
constexpr double PADE = PADE<K - 1> * (PADE_ORDER - K + 1) / (K * (2 * PADE_ORDER - K + 1));
template <>
constexpr double PADE<0> = 1;

// From the term in Z^K on: `odd`, or with `GAP` (2 odd - even) / Z^2.
template <int K, bool GAP>
FN Real pade_series(Real square) {
    constexpr real TERM = GAP ? 2 * PADE<K> - PADE<K - 1> : PADE<K>;
    if constexpr (K == PADE_ORDER) return splat(TERM);
    else return fma(pade_series<K + 2, GAP>(square), square, TERM);
}

// Z cancels from each ratio, so one division gives them all, and a small Z loses no digits.
FN Fate season_fate(Real z) {
    Real square = z * z, odd = pade_series<1, false>(square), gap = pade_series<3, true>(square);
    Real twice = odd + odd, inverse = 1 / fma(z, fma(-z, gap, odd), twice);
    Real exposure = twice * inverse, falling = fma(z, gap, odd);
    Fate near = {fma(-z, exposure, 1), z * exposure, exposure, falling * inverse,
                 fma(gap, 2, falling) * inverse};
    Mask beyond = square > PADE_REACH * PADE_REACH;
    if (RARELY(any(beyond))) {
        Fate far = exponential_fate(z);
        return {select(beyond, far.surviving, near.surviving), select(beyond, far.dying, near.dying),
                select(beyond, far.exposure, near.exposure), select(beyond, far.falling, near.falling),
                select(beyond, far.curving, near.curving)};
    }
    return near;
}

}  // namespace gpumse
