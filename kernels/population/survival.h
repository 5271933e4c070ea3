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

// The last three of those as numerators over one `divisor`, so that a sum need divide only once.
struct Ratios {
    Real mean_survival, falling, curving, divisor;
};

FN Survival survival_from(Decay season, Real z) {
    Real inverse = 1 / z, mean_survival = season.dying * inverse;
    Real falling = (mean_survival - season.surviving) * inverse;
    return {season.surviving, season.dying, mean_survival, falling,
            fma(falling, 2, -season.surviving) * inverse};
}

SELDOM_FN Survival exponential_survival(Real z) { return survival_from(decay(z), z); }
FN Survival lifetime_survival(Real z) { return survival_from({splat(0), splat(1)}, z); }

// Padé's exp(Z) is (even + Z odd) / (even - Z odd), for two polynomials in Z^2. At the EXACT order
// its mean survival is within a rounding up to PADE_REACH, and at the ROUGH order near enough
// for one more step to end a solve.
constexpr int EXACT = DOUBLE ? 11 : 7, ROUGH = DOUBLE ? 5 : 3;
constexpr real PADE_REACH = 4;
template <int ORDER, int K>
constexpr double PADE = PADE<ORDER, K - 1> * (ORDER - K + 1) / (K * (2 * ORDER - K + 1));
template <int ORDER>
constexpr double PADE<ORDER, 0> = 1;

// From the term in Z^K on: `odd`, or with `GAP` (2 odd - even) / Z^2.
template <int ORDER, int K, bool GAP>
FN Real pade_series(Real square) {
    constexpr real TERM = GAP ? 2 * PADE<ORDER, K> - PADE<ORDER, K - 1> : PADE<ORDER, K>;
    if constexpr (K == ORDER) return splat(TERM);
    else return fma(pade_series<ORDER, K + 2, GAP>(square), square, TERM);
}

// Z cancels from each ratio, so one division gives them all, and a small Z loses no digits.
// A CPU adds beside its multiplying, so what can be a sum is one.
template <int ORDER>
FN Ratios pade_ratios(Real z) {
    Real square = z * z, odd = pade_series<ORDER, 1, false>(square);
    Real gap = pade_series<ORDER, 3, true>(square), twice = odd + odd, less = fma(-z, gap, odd);
    Real falling = twice - less;
    return {twice, falling, falling + (gap + gap), fma(z, less, twice)};
}

FN Survival season_survival(Real z) {
    Ratios ratios = pade_ratios<EXACT>(z);
    Real inverse = 1 / ratios.divisor, mean_survival = ratios.mean_survival * inverse;
    Survival near = {fma(-z, mean_survival, 1), z * mean_survival, mean_survival,
                     ratios.falling * inverse, ratios.curving * inverse};
    Mask beyond = z * z > PADE_REACH * PADE_REACH;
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
