// Baranov's catch equation, and its solve for the effort that takes a TAC.
//
// F = selectivity x effort, and Z = F + M within the season.
#pragma once
#include "population/plus_group.h"
#include "population/survival.h"

namespace gpumse::population {

// What an effort does to each age within the season.
template <int AGES, int PLUS>
struct Mortality {
    In selectivity, season_mortality;
    In yield;  // selectivity x the weight that counts against the TAC

    static FN bool lives_out(int a) { return PLUS == LIFETIME && a == AGES - 1; }
    FN Real natural(int a) const {
        return lives_out(a) ? max(season_mortality[a], MIN_MORTALITY) : season_mortality[a];
    }
    FN Real z(int a, Real effort) const { return fma(selectivity[a], effort, natural(a)); }
    FN Survival at(int a, Real effort) const { return survival_under(z(a, effort), lives_out(a)); }

    // At least the mean survival without fishing.
    FN Real unfished(int a) const {
        Real m = natural(a);
        return lives_out(a) ? 1 / m : min(polynomial(m, 1, real(-0.5), real(1.0 / 6)), 1);
    }

    // Calls `take(age, survival)` for each age, after `begin()`. A CPU seldom meets a Z beyond the
    // ratio's reach, so it checks all the ages at once, and then begins again.
    template <int ORDER, class Begin, class Take>
    FN void at_each_age(Real effort, Begin begin, Take take) const {
        if (ORDER == ROUGH || WIDTH > 1) {
            Real greatest = splat(0);
            begin();
            FOR_AGES(a) {
                Real total = z(a, effort);
                if (!lives_out(a)) greatest = max(total, greatest);
                take(a, lives_out(a) ? lifetime_survival(total) : pade_survival<ORDER>(total));
            }
            if (ORDER == ROUGH || !RARELY(any(greatest > PADE_REACH))) return;
        }
        begin();
        SELDOM_FOR_AGES(a) take(a, at(a, effort));
    }
};

template <int AGES, int PLUS>
struct TileMortality {
    Tile<In> selectivity, season_mortality, yield;
    FN Mortality<AGES, PLUS> operator[](int v) const {
        return {selectivity[v], season_mortality[v], yield[v]};
    }
};

// One vector's search for the effort that takes a TAC, by Halley's method. The catch rises and is
// concave in the effort, so the root is unique.
template <int AGES, int PLUS>
struct CatchSolver {
    Real tac, cap, least;
    Real effort, step;  // what follows was last evaluated at effort - step
    Real per_effort, falling, curving;  // the catch per effort, minus its slope, and its bend
    Real biomass[AGES], surviving[AGES], mean_survival[AGES];
    Real trial;
    Mask capped, converged;

    template <class Numbers>
    FN void weigh(const Mortality<AGES, PLUS>& mortality, const Numbers& numbers) {
        Real first = splat(0), second = splat(0);
        FOR_AGES(a) {
            biomass[a] = mortality.yield[a] * numbers[a];
            Real open = biomass[a] * mortality.unfished(a);
            first += open;
            second = fma(open, mortality.selectivity[a], second);
        }
        per_effort = first;
        falling = second;
    }

    // As for a single age of mean selectivity, where -log(1 - x) / x is about this ratio.
    FN void guess(Real wanted, Real max_effort) {
        tac = wanted;
        cap = max_effort;
        Real inverse = 1 / max(per_effort, TINY);
        least = min(tac * inverse, cap);
        Real x = min(least * falling * inverse, real(1.2));
        trial = min(least * (6 - x) / fma(x, -4, 6), cap);
    }

    FN void start_from(Mask lanes, Real guess) {
        trial = select(lanes, clip(guess, least, cap), trial);
    }

    template <int ORDER>
    FN void evaluate(const Mortality<AGES, PLUS>& mortality) {
        Real sums[3];
        auto begin = [&]() ALWAYS { sums[0] = sums[1] = sums[2] = splat(0); };
        mortality.template at_each_age<ORDER>(trial, begin, [&](int a, Survival season) ALWAYS {
            Real q = mortality.selectivity[a], weighted = biomass[a] * q;
            sums[0] = fma(biomass[a], season.mean_survival, sums[0]);
            sums[1] = fma(weighted, season.falling, sums[1]);
            sums[2] = fma(weighted * q, season.curving, sums[2]);
            surviving[a] = season.surviving;
            mean_survival[a] = season.mean_survival;
        });
        per_effort = sums[0];
        falling = sums[1];
        curving = sums[2];
    }

    // Steps from the trial. A converged lane keeps its trial, so its neighbours cannot change it.
    template <int ORDER>
    FN void improve() {
        constexpr real STOP = DOUBLE ? 2e-5 : 5e-3;
        Real miss = fma(-per_effort, trial, tac), bend = fma(-trial, curving, 2 * falling);
        Real inverse = 1 / max(fma(-trial, falling, per_effort), TINY), newton = miss * inverse;
        Real damping = clip(fma(real(-0.5) * newton, bend * inverse, 1), real(0.5), 2);
        Mask met = abs(miss) <= 4 * EPSILON * tac;
        effort = select(met, trial, clip(trial + newton / damping, least, cap));
        step = effort - trial;
        capped = (effort >= cap) & (miss > 0) & !met;
        converged = ORDER == ROUGH ? everywhere() : abs(step) <= STOP * trial;
        trial = ORDER == ROUGH ? effort : select(converged, trial, effort);
    }

    // Goes back to the last evaluation wherever the search has failed.
    FN void give_up() {
        effort = select(converged, effort, effort - step);
        step = select(converged, step, 0);
    }

    // What follows gives the year at the final effort, without another evaluation.
    FN Real slope() const { return fma(step - effort, falling, per_effort); }
    FN Real caught() const {
        return effort * fma(step, fma(real(0.5) * step, curving, -falling), per_effort);
    }
    // The survivors that the last step costs, as a share of the fish.
    FN Real lost(const Mortality<AGES, PLUS>& mortality, int a) const {
        Real x = mortality.selectivity[a] * step;
        return surviving[a] * x * polynomial(x, 1, real(-0.5), real(1.0 / 6));
    }
    FN Real final_surviving(const Mortality<AGES, PLUS>& mortality, int a) const {
        Real x = mortality.selectivity[a] * step;
        return surviving[a] * polynomial(x, 1, -1, real(0.5), real(-1.0 / 6));
    }
    FN Real final_mean_survival(const Mortality<AGES, PLUS>& mortality, int a) const {
        Real gain = fma(-mortality.selectivity[a] * step, mean_survival[a], lost(mortality, a));
        return mean_survival[a] + gain / max(mortality.z(a, effort), TINY);
    }
};

// One rough step from each trial, which is usually so good that `solve` needs one evaluation.
template <int AGES, int PLUS>
FN void estimate(CatchSolver<AGES, PLUS> (&solvers)[TILE],
                 const TileMortality<AGES, PLUS>& mortality, Vectors which) {
    for (int v : which) solvers[v].template evaluate<ROUGH>(mortality[v]);
    for (int v : which) solvers[v].template improve<ROUGH>();
}

template <int AGES, int PLUS>
FN void solve(CatchSolver<AGES, PLUS> (&solvers)[TILE], const TileMortality<AGES, PLUS>& mortality,
              Vectors which) {
    constexpr int MAX_STEPS = 30;
    ROLLED for (int steps = 0; steps < MAX_STEPS && which; steps++) {
        for (int v : which) solvers[v].template evaluate<EXACT>(mortality[v]);
        for (int v : which) {
            solvers[v].template improve<EXACT>();
            which.keep(v, any(!solvers[v].converged));
        }
    }
    for (int v : which) solvers[v].give_up();
}

}  // namespace gpumse::population
