// Baranov's catch equation, and its solve for the effort that takes a TAC.
//
// F = selectivity x effort, and Z = F + M within the season.
#pragma once
#include "population/plus_group.h"
#include "population/survival.h"

namespace gpumse::population {

// An input by age. With many ages a GPU reads it afresh each time, to spare its registers.
template <int AGES, class Rows>
struct AtAge {
    static constexpr bool HELD = WIDTH > 1 || AGES <= 8;
    Rows rows;
    Real held[HELD ? AGES : 1];

    FN AtAge(Rows rows) : rows(rows) {
        if (HELD) FOR_AGES(a) held[a] = rows[a];
    }
    FN Real operator[](int a) const { return HELD ? held[a] : rows[a]; }
};

// What an effort does to each age within the season.
template <int AGES, int PLUS, class Rows>
struct Mortality {
    AtAge<AGES, Rows> selectivity, season_mortality;
    AtAge<AGES, Rows> yield;  // selectivity x the weight that counts against the TAC
    Real unfished[AGES];      // at least the mean survival without fishing

    FN Mortality(Rows selectivities, Rows mortalities, Rows yields)
        : selectivity(selectivities), season_mortality(mortalities), yield(yields) {
        FOR_AGES(a) {
            Real m = natural(a), series = min(polynomial(m, 1, real(-0.5), real(1.0 / 6)), 1);
            unfished[a] = lives_out(a) ? 1 / m : series;
        }
    }
    static FN bool lives_out(int a) { return PLUS == LIFETIME && a == AGES - 1; }
    FN Real natural(int a) const {
        return lives_out(a) ? max(season_mortality[a], MIN_MORTALITY) : season_mortality[a];
    }
    FN Real z(int a, Real effort) const { return fma(selectivity[a], effort, natural(a)); }
    FN Survival at(int a, Real effort) const { return survival_under(z(a, effort), lives_out(a)); }
};

// The effort that takes a TAC. The catch rises and is concave in the effort, so the root is unique.
//
// It starts from a closed-form guess. `estimate` improves that from a short series, usually so
// well that `solve` needs a single evaluation.
template <int AGES, int PLUS, class Rows>
struct CatchSolver {
    // What follows `step` was last evaluated at effort - step.
    Real effort, step, slope, surviving[AGES], mean_survival[AGES];
    Mask capped, converged;

    FN CatchSolver(const Mortality<AGES, PLUS, Rows>& mortality, const Real (&numbers)[AGES],
                   Real tac, Real cap)
        : mortality(mortality), tac(tac), cap(cap) {
        Real first = splat(0), second = splat(0);
        FOR_AGES(a) {
            biomass[a] = mortality.yield[a] * numbers[a];
            Real open = biomass[a] * mortality.unfished[a];
            first += open;
            second = fma(open, mortality.selectivity[a], second);
        }
        Real inverse = 1 / max(first, TINY);
        least = min(tac * inverse, cap);
        // As for a single age of mean selectivity, where -log(1 - x) / x is about this ratio.
        Real x = min(least * second * inverse, real(1.2));
        effort = min(least * (6 - x) / fma(x, -4, 6), cap);
    }

    FN void start_from(Mask lanes, Real guess) {
        effort = select(lanes, clip(guess, least, cap), effort);
    }

    // One Newton step, with 1 / mean survival from its series: good to 1e-6 up to Z = 1.
    FN void estimate() {
        Real per_effort = splat(0), falling = splat(0);
        FOR_AGES(a) {
            Real z = mortality.z(a, effort), square = z * z;
            Real even = polynomial(square, 1, real(1.0 / 12), real(-1.0 / 720), real(1.0 / 30240));
            Real rise = polynomial(square, real(1.0 / 6), real(-1.0 / 180), real(1.0 / 5040));
            bool lives_out = mortality.lives_out(a);
            mean_survival[a] = 1 / (lives_out ? z : fma(z, real(0.5), even));
            surviving[a] = lives_out ? splat(0) : fma(-z, mean_survival[a], 1);
            Real exposed = biomass[a] * mean_survival[a];
            Real fall = mean_survival[a] * (lives_out ? 1 : fma(rise, z, real(0.5)));
            per_effort += exposed;
            falling = fma(exposed * mortality.selectivity[a], fall, falling);
        }
        // The floors keep the step sane where Z is too large for the series.
        slope = max(fma(-effort, falling, per_effort), fma(per_effort, real(0.05), TINY));
        Real miss = fma(-effort, per_effort, tac);
        Real low = max(least, real(0.5) * effort), high = min(2 * effort, cap);
        Real next = clip(effort + miss / slope, low, high);
        step = next - effort;
        effort = next;
        capped = (effort >= cap) & (miss > 0);
        converged = everywhere();
    }

    // Halley's method.
    FN void solve() {
        constexpr real STOP = DOUBLE ? 2e-5 : 5e-3;
        constexpr int MAX_STEPS = 30;
        Real trial = effort, miss;
        for (int steps = 1;; steps++) {
            Real bend;
            miss = tac - evaluate(trial, bend);
            Real inverse = 1 / max(slope, TINY), newton = miss * inverse;
            Real damping = clip(fma(real(-0.5) * newton, bend * inverse, 1), real(0.5), 2);
            miss = select(abs(miss) <= 4 * EPSILON * tac, 0, miss);
            effort = select(miss == 0, trial, clip(trial + newton / damping, least, cap));
            converged = abs(effort - trial) <= STOP * trial;
            if (!any(!converged) || steps == MAX_STEPS) break;
            // A converged lane repeats its last evaluation, so its neighbours cannot change it.
            trial = select(converged, trial, effort);
        }
        effort = select(converged, effort, trial);
        step = effort - trial;
        capped = (effort >= cap) & (miss > 0);
    }

    // Survival through the season at the final effort, without another evaluation.
    FN Real survival(int a) const {
        Real x = mortality.selectivity[a] * step;
        return surviving[a] * polynomial(x, 1, -1, real(0.5), real(-1.0 / 6));
    }

private:
    const Mortality<AGES, PLUS, Rows>& mortality;
    Real tac, cap, least, biomass[AGES];

    // The catch. Sets its slope, and `bend` to minus its second derivative.
    FN Real evaluate(Real trial, Real& bend) {
        Real per_effort = splat(0), falling = splat(0), curving = splat(0);
        FOR_AGES(a) {
            Survival season = mortality.at(a, trial);
            Real q = mortality.selectivity[a], weighted = biomass[a] * q;
            per_effort = fma(biomass[a], season.mean_survival, per_effort);
            falling = fma(weighted, season.falling, falling);
            curving = fma(weighted, q * season.curving, curving);
            surviving[a] = season.surviving;
            mean_survival[a] = season.mean_survival;
        }
        slope = fma(-trial, falling, per_effort);
        bend = fma(-trial, curving, 2 * falling);
        return per_effort * trial;
    }
};

}  // namespace gpumse::population
