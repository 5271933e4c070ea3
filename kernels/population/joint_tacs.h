// The efforts at which several fleets each take a TAC from one stock.
#pragma once
#include "population/plus_group.h"
#include "population/survival.h"

namespace gpumse::population {

// The Newton step, in which a `pinned` fleet moves by `pin` whatever its catch.
//
// No pivoting is needed: each fleet's own effort raises its catch, and lowers the others'.
template <int FLEETS>
FN void newton_step(const Real (&jacobian)[FLEETS][FLEETS], const Real (&miss)[FLEETS],
                    const Mask (&pinned)[FLEETS], const Real (&pin)[FLEETS], Real (&step)[FLEETS]) {
    Real matrix[FLEETS][FLEETS];
    for (int i = 0; i < FLEETS; i++) {
        step[i] = select(pinned[i], pin[i], miss[i]);
        for (int j = 0; j < FLEETS; j++) matrix[i][j] = select(pinned[i], i == j, jacobian[i][j]);
    }
    for (int i = 0; i < FLEETS; i++) {
        Real inverse = 1 / max(matrix[i][i], TINY);
        step[i] *= inverse;
        for (int j = 0; j < FLEETS; j++) matrix[i][j] *= inverse;
        for (int row = 0; row < FLEETS; row++) {
            if (row == i) continue;
            Real factor = matrix[row][i];
            step[row] -= factor * step[i];
            for (int j = 0; j < FLEETS; j++) matrix[row][j] -= factor * matrix[i][j];
        }
    }
}

// Newton's method with an active set: the first fleet that a step would take past its cap is
// pinned there, and the step is solved again. Merely clipping the step gives wrong answers.
template <int AGES, int PLUS, int FLEETS>
FN void joint_tacs(In numbers, In tacs, In max_efforts, In selectivity,
                   In season_mortality, In target_yield, Out efforts, Real& status) {
    constexpr real STOP = DOUBLE ? 1e-8 : 3e-4;
    constexpr int MAX_STEPS = 60;
    Real effort[FLEETS];
    for (int i = 0; i < FLEETS; i++) effort[i] = splat(0);
    Mask done = nowhere();
    for (int steps = 0; steps < MAX_STEPS && any(!done); steps++) {
        Real per_effort[FLEETS] = {}, jacobian[FLEETS][FLEETS] = {};
        FOR_AGES(a) {
            Real z = max(season_mortality[a], MIN_MORTALITY);
            for (int i = 0; i < FLEETS; i++) z = fma(selectivity[i * AGES + a], effort[i], z);
            Survival season = survival_under(z, PLUS == LIFETIME && a == AGES - 1);
            for (int i = 0; i < FLEETS; i++) {
                Real biomass = numbers[a] * target_yield[i * AGES + a];
                per_effort[i] = fma(biomass, season.mean_survival, per_effort[i]);
                Real fall = biomass * effort[i] * season.falling;
                for (int j = 0; j < FLEETS; j++) jacobian[i][j] -= fall * selectivity[j * AGES + a];
            }
        }
        Real miss[FLEETS], pin[FLEETS], step[FLEETS];
        Mask pinned[FLEETS], met = everywhere(), small = met;
        for (int i = 0; i < FLEETS; i++) {
            jacobian[i][i] += per_effort[i];
            miss[i] = tacs[i] - per_effort[i] * effort[i];
            Mask short_at_cap = (miss[i] > 0) & (effort[i] >= max_efforts[i]);
            Mask out_of_reach = tacs[i] > per_effort[i] * max_efforts[i];
            pinned[i] = (tacs[i] <= 0) | out_of_reach | short_at_cap;
            pin[i] = select(tacs[i] > 0, max_efforts[i] - effort[i], 0);
            met = met & (short_at_cap | (abs(miss[i]) <= 4 * EPSILON * tacs[i]));
        }
        for (int pass = 0; pass <= FLEETS; pass++) {
            newton_step(jacobian, miss, pinned, pin, step);
            Real share[FLEETS], first = splat(1);
            for (int i = 0; i < FLEETS; i++) {
                share[i] = select((!pinned[i]) & (step[i] > pin[i]), pin[i] / step[i], 1);
                first = min(share[i], first);
            }
            if (!any(first < 1)) break;
            for (int i = 0; i < FLEETS; i++)
                pinned[i] = pinned[i] | ((first < 1) & (share[i] == first));
        }
        done = done | met;
        for (int i = 0; i < FLEETS; i++) {
            Real next = select(step[i] >= pin[i], effort[i] + pin[i], max(effort[i] + step[i], 0));
            next = select(pinned[i] & (tacs[i] > 0), max_efforts[i], min(next, max_efforts[i]));
            small = small & (abs(next - effort[i]) <= STOP * effort[i]);
            effort[i] = select(done, effort[i], next);
        }
        done = done | small;
    }
    Mask capped = nowhere(), open = nowhere();
    for (int i = 0; i < FLEETS; i++) {
        efforts[i] = effort[i];
        capped = capped | (effort[i] >= max_efforts[i]);
        open = open | (tacs[i] > 0);
    }
    status = select(done, select(open, select(capped, CAPPED, SOLVED), CLOSED), NOT_CONVERGED);
}

}  // namespace gpumse::population
