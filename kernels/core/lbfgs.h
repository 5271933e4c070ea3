// One step of projected L-BFGS within the unit box, a problem to each lane.
//
// The caller evaluates a trial point; this judges it and proposes the next. So lanes that are
// backtracking and lanes that are moving on share every evaluation.
#pragma once
#include "core/lanes.h"

namespace gpumse {

constexpr real ARMIJO = 1e-4, MAX_STRIDE = 1e12;
constexpr real MIN_STEP = DOUBLE ? 1e-11 : 1e-6;

// The latest steps and the changes of the gradient over them, newest first.
struct Secants {
    Scratch rows, factors;
    Size unknowns, memory;

    FN Real& step(Size m, Size i) const { return rows[2 * m * unknowns + i]; }
    FN Real& change(Size m, Size i) const { return rows[(2 * m + 1) * unknowns + i]; }

    // Multiplies by the inverse Hessian among the free unknowns, by the two-loop recursion.
    FN void apply(Scratch direction, Scratch free, Real stride) const {
        for (Size m = 0; m < memory; m++) {
            Real bend = splat(0), size = splat(0), along = splat(0);
            for (Size i = 0; i < unknowns; i++) {
                Real s = step(m, i) *= free[i], y = change(m, i) *= free[i];
                bend = fma(s, y, bend);
                size = fma(s, s, size);
                along = fma(s, direction[i], along);
            }
            Real inverse = select(bend * stride > real(1e-8) * size, 1 / max(bend, TINY), 0);
            factors[2 * m] = inverse;
            factors[2 * m + 1] = along *= inverse;
            for (Size i = 0; i < unknowns; i++)
                direction[i] = fma(-along, change(m, i), direction[i]);
        }
        for (Size i = 0; i < unknowns; i++) direction[i] *= stride;
        for (Size m = memory - 1; m >= 0; m--) {
            Real along = splat(0);
            for (Size i = 0; i < unknowns; i++) along = fma(change(m, i), direction[i], along);
            along = fma(-along, factors[2 * m], factors[2 * m + 1]);
            for (Size i = 0; i < unknowns; i++) direction[i] = fma(along, step(m, i), direction[i]);
        }
    }
};

// `history` is a ring whose newest secant is at `newest`; the caller adds `secant` to it. A lane
// with `fresh` set has a new function, so its trial is taken as it comes.
FN void descend(In point, In value, In gradient, In trial, In trial_value, In trial_gradient,
                In stride, In fresh, In tolerance, In history, Size newest, Size unknowns,
                Size memory, Scratch secant_rows, Scratch factors, Scratch best, Scratch slopes,
                Scratch direction, Scratch free, Out next_point, Out next_value, Out next_gradient,
                Out next_trial, Out next_stride, Out settled, Out secant) {
    Secants secants = {secant_rows, factors, unknowns, memory + 1};
    Mask anew = *fresh > 0;
    Real before = splat(0), after = splat(0), length = splat(0);
    for (Size i = 0; i < unknowns; i++) {
        Real s = secants.step(0, i) = select(anew, 0, trial[i] - point[i]);
        secants.change(0, i) = select(anew, 0, trial_gradient[i] - gradient[i]);
        before = fma(s, gradient[i], before);
        after = fma(s, trial_gradient[i], after);
        length = max(length, abs(s));
    }
    // Where rounding hides the fall of the value, the slopes at both ends vouch for it.
    Real rise = *trial_value - *value;
    Mask level = (rise <= 16 * EPSILON * max(abs(*value), 1)) & (after <= real(-0.8) * before);
    Mask better = anew | (rise <= ARMIJO * before) | level, finite = abs(after) < infinity();

    Real bend = splat(0), turn = splat(0), steepest = splat(0);
    for (Size i = 0; i < unknowns; i++) {
        Real x = best[i] = select(better, trial[i], point[i]);
        Real g = slopes[i] = select(better, trial_gradient[i], gradient[i]);
        Real s = secants.step(0, i) = select(finite, secants.step(0, i), 0);
        Real y = secants.change(0, i) = select(finite, secants.change(0, i), 0);
        bend = fma(s, y, bend);
        turn += select(s == 0, 0, y * y);
        steepest = max(steepest, abs(clip(x - g, 0, 1) - x));
        next_point[i] = x;
        next_gradient[i] = g;
        secant[i] = s;
        secant[unknowns + i] = y;
    }
    Real longer = select(better & !anew, 4 * *stride, *stride);
    Real reach = min(select(bend > 0, bend / max(turn, TINY), longer), MAX_STRIDE);
    Mask done = select(better, steepest, infinity()) <= *tolerance;
    done = done | (!anew & (length <= MIN_STEP));
    *next_value = select(better, *trial_value, *value);
    *next_stride = reach;
    *settled = select(done, 1, 0);

    // An unknown that a gradient step would carry to a bound goes there; the rest are free.
    for (Size i = 0; i < unknowns; i++) {
        Real plain = fma(-reach, slopes[i], best[i]);
        free[i] = select((plain > 0) & (plain < 1), 1, 0);
        direction[i] = -slopes[i] * free[i];
    }
    for (Size m = 0; m < memory; m++) {
        Size slot = (newest + memory - m) % memory;
        for (Size row = 0; row < 2 * unknowns; row++)
            secant_rows[2 * (m + 1) * unknowns + row] = history[2 * slot * unknowns + row];
    }
    secants.apply(direction, free, reach);
    Real descent = splat(0);
    for (Size i = 0; i < unknowns; i++) {
        direction[i] = clip(best[i] + select(free[i] > 0, direction[i], -reach * slopes[i]), 0, 1);
        descent = fma(direction[i] - best[i], slopes[i], descent);
    }

    // A trial that failed is drawn back to the least of the parabola through what is known.
    Real back = clip(before / (2 * (before - rise)), real(0.1), real(0.5));
    for (Size i = 0; i < unknowns; i++) {
        Real plain = clip(fma(-reach, slopes[i], best[i]), 0, 1);
        Real onward = select(descent < 0, direction[i], plain);
        Real next = select(better, onward, fma(back, trial[i] - best[i], best[i]));
        next_trial[i] = select(done, best[i], next);
    }
}

}  // namespace gpumse
