// The constant TAC that brings a forecast SSB to a target after some years.
//
// LAG is the years from spawning to recruitment, and PAST the years of past SSB, at least one.
// The recruits of KNOWN years are given, this one included, and the curve gives the rest.
#pragma once
#include "population/catch_equation.h"
#include "population/curves.h"

namespace gpumse::population {

// Where a projection ends, and whether its efforts were ever capped and always converged.
struct ForecastEnd {
    Dual ssb;
    Mask capped, converged;
};

// Newton's method inside a bracket, since the SSB has kinks and flats wherever the cap binds.
struct TacSearch {
    Real trial, moved, low, high, last_move, earlier_move, outcome;
    Mask has_low, has_high, done;  // whether each end of the bracket has been evaluated

    FN void begin(Real top) {
        low = splat(0);
        high = top;
        last_move = earlier_move = 2 * top;
        outcome = splat(NOT_CONVERGED);
        has_low = has_high = done = nowhere();
    }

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

// Projections under one TAC a lane. Every slope is by that TAC.
template <int AGES, int PLUS, int FORMS, int LAG, int PAST, int KNOWN>
struct Forecast {
    Tile<In> start, past_ssb, off_season_survival, spawner_weight, spawning_selectivity, curve, cap;
    Tile<In> known_recruits;
    TileMortality<AGES, PLUS> mortality;
    int horizon;
    bool fished_first;
    Tile<Scratch> efforts;  // each year's effort and its slope, to start the next projection from

    // One vector's stock, part of the way through.
    struct Stock {
        Real numbers[AGES], slopes[AGES];
        Dual spawned[PAST], effort;
        FN Real operator[](int a) const { return numbers[a]; }
    };

    // Projects under each search's trial. A rough projection only estimates its efforts.
    FN void project(const TacSearch (&searches)[TILE], Vectors which, bool rough,
                    ForecastEnd (&ends)[TILE]) const {
        Stock stocks[TILE];
        CatchSolver<AGES, PLUS> solvers[TILE];
        for (int v : which) {
            FOR_AGES(a) stocks[v].numbers[a] = start[v][a], stocks[v].slopes[a] = splat(0);
            for (int i = 0; i < PAST; i++) stocks[v].spawned[i] = {past_ssb[v][i], splat(0)};
            ends[v].capped = nowhere();
            ends[v].converged = everywhere();
        }
        ROLLED for (int year = 0; year < horizon; year++) {
            for (int v : which) solvers[v].weigh(mortality[v], stocks[v]);
            for (int v : which) {
                const TacSearch& search = searches[v];
                Real guess = fma(efforts[v][2 * year + 1], search.moved, efforts[v][2 * year]);
                solvers[v].guess(search.trial, *cap[v]);
                solvers[v].start_from(abs(search.moved) < real(0.05) * search.trial, guess);
            }
            if (rough) {
                for (int v : which)
                    solvers[v].template evaluate<ROUGH, SHARES>(mortality[v], stocks[v]);
                for (int v : which) solvers[v].template improve<ROUGH>();
            } else {
                solve<SHARES>(solvers, mortality, stocks, which);
            }
            for (int v : which) {
                Dual effort = stocks[v].effort = effort_of(solvers[v]);
                // A lane that is done keeps its efforts, so that its neighbours cannot change them.
                Mask done = searches[v].done;
                efforts[v][2 * year] = select(done, efforts[v][2 * year], effort.value);
                efforts[v][2 * year + 1] = select(done, efforts[v][2 * year + 1], effort.slope);
                ends[v].capped = ends[v].capped | solvers[v].capped;
                ends[v].converged = ends[v].converged & solvers[v].converged;
            }
            for (int v : which) advance(stocks[v], solvers[v], v, year);
        }
        // Any fishing before the last spawning is at the last year's effort.
        for (int v : which) ends[v].ssb = spawning_stock(stocks[v], v);
    }

    // The catch stays at the TAC, which gives the slope of the effort.
    static FN Dual effort_of(const CatchSolver<AGES, PLUS>& solver) {
        Real rate = fnma(solver.effort, solver.sloping, 1) / max(solver.slope(), TINY);
        return {solver.effort, select(solver.capped, 0, rate)};
    }

    FN void advance(Stock& stock, const CatchSolver<AGES, PLUS>& solver, int v, int year) const {
        if (FORMS != CONSTANT && LAG > 0) {
            for (int i = 1; i < PAST; i++) stock.spawned[i - 1] = stock.spawned[i];
            stock.spawned[PAST - 1] = spawning_stock(stock, v);
        }
        Real numbers[AGES], slopes[AGES];
        FOR_AGES(a) {
            Real survival = solver.final_survivors(mortality[v], a) * off_season_survival[v][a];
            Real thinning = mortality.selectivity[v][a] * stock.effort.slope;
            slopes[a] = fnma(thinning, stock.numbers[a], stock.slopes[a]) * survival;
            numbers[a] = stock.numbers[a] * survival;
        }
        grow_older<AGES, PLUS>(numbers);
        grow_older<AGES, PLUS>(slopes);
        FOR_AGES(a) stock.numbers[a] = numbers[a], stock.slopes[a] = slopes[a];
        if (FORMS != CONSTANT && LAG == 0) stock.spawned[0] = spawning_stock(stock, v);
        Dual recruits = Curve<FORMS>(curve[v]).recruits(stock.spawned[0]);
        for (int i = 1; i < KNOWN; i++)
            if (i == year + 1) recruits = {known_recruits[v][i], splat(0)};
        stock.numbers[0] += recruits.value;
        stock.slopes[0] += recruits.slope;
    }

    FN Dual spawning_stock(const Stock& stock, int v) const {
        Dual sum = {splat(0), splat(0)};
        FOR_AGES(a) {
            Real weight = spawner_weight[v][a], slope = stock.slopes[a];
            if (fished_first) {
                Real q = spawning_selectivity[v][a];
                weight *= decay(q * stock.effort.value).surviving;
                slope = fnma(q * stock.effort.slope, stock.numbers[a], slope);
            }
            sum = {fma(weight, stock.numbers[a], sum.value), fma(weight, slope, sum.slope)};
        }
        return sum;
    }

    // The first year's catch at the cap, which no TAC need pass.
    FN Real greatest_tac(int v) const {
        Real sum = splat(0);
        SELDOM_FOR_AGES(a) {
            Real mean_survival = mortality[v].at(a, *cap[v]).mean_survival;
            sum = fma(start[v][a] * mortality.yield[v][a], mean_survival, sum);
        }
        return sum * *cap[v];
    }
};

// Rough projections come near the root, and exact ones then start afresh from there. Under a curve
// that falls, the SSB can cross the target several times; then `scan_steps` even steps look for the
// first crossing.
template <int AGES, int PLUS, int FORMS, int LAG, int PAST, int KNOWN>
FN void constant_tac(Tile<In> numbers, Tile<In> past_ssb, Tile<In> target_ssb, Tile<In> max_effort,
                     Tile<In> curve, Tile<In> recruits, Tile<In> selectivity,
                     Tile<In> season_mortality, Tile<In> off_season_survival,
                     Tile<In> target_yield, Tile<In> spawner_weight,
                     Tile<In> spawning_selectivity, Size fished_first, int horizon, int scan_steps,
                     Tile<Out> tac, Tile<StatusOut> status, Tile<Scratch> efforts) {
    constexpr real ROUGH_STOP = 3e-3, STOP = DOUBLE ? 1e-9 : 1e-5;
    constexpr int ROUGH_STEPS = 12, MAX_STEPS = 60;
    Forecast<AGES, PLUS, FORMS, LAG, PAST, KNOWN> forecast = {
        numbers, past_ssb, off_season_survival, spawner_weight, spawning_selectivity, curve,
        max_effort, recruits, {selectivity, season_mortality, target_yield}, horizon,
        fished_first != 0, efforts};
    Real top[TILE];
    TacSearch searches[TILE];
    FOR_TILE(v) {
        for (int row = 0; row < 2 * horizon; row++) efforts[v][row] = splat(0);
        top[v] = forecast.greatest_tac(v);
        searches[v].trial = searches[v].moved = splat(0);
        searches[v].begin(top[v]);
    }

    Vectors searching = Vectors::all();
    ROLLED for (int step = scan_steps ? 0 : -ROUGH_STEPS; step < scan_steps + MAX_STEPS; step++) {
        if (!searching) {
            if (step > 0) break;
            step = 0;
        }
        if (step == 0) {
            searching = Vectors::all();
            FOR_TILE(v) searches[v].begin(top[v]);
        }
        ForecastEnd ends[TILE];
        forecast.project(searches, searching, step < 0, ends);
        bool scans = step >= 0 && step < scan_steps;
        for (int v : searching) {
            Real ahead = scans ? top[v] * (real(step + 1) / real(scan_steps)) : top[v];
            searches[v].step(ends[v], *target_ssb[v], step < 0 ? ROUGH_STOP : STOP, scans, ahead);
            searching.keep(v, any(!searches[v].done));
        }
    }
    FOR_TILE(v) {
        *tac[v] = searches[v].trial;
        *status[v] = searches[v].outcome;
    }
}

}  // namespace gpumse::population
