// One year of a stock: fished at an effort or to a TAC, then a year older.
#pragma once
#include "population/catch_equation.h"

namespace gpumse::population {

template <int AGES, int PLUS, class State, class Rows, class Results>
FN void fishing_year(State numbers, Real target, Real max_effort, Rows selectivity,
                     Rows season_mortality, Rows off_season_survival, Rows target_yield,
                     Rows catch_yield, Rows landings_yield, Rows spawner_weight,
                     Rows spawning_selectivity, Size by_tac, Size fished_first, Real& effort,
                     Real& catch_weight, Real& landings, Real& ssb, Real& status,
                     Results survivors) {
    Mortality<AGES, PLUS, Rows> mortality(selectivity, season_mortality, target_yield);
    Real alive[AGES], wanted = clip(target, 0, 1 / TINY);
    FOR_AGES(a) alive[a] = numbers[a];

    Real applied = min(wanted, max_effort), outcome = select(wanted > max_effort, CAPPED, SOLVED);
    if (by_tac) {
        CatchSolver solver(mortality, alive, wanted, max_effort);
        solver.estimate();
        solver.solve();
        applied = solver.effort;
        outcome = select(solver.converged, select(solver.capped, CAPPED, SOLVED), NOT_CONVERGED);
    }
    effort = applied;
    // A target that is not a number closes the fishery, and is counted as a failure.
    status = select(target == target, select(wanted > 0, outcome, CLOSED), NOT_CONVERGED);

    Real caught = splat(0), landed = splat(0), spawning = splat(0);
    FOR_AGES(a) {
        Real spawners = alive[a];
        if (fished_first) spawners *= decay(spawning_selectivity[a] * applied).surviving;
        spawning = fma(spawners, spawner_weight[a], spawning);
        Survival season = mortality.at(a, applied);
        Real exposed = alive[a] * season.mean_survival;
        caught = fma(exposed, catch_yield[a], caught);
        landed = fma(exposed, landings_yield[a], landed);
        alive[a] *= season.surviving * off_season_survival[a];
    }
    catch_weight = caught * applied;
    landings = landed * applied;
    ssb = spawning;
    grow_older<AGES, PLUS>(alive);
    // A crashed stock stops falling while a TAC of SSB x SSB / trigger still fits in float32.
    // If that were rounded to zero, it would pass for a closure. Both precisions share the floor,
    // so that they simulate the same stock.
    constexpr real MIN_FISH = 1e-14;
    FOR_AGES(a) survivors[a] = select(alive[a] > 0, max(alive[a], MIN_FISH), 0);
}

}  // namespace gpumse::population
