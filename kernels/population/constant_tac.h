// The constant TAC that brings a forecast SSB to a target after some years.
//
// LAG is the years from spawning to recruitment, and PAST the years of past SSB, at least one.
#pragma once
#include "population/catch_equation.h"
#include "population/curves.h"

namespace gpumse::population {

// Where a projection ends, and whether its efforts were ever capped and always converged.
struct ForecastEnd {
    Dual ssb;
    Mask capped, converged;
};

// A projection under one TAC. Every slope is by that TAC.
template <int AGES, int PLUS, int FORMS, int LAG, int PAST, class State, class Rows>
struct Forecast {
    State start, past_ssb;
    Rows off_season_survival, spawner_weight, spawning_selectivity;
    Mortality<AGES, PLUS, Rows> mortality;
    Curve<FORMS> curve;
    Real cap;
    int horizon;
    bool fished_first;
    Scratch efforts;  // each year's effort and its slope, to start the next projection from

    // `moved` is how far the TAC is from the last projection's. A rough one only estimates efforts.
    // A lane that is `done` keeps its efforts, so that its neighbours cannot change them.
    FN ForecastEnd project(Real tac, Real moved, Mask done, bool rough) const {
        Mask warm = abs(moved) < real(0.05) * tac;
        Real numbers[AGES], slopes[AGES];
        Dual spawned[PAST], effort = {splat(0), splat(0)};
        FOR_AGES(a) numbers[a] = start[a], slopes[a] = splat(0);
        for (int i = 0; i < PAST; i++) spawned[i] = {past_ssb[i], splat(0)};
        Mask capped = nowhere(), converged = everywhere();
        for (int year = 0; year < horizon; year++) {
            CatchSolver solver(mortality, numbers, tac, cap);
            solver.start_from(warm, fma(efforts[2 * year + 1], moved, efforts[2 * year]));
            if (rough) solver.estimate();
            else solver.solve();
            capped = capped | solver.capped;
            converged = converged & solver.converged;
            // The catch stays at the TAC, which gives the slope of the effort.
            Real lost = splat(0);
            FOR_AGES(a) lost = fma(mortality.yield[a] * solver.mean_survival[a], slopes[a], lost);
            Real rate = fma(-solver.effort, lost, 1) / max(solver.slope, TINY);
            effort = {solver.effort, select(solver.capped, 0, rate)};
            efforts[2 * year] = select(done, efforts[2 * year], effort.value);
            efforts[2 * year + 1] = select(done, efforts[2 * year + 1], effort.slope);

            if (FORMS != CONSTANT && LAG > 0) {
                for (int i = 1; i < PAST; i++) spawned[i - 1] = spawned[i];
                spawned[PAST - 1] = spawning_stock(numbers, slopes, effort);
            }
            FOR_AGES(a) {
                Real survival = solver.survival(a) * off_season_survival[a];
                Real thinning = -mortality.selectivity[a] * effort.slope;
                slopes[a] = fma(thinning, numbers[a], slopes[a]) * survival;
                numbers[a] *= survival;
            }
            grow_older<AGES, PLUS>(numbers);
            grow_older<AGES, PLUS>(slopes);
            if (FORMS != CONSTANT && LAG == 0) spawned[0] = spawning_stock(numbers, slopes, effort);
            Dual recruits = curve.recruits(spawned[0]);
            numbers[0] += recruits.value;
            slopes[0] += recruits.slope;
        }
        // Any fishing before the last spawning is at the last year's effort.
        return {spawning_stock(numbers, slopes, effort), capped, converged};
    }

    FN Dual spawning_stock(const Real (&numbers)[AGES], const Real (&slopes)[AGES],
                           Dual effort) const {
        Dual sum = {splat(0), splat(0)};
        FOR_AGES(a) {
            Real weight = spawner_weight[a], slope = slopes[a];
            if (fished_first) {
                weight *= decay(spawning_selectivity[a] * effort.value).surviving;
                slope = fma(-spawning_selectivity[a] * effort.slope, numbers[a], slope);
            }
            sum = {fma(weight, numbers[a], sum.value), fma(weight, slope, sum.slope)};
        }
        return sum;
    }
};

// Newton's method inside a bracket, since the SSB has kinks and flats wherever the cap binds.
struct TacSearch {
    Real trial, moved, low, high, last_move, earlier_move, outcome;
    Mask has_low, has_high, done;  // whether each end of the bracket has been evaluated

    FN TacSearch(Real top, Real first, Real moved)
        : trial(first), moved(moved), low(splat(0)), high(top), last_move(2 * top),
          earlier_move(2 * top), outcome(splat(NOT_CONVERGED)), has_low(nowhere()),
          has_high(nowhere()), done(nowhere()) {}

    // Takes the forecast at `trial`. A scan goes on to `ahead` until the target has been crossed.
    FN void step(const ForecastEnd& forecast, Real target, real stop, bool scans, Real ahead) {
        Real excess = forecast.ssb.value - target;
        Mask spare = excess > 0;
        low = select(spare, trial, low);
        high = select(spare, high, trial);
        has_low = has_low | spare;
        has_high = has_high | !spare;

        Real move = -excess / forecast.ssb.slope, newton = trial + move;
        Mask inside = (newton >= low) & (newton <= high);
        Mask close = inside & (abs(move) <= stop * trial);
        Mask met = abs(excess) <= 4 * EPSILON * target;
        Mask ended = close | met | (high - low <= 4 * EPSILON * high);
        Real ending = select(forecast.capped | (spare & (trial >= high)), CAPPED, SOLVED);
        ending = select(forecast.converged, select(trial > 0, ending, CLOSED), NOT_CONVERGED);
        outcome = select((!done) & ended, ending, outcome);

        Mask scanning = scans ? !has_high : nowhere();
        Real next = select(has_high, select(has_low, real(0.5) * (low + high), 0), high);
        next = select(inside & (abs(move) <= real(0.5) * earlier_move), newton, next);
        next = select(ended, select(close, newton, trial), select(scanning, ahead, next));
        next = select(done, trial, next);
        moved = select(done, moved, next - trial);
        done = done | ended;
        earlier_move = select(scanning, earlier_move, last_move);
        last_move = select(scanning, last_move, abs(moved));
        trial = next;
    }
};

// Rough projections come near the root, and exact ones then start afresh from there. Under a curve
// that falls, the SSB can cross the target several times; then `scan_steps` even steps look for the
// first crossing.
template <int AGES, int PLUS, int FORMS, int LAG, int PAST, class State, class Rows>
FN void constant_tac(State numbers, State past_ssb, Real target_ssb, Real max_effort, Rows curve,
                     Rows selectivity, Rows season_mortality, Rows off_season_survival,
                     Rows target_yield, Rows spawner_weight, Rows spawning_selectivity,
                     Size fished_first, int horizon, int scan_steps, Real& tac, Real& status,
                     Scratch efforts) {
    constexpr real ROUGH_STOP = 3e-3, STOP = DOUBLE ? 1e-9 : 1e-5;
    constexpr int ROUGH_STEPS = 12, MAX_STEPS = 60;
    Forecast<AGES, PLUS, FORMS, LAG, PAST, State, Rows> forecast = {
        numbers, past_ssb, off_season_survival, spawner_weight, spawning_selectivity,
        {selectivity, season_mortality, target_yield}, Curve<FORMS>(curve), max_effort, horizon,
        fished_first != 0, efforts};
    for (int row = 0; row < 2 * horizon; row++) efforts[row] = splat(0);
    Real top = splat(0);
    FOR_AGES(a) {
        Real mean_survival = forecast.mortality.at(a, forecast.cap).mean_survival;
        top = fma(numbers[a] * forecast.mortality.yield[a], mean_survival, top);
    }
    top *= forecast.cap;

    TacSearch search(top, splat(0), splat(0));
    for (int step = scan_steps ? 0 : -ROUGH_STEPS; step < scan_steps + MAX_STEPS; step++) {
        if (!any(!search.done)) {
            if (step > 0) break;
            step = 0;
        }
        if (step == 0) search = TacSearch(top, search.trial, search.moved);
        ForecastEnd end = forecast.project(search.trial, search.moved, search.done, step < 0);
        bool scans = step >= 0 && step < scan_steps;
        Real ahead = scans ? top * (real(step + 1) / real(scan_steps)) : top;
        search.step(end, target_ssb, step < 0 ? ROUGH_STOP : STOP, scans, ahead);
    }
    tac = search.trial;
    status = search.outcome;
}

}  // namespace gpumse::population
