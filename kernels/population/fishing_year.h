// One year of a stock: fished at an effort or to a TAC, then a year older.
#pragma once
#include "population/catch_equation.h"
#include "population/spawning.h"

namespace gpumse::population {

// A crashed stock stops falling while a TAC of SSB x SSB / trigger still fits in float32.
// If that were rounded to zero, it would pass for a closure. Both precisions share the floor,
// so that they simulate the same stock.
constexpr real MIN_FISH = 1e-14;

// `taken` is the catch by `target_yield`. With `two_yields`, `other` is that by `other_yield`.
template <int AGES, int PLUS>
FN void fishing_year(Tile<In> numbers, Tile<In> target, Tile<In> max_effort, Tile<In> selectivity,
                     Tile<In> season_mortality, Tile<In> off_season_survival, Tile<In> target_yield,
                     Tile<In> other_yield, Tile<In> spawner_weight, Tile<In> spawning_selectivity,
                     Size by_tac, Size two_yields, Size fished_first, Tile<Out> effort,
                     Tile<Out> taken, Tile<Out> other, Tile<Out> ssb, Tile<StatusOut> status,
                     Tile<Out> survivors) {
    TileMortality<AGES, PLUS> mortality = {selectivity, season_mortality, target_yield};
    CatchSolver<AGES, PLUS> solvers[TILE];
    if (by_tac) {
        FOR_TILE(v) solvers[v].weigh(mortality[v], numbers[v]);
        FOR_TILE(v) solvers[v].guess(clip(*target[v], 0, 1 / TINY), *max_effort[v]);
        // After this step, one exact evaluation usually ends the solve.
        FOR_TILE(v) solvers[v].sketch(mortality[v], numbers[v]);
        FOR_TILE(v) solvers[v].refine();
        if (two_yields) solve<EXPOSED_TOO>(solvers, mortality, numbers, Vectors::all());
        else solve<SURVIVORS>(solvers, mortality, numbers, Vectors::all());
    }
    FOR_TILE(v) {
        Real aim = *target[v], applied, outcome, caught, weighed = splat(0), alive[AGES];
        if (by_tac) {
            const CatchSolver<AGES, PLUS>& solver = solvers[v];
            applied = solver.effort;
            outcome = select(solver.capped, CAPPED, SOLVED);
            outcome = select(solver.converged, outcome, NOT_CONVERGED);
            caught = solver.caught();
            FOR_AGES(a) alive[a] = solver.final_survivors(mortality[v], a);
            if (two_yields) FOR_AGES(a)
                weighed = fma(solver.final_exposed(mortality[v], a), other_yield[v][a], weighed);
        } else {
            applied = clip(aim, 0, *max_effort[v]);
            outcome = select(aim > *max_effort[v], CAPPED, SOLVED);
            auto begin = [&]() ALWAYS { caught = weighed = splat(0); };
            auto fish = [&](int a) ALWAYS { return numbers[v][a]; };
            mortality[v].template fish<EXACT>(fish, applied, begin, [&](int a, Fate fate) ALWAYS {
                caught = fma(fate.exposed, target_yield[v][a], caught);
                weighed = fma(fate.exposed, other_yield[v][a], weighed);
                alive[a] = fate.survivors;
            });
            caught *= applied;
        }

        Real spawning = splat(0);
        if (fished_first)
            fished_ssb<AGES>(numbers[v], spawner_weight[v], spawning_selectivity[v], applied,
                             spawning);
        else FOR_AGES(a) spawning = fma(numbers[v][a], spawner_weight[v][a], spawning);
        FOR_AGES(a) alive[a] *= off_season_survival[v][a];
        grow_older<AGES, PLUS>(alive);

        FOR_AGES(a) survivors[v][a] = select(alive[a] > 0, max(alive[a], MIN_FISH), 0);
        *effort[v] = applied;
        *taken[v] = caught;
        *other[v] = two_yields ? weighed * applied : caught;
        *ssb[v] = spawning;
        // A target that is not a number closes the fishery, and is counted as a failure.
        *status[v] = select(aim == aim, select(aim > 0, outcome, CLOSED), NOT_CONVERGED);
    }
}

}  // namespace gpumse::population
