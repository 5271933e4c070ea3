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

// As in Padé's form, exp(Z) is (even + Z odd) / (even - Z odd), for two polynomials in Z^2; `gap`
// is (2 odd - even) / Z^2. These are minimax fits up to RATIO_REACH. The longer leaves the mean
// survival within 3e-17, and the shorter within 6e-8, which in float64 is only ROUGH.
enum Accuracy { ROUGH, EXACT };
constexpr real RATIO_REACH = 4;

// Z cancels from each ratio, so one division gives them all, and a small Z loses no digits.
// A CPU adds beside its multiplying, so what can be a sum is one.
template <Accuracy ACCURACY>
FN Ratios survival_ratios(Real z) {
    Real square = z * z, odd, gap;
    if constexpr (DOUBLE && ACCURACY == EXACT) {
        odd = polynomial(square, 0.5, 0.01713166437761903, 0.0001217429280641727,
                         2.2008622649405272e-07, 5.3864202476044457e-11);
        gap = polynomial(square, -0.08333333333333325, -0.001466388507381282, -5.7713144746389e-06,
                         -4.8332468263673335e-09);
    } else {
        odd = polynomial(square, real(0.5), real(0.01370980783582746), real(3.031749331861489e-05));
        gap = polynomial(square, real(-0.08333317492192857), real(-0.0008962271302971835));
    }
    Real twice = odd + odd, less = fnma(z, gap, odd);
    Real falling = twice - less;
    return {twice, falling, falling + (gap + gap), fma(z, less, twice)};
}

FN Survival season_survival(Real z) {
    Ratios ratios = survival_ratios<EXACT>(z);
    Real inverse = 1 / ratios.divisor, mean_survival = ratios.mean_survival * inverse;
    Survival near = {fnma(z, mean_survival, 1), z * mean_survival, mean_survival,
                     ratios.falling * inverse, ratios.curving * inverse};
    Mask beyond = z * z > RATIO_REACH * RATIO_REACH;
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

// 1 / mean survival, and minus the slope of the log of the mean survival. Up to Z = 2.4 these fits
// are within 3e-6 and 1e-3, or in float32 3e-4 and 1e-2.
struct Sketched {
    Real per_mean_survival, relative_fall;
};
FN Sketched sketched_survival(Real z) {
    Real square = z * z;
#if PRECISION == 64
    Real even = polynomial(square, 1, 0.083315911024, -0.001367593099, 2.5781386558e-05);
    Real fall = polynomial(square, -0.08314, 0.00119);
#else
    Real even = polynomial(square, 1, 0.08262835f, -0.0010782674f), fall = -0.07774f;
#endif
    return {fma(z, real(0.5), even), fma(z, fall, real(0.5))};
}

// A fish that `lives_out` its life in a lifetime plus group is fished until it dies.
FN Survival survival_under(Real z, bool lives_out) {
    return lives_out ? lifetime_survival(z) : season_survival(z);
}

}  // namespace gpumse::population
