// Anderson's acceleration of an iteration that is near its end.
//
// The last few steps, and how each changed the step that was then proposed, show where the
// proposals will vanish. Far from that point the plain step is taken, so that an iteration with
// several solutions still goes to its own.
#pragma once
#include "assessment/rows.h"

namespace gpumse::assessment {

constexpr int REMEMBERED_STEPS = 3;
constexpr real NEAR_THE_END = 0.005;  // the largest proposal from which to extrapolate
constexpr real RIDGE = 1e-4;

struct Extrapolation {
    Scratch rows;
    Size count;
    Mask was_near = nowhere();
    Real least_move = infinity();

    FN Row row(Size which) const { return {rows, which * count}; }
    FN Row step() const { return row(0); }
    FN Row last_proposal() const { return row(1); }
    FN Row proposal_change(Size i) const { return row(2 + 2 * i); }
    FN Row aim_change(Size i) const { return row(3 + 2 * i); }  // in where the proposal leads

    FN void clear() const {
        for (Size i = 0; i < (2 + 2 * REMEMBERED_STEPS) * count; i++) rows[i] = splat(0);
    }

    FN void remember(Row proposal, Size slot) const {
        for (Size c = 0; c < count; c++) {
            Real change = proposal[c] - last_proposal()[c];
            proposal_change(slot)[c] = select(was_near, change, 0);
            aim_change(slot)[c] = select(was_near, step()[c] + change, 0);
            step()[c] = last_proposal()[c] = proposal[c];
        }
    }

    // The mix of the remembered changes that comes nearest to the proposal, by elimination.
    FN void fit(Row proposal, Real (&mix)[REMEMBERED_STEPS]) const {
        Real products[REMEMBERED_STEPS][REMEMBERED_STEPS];
        for (int i = 0; i < REMEMBERED_STEPS; i++) {
            mix[i] = dot(proposal_change(i), proposal, count);
            for (int j = i; j < REMEMBERED_STEPS; j++)
                products[i][j] = dot(proposal_change(i), proposal_change(j), count);
            products[i][i] = fma(products[i][i], 1 + RIDGE, TINY);
        }
        for (int i = 0; i < REMEMBERED_STEPS; i++) {
            for (int j = i + 1; j < REMEMBERED_STEPS; j++) {
                Real factor = products[i][j] / products[i][i];
                for (int k = j; k < REMEMBERED_STEPS; k++)
                    products[j][k] -= factor * products[i][k];
                mix[j] -= factor * mix[i];
            }
        }
        for (int i = REMEMBERED_STEPS - 1; i >= 0; i--) {
            for (int j = i + 1; j < REMEMBERED_STEPS; j++) mix[i] -= products[i][j] * mix[j];
            mix[i] /= products[i][i];
        }
    }

    // Turns a proposal, whose largest element is `moved`, into the step to take.
    FN void improve(Row proposal, Real moved, Mask allowed, Size round) {
        remember(proposal, round % REMEMBERED_STEPS);
        was_near = allowed & (moved < 2 * NEAR_THE_END);
        Mask chosen = allowed & (moved < NEAR_THE_END) & (moved < 2 * least_move);
        least_move = select(allowed, min(moved, least_move), least_move);
        if (!any(chosen)) return;
        Real mix[REMEMBERED_STEPS], along = splat(0);
        fit(proposal, mix);
        for (Size c = 0; c < count; c++) {
            Real x = proposal[c];
            for (int i = 0; i < REMEMBERED_STEPS; i++) x = fma(-mix[i], aim_change(i)[c], x);
            chosen = chosen & (abs(x) < 2 * NEAR_THE_END);
            along = fma(x, proposal[c], along);
            step()[c] = x;
        }
        // A step against the proposal would lead to a solution that the plain iteration leaves.
        chosen = chosen & (along > 0);
        for (Size c = 0; c < count; c++)
            proposal[c] = step()[c] = select(chosen, step()[c], proposal[c]);
    }
};

}  // namespace gpumse::assessment
