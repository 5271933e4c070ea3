// The stock at equilibrium under a constant effort, and searches for reference points.
#pragma once
#include "population/catch_equation.h"
#include "population/curves.h"

namespace gpumse::population {

// What one recruit comes to over its life.
template <int AGES, int PLUS>
struct PerRecruit {
    Real numbers[AGES];
    Dual yield, ssb;  // with their slopes by effort

    FN PerRecruit(const Mortality<AGES, PLUS>& mortality, In off_season_survival,
                  In spawner_weight, In spawning_selectivity, bool fished_first, Real effort) {
        Real alive = splat(1), rate = splat(0);  // rate: the slope of log(alive)
        yield = ssb = {splat(0), splat(0)};
        FOR_AGES(a) {
            Survival season = mortality.at(a, effort);
            Real q = mortality.selectivity[a], rest = off_season_survival[a];
            Real survival = season.surviving * rest;
            if (PLUS == ACCUMULATING && a == AGES - 1) {
                Real years = 1 / fma(max(season.dying, MIN_MORTALITY), rest, 1 - rest);
                alive *= years;
                rate -= q * survival * years;
            }
            numbers[a] = alive;
            Real worth = alive * mortality.yield[a], taken = worth * effort * season.mean_survival;
            Real f = q * effort, m = max(mortality.natural(a), MIN_MORTALITY);
            Real marginal = fma(m, season.mean_survival, f * season.surviving) / (f + m);
            yield.value += taken;
            yield.slope += fma(taken, rate, worth * marginal);
            Real spawners = alive * spawner_weight[a];
            if (fished_first) spawners *= decay(spawning_selectivity[a] * effort).surviving;
            ssb.value += spawners;
            ssb.slope = fma(spawners, rate - spawning_selectivity[a], ssb.slope);
            alive *= survival;
            rate -= q;
        }
    }
};

template <int AGES, int PLUS, int FORMS>
FN void equilibrium(Real effort, In curve, In selectivity, In season_mortality,
                    In off_season_survival, In target_yield, In spawner_weight,
                    In spawning_selectivity, Size fished_first, Real& recruits,
                    Real& yield_per_recruit, Real& ssb_per_recruit, Out numbers_per_recruit) {
    Mortality<AGES, PLUS> mortality = {selectivity, season_mortality, target_yield};
    PerRecruit one(mortality, off_season_survival, spawner_weight, spawning_selectivity,
                   fished_first, effort);
    recruits = Curve<FORMS>(curve).equilibrium(one.ssb).value;
    yield_per_recruit = one.yield.value;
    ssb_per_recruit = one.ssb.value;
    FOR_AGES(a) numbers_per_recruit[a] = one.numbers[a];
}

// The least effort up to `top` at which the SSB falls to `level` (by_ssb), or the slope of the
// yield falls to `level` times its slope without fishing.
//
// A scan finds the first crossing, since a yield curve can rise again; the Illinois rule refines
// it. One loop does both, so that the per-recruit sums are compiled once.
template <int AGES, int PLUS, int FORMS>
FN void equilibrium_search(Real level, Real top, In curve, In selectivity,
                           In season_mortality, In off_season_survival, In target_yield,
                           In spawner_weight, In spawning_selectivity, Size fished_first,
                           Size by_ssb, Size scan_steps, Real& effort, Real& status) {
    constexpr real STOP = DOUBLE ? 1e-13 : 1e-6;
    constexpr int MAX_REFINEMENTS = 200;
    Mortality<AGES, PLUS> mortality = {selectivity, season_mortality, target_yield};
    Curve<FORMS> stock_recruit(curve);
    Real trial = splat(0), goal = level, origin = splat(0);
    Real low = trial, high = trial, low_excess = trial, high_excess = trial, last_side = trial;
    Real outcome = splat(NOT_CONVERGED);
    Mask bracketed = nowhere(), done = nowhere();
    for (int step = 0; step <= scan_steps + MAX_REFINEMENTS && any(!done); step++) {
        PerRecruit one(mortality, off_season_survival, spawner_weight, spawning_selectivity,
                       fished_first, trial);
        Dual recruits = stock_recruit.equilibrium(one.ssb);
        Real measure = recruits.value * one.ssb.value;
        if (!by_ssb)
            measure = fma(recruits.value, one.yield.slope, recruits.slope * one.yield.value);
        if (step == 0) {
            origin = measure;
            if (!by_ssb) goal *= origin;
        }
        // A collapsed stock lies past every goal, though its slope is zero.
        Real excess = select(recruits.value > 0, measure - goal, -origin);
        Mask before = excess > 0, repeated = bracketed & (last_side == select(before, 1, -1));
        Real kept = select(repeated, real(0.5), 1);
        low = select(before, trial, low);
        high = select(before, high, trial);
        low_excess = select(before, excess, low_excess * kept);
        high_excess = select(before, high_excess * kept, excess);
        last_side = select(before, 1, -1);
        bracketed = bracketed | !before;

        Mask met = (recruits.value > 0) & (abs(excess) <= EPSILON * abs(goal));
        Mask found = met | (bracketed & (high - low <= STOP * high));
        Mask exhausted = (!bracketed) & (splat(real(step)) >= real(scan_steps));
        Real ending = select(found, select((trial > 0) | met, SOLVED, CLOSED), CAPPED);
        outcome = select((!done) & (found | exhausted), ending, outcome);
        done = done | found | exhausted;

        real reach = real(step + 1) / real(scan_steps), margin = STOP / 2;
        Real secant = fma(high - low, low_excess / (low_excess - high_excess), low);
        secant = clip(secant, fma(high, margin, low), fma(high, -margin, high));
        trial = select(done, trial, select(bracketed, secant, top * (reach * reach)));
    }
    effort = trial;
    status = outcome;
}

}  // namespace gpumse::population
