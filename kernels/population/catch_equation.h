// Baranov's catch equation, and its solve for the effort that takes a TAC.
//
// F = selectivity x effort, and Z = F + M within the season.
#pragma once
#include "population/plus_group.h"
#include "population/survival.h"

namespace gpumse::population {

// What a season does to so many fish.
struct Fate {
    Real survivors;
    Real exposed;                  // their mean number: the catch is F times this
    Real share, falling, curving;  // minus its slope by Z is share x falling, and so for its bend

    static FN Fate of(Real fish, Survival s) {
        return {fish * s.surviving, fish * s.mean_survival, fish, s.falling, s.curving};
    }
};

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

    // So many fish of an age under an effort, by the ratios of some accuracy or else in any case.
    template <Accuracy ACCURACY, bool IN_ANY_CASE>
    FN Fate fate(int a, Real fish, Real effort) const {
        Real total = z(a, effort);
        if (lives_out(a)) return Fate::of(fish, lifetime_survival(total));
        Ratios ratios = survival_ratios<ACCURACY>(total);
        Real share = fish / ratios.divisor, exposed = share * ratios.mean_survival;
        Fate near = {fnma(total, exposed, fish), exposed, share, ratios.falling, ratios.curving};
        Mask beyond = total > RATIO_REACH;
        if (!IN_ANY_CASE || !RARELY(any(beyond))) return near;
        Fate far = Fate::of(fish, exponential_survival(total));
        return {select(beyond, far.survivors, near.survivors),
                select(beyond, far.exposed, near.exposed), select(beyond, far.share, near.share),
                select(beyond, far.falling, near.falling),
                select(beyond, far.curving, near.curving)};
    }

    // Calls `begin()`, and then `take(age, fate)` for each age. A CPU seldom meets a Z beyond the
    // ratios' reach, so it checks all the ages at once, and then begins again.
    template <Accuracy ACCURACY, class Numbers, class Begin, class Take>
    FN void fish(Numbers numbers, Real effort, Begin begin, Take take) const {
        if (ACCURACY == ROUGH || WIDTH > 1) {
            Real greatest = splat(0);
            begin();
            FOR_AGES(a) {
                if (!lives_out(a)) greatest = max(z(a, effort), greatest);
                take(a, fate<ACCURACY, false>(a, numbers(a), effort));
            }
            if (ACCURACY == ROUGH || !RARELY(any(greatest > RATIO_REACH))) return;
        }
        begin();
        SELDOM_FOR_AGES(a) take(a, fate<EXACT, true>(a, numbers(a), effort));
    }
};

template <int AGES, int PLUS>
struct TileMortality {
    Tile<In> selectivity, season_mortality, yield;
    FN Mortality<AGES, PLUS> operator[](int v) const {
        return {selectivity[v], season_mortality[v], yield[v]};
    }
};

// What an evaluation keeps of each age: the numbers that survive, those that are exposed too, or
// for numbers that have `slopes`, the shares that survive.
enum Kept { SURVIVORS, EXPOSED_TOO, SHARES };

// One vector's search for the effort that takes a TAC, by Chebyshev's method. The catch rises
// and is concave in the effort, so the root is unique.
template <int AGES, int PLUS>
struct CatchSolver {
    Real tac, cap, least, mean_selectivity;
    Real effort, step;  // what follows was last evaluated at effort - step
    Real per_effort, falling, curving;  // the catch per effort, minus its slope, and its bend
    Real sloping;                       // its slope through those of the numbers
    Real biomass[AGES], survivors[AGES], exposed[AGES];
    Real trial;
    Mask capped, converged;

    // Sums the biomass, and its mean selectivity and M. A lifetime's catch is over M, not a year.
    template <class Numbers>
    FN void weigh(const Mortality<AGES, PLUS>& mortality, const Numbers& numbers) {
        Real whole = splat(0), selected = splat(0), dying = splat(0);
        FOR_AGES(a) {
            Real open = biomass[a] = mortality.yield[a] * numbers[a], m = mortality.natural(a);
            if (mortality.lives_out(a)) open /= m;
            else dying = fma(open, m, dying);
            whole += open;
            selected = fma(open, mortality.selectivity[a], selected);
        }
        per_effort = whole;
        falling = selected;
        curving = dying;
    }

    // As for a single age of that selectivity and M, where -log(1 - x) / x is about this ratio.
    FN void guess(Real wanted, Real max_effort) {
        tac = wanted;
        cap = max_effort;
        Real inverse = 1 / max(per_effort, TINY), m = curving * inverse;
        least = min(tac * inverse, cap);
        mean_selectivity = falling * inverse;
        Real unfished = least * polynomial(m, 1, real(0.5), real(1.0 / 12));
        Real x = min(unfished * mean_selectivity * fma(m, real(-1.0 / 6), 1), real(1.2));
        trial = clip(unfished * (6 - x) / fma(x, -4, 6), least, cap);
    }

    FN void start_from(Mask lanes, Real guess) {
        trial = select(lanes, clip(guess, least, cap), trial);
    }

    // A GPU has no registers to spare for the biomass.
    template <class Numbers>
    FN Real weighed(const Mortality<AGES, PLUS>& mortality, const Numbers& numbers, int a) const {
        return WIDTH > 1 ? biomass[a] : mortality.yield[a] * numbers[a];
    }

    // The cheapest evaluation. Its bend is a guess, and it keeps nothing by age.
    FN void sketch(const Mortality<AGES, PLUS>& mortality, In numbers) {
        Real sum = splat(0), fall = splat(0);
        FOR_AGES(a) {
            Real z = mortality.z(a, trial);
            Sketched season = mortality.lives_out(a) ? Sketched{z, 1 / z} : sketched_survival(z);
            Real exposed = weighed(mortality, numbers, a) / season.per_mean_survival;
            sum = a ? sum + exposed : exposed;
            fall = fma(exposed * mortality.selectivity[a], season.relative_fall, fall);
        }
        per_effort = sum;
        falling = fall;
        curving = real(0.7) * mean_selectivity * fall;
    }

    template <Accuracy ACCURACY, Kept KEPT, class Numbers>
    FN void evaluate(const Mortality<AGES, PLUS>& mortality, const Numbers& numbers) {
        Real sums[4];
        auto fish = [&](int a) ALWAYS { return KEPT == SHARES ? splat(1) : numbers[a]; };
        auto begin = [&]() ALWAYS { sums[0] = sums[1] = sums[2] = sums[3] = splat(0); };
        mortality.template fish<ACCURACY>(fish, trial, begin, [&](int a, Fate fate) ALWAYS {
            Real weight = KEPT == SHARES ? weighed(mortality, numbers, a) : mortality.yield[a];
            Real q = mortality.selectivity[a], weighted = fate.share * weight * q;
            sums[0] = fma(fate.exposed, weight, sums[0]);
            sums[1] = fma(weighted, fate.falling, sums[1]);
            sums[2] = fma(weighted * q, fate.curving, sums[2]);
            survivors[a] = fate.survivors;
            if (KEPT == EXPOSED_TOO) exposed[a] = fate.exposed;
            if constexpr (KEPT == SHARES)
                sums[3] = fma(mortality.yield[a] * fate.exposed, numbers.slopes[a], sums[3]);
        });
        per_effort = sums[0];
        falling = sums[1];
        curving = sums[2];
        if (KEPT == SHARES) sloping = sums[3];
    }

    // Where a step from the trial leads, given by how much the trial misses the TAC.
    FN Real next(Real miss) const {
        Real half_bend = fma(real(-0.5) * trial, curving, falling);
        Real inverse = 1 / max(fnma(trial, falling, per_effort), TINY), newton = miss * inverse;
        Real stretch = clip(fma(newton, half_bend * inverse, 1), real(0.5), 2);
        return clip(fma(newton, stretch, trial), least, cap);
    }

    FN void refine() { trial = next(fnma(per_effort, trial, tac)); }

    // Takes that step. A converged lane keeps its trial, so its neighbours cannot change it.
    template <Accuracy ACCURACY>
    FN void improve() {
        constexpr real STOP = DOUBLE ? 2e-5 : 5e-3;
        Real miss = fnma(per_effort, trial, tac);
        Mask met = abs(miss) <= 4 * EPSILON * tac;
        effort = select(met, trial, next(miss));
        step = effort - trial;
        capped = (effort >= cap) & (miss > 0) & !met;
        converged = ACCURACY == ROUGH ? everywhere() : abs(step) <= STOP * trial;
        trial = select(converged, trial, effort);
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
    FN Real final_survivors(const Mortality<AGES, PLUS>& mortality, int a) const {
        Real x = mortality.selectivity[a] * step;
        return survivors[a] * polynomial(x, 1, -1, real(0.5), real(-1.0 / 6));
    }
    // All that die are Z times those exposed, and the last step has cost some of the survivors.
    FN Real final_exposed(const Mortality<AGES, PLUS>& mortality, int a) const {
        Real x = mortality.selectivity[a] * step;
        Real gain = fma(survivors[a], polynomial(x, 1, real(-0.5), real(1.0 / 6)), -exposed[a]);
        return fma(gain, x / max(mortality.z(a, effort), TINY), exposed[a]);
    }
};

template <Kept KEPT, int AGES, int PLUS, class Numbers>
FN void solve(CatchSolver<AGES, PLUS> (&solvers)[TILE], const TileMortality<AGES, PLUS>& mortality,
              const Numbers& numbers, Vectors which) {
    constexpr int MAX_STEPS = 30;
    for (int steps = 0; steps < MAX_STEPS && which; steps++) {
        for (int v : which) solvers[v].template evaluate<EXACT, KEPT>(mortality[v], numbers[v]);
        for (int v : which) {
            solvers[v].template improve<EXACT>();
            which.keep(v, any(!solvers[v].converged));
        }
    }
    for (int v : which) solvers[v].give_up();
}

}  // namespace gpumse::population
