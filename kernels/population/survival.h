// What a total mortality Z does to a fish.
#pragma once
#include "core/elementary.h"

namespace gpumse::population {

constexpr real MIN_MORTALITY = 1e-20;  // keeps 1/Z finite, and changes no result

struct Survival {
    Real surviving, dying;
    Real mean_survival;     // (1 - exp(-Z)) / Z: the catch is N x F x mean survival
    Real falling, curving;  // minus its first derivative by Z, and its second
};

FN Survival survival_from(Decay season, Real z) {
    Real inverse = 1 / z, mean_survival = season.dying * inverse;
    Real falling = (mean_survival - season.surviving) * inverse;
    return {season.surviving, season.dying, mean_survival, falling,
            fma(falling, 2, -season.surviving) * inverse};
}

SELDOM_FN Survival exponential_survival(Real z) { return survival_from(decay(z), z); }
FN Survival lifetime_survival(Real z) { return survival_from({splat(0), splat(1)}, z); }

// Padé's exp(Z) is (even + Z odd) / (even - Z odd), for two polynomials in Z^2. At this order its
// mean survival is within a rounding up to PADE_REACH.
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
FN Survival season_survival(Real z) {
    Real square = z * z, odd = pade_series<1, false>(square), gap = pade_series<3, true>(square);
    Real twice = odd + odd, inverse = 1 / fma(z, fma(-z, gap, odd), twice);
    Real mean_survival = twice * inverse, falling = fma(z, gap, odd);
    Survival near = {fma(-z, mean_survival, 1), z * mean_survival, mean_survival, falling * inverse,
                     fma(gap, 2, falling) * inverse};
    Mask beyond = square > PADE_REACH * PADE_REACH;
    if (RARELY(any(beyond))) {
        Survival far = exponential_survival(z);
        return {select(beyond, far.surviving, near.surviving),
                select(beyond, far.dying, near.dying),
                select(beyond, far.mean_survival, near.mean_survival),
                select(beyond, far.falling, near.falling),
                select(beyond, far.curving, near.curving)};
    }
    return near;
}

// A fish that `lives_out` its life in a lifetime plus group is fished until it dies.
FN Survival survival_under(Real z, bool lives_out) {
    return lives_out ? lifetime_survival(z) : season_survival(z);
}

}  // namespace gpumse::population
