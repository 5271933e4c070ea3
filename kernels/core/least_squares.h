// Levenberg-Marquardt steps within bounds, for a few unknowns in each lane.
#pragma once
#include "core/lanes.h"

namespace gpumse {

// Holds the normal equations at the best point so far and at a trial, as lower triangles.
struct LeastSquares {
    Scratch rows;
    Size unknowns;

    FN Real& cell(Size k, Size field) const { return rows[k * (7 + 3 * unknowns) + field]; }
    FN Real& best(Size k) const { return cell(k, 0); }
    FN Real& trial(Size k) const { return cell(k, 1); }
    FN Real& step(Size k) const { return cell(k, 2); }
    FN Real& low(Size k) const { return cell(k, 3); }
    FN Real& high(Size k) const { return cell(k, 4); }
    FN Real& descent(Size k) const { return cell(k, 5); }
    FN Real& trial_descent(Size k) const { return cell(k, 6); }
    FN Real& curvature(Size k, Size j) const { return cell(k, 7 + 3 * j); }
    FN Real& trial_curvature(Size k, Size j) const { return cell(k, 8 + 3 * j); }
    FN Real& factor(Size k, Size j) const { return cell(k, 9 + 3 * j); }

    FN void start(Size k, Real from, Real least, Real most) const {
        low(k) = least;
        high(k) = most;
        best(k) = trial(k) = clip(from, least, most);
        descent(k) = splat(0);
        for (Size j = 0; j <= k; j++) curvature(k, j) = splat(0);
    }

    FN void clear_trial() const {
        for (Size k = 0; k < unknowns; k++) {
            trial_descent(k) = splat(0);
            for (Size j = 0; j <= k; j++) trial_curvature(k, j) = splat(0);
        }
    }

    FN void accept(Mask better) const {
        for (Size k = 0; k < unknowns; k++) {
            best(k) = select(better, trial(k), best(k));
            descent(k) = select(better, trial_descent(k), descent(k));
            for (Size j = 0; j <= k; j++)
                curvature(k, j) = select(better, trial_curvature(k, j), curvature(k, j));
        }
    }

    // By Cholesky's factors, with the diagonal kept inverted. An unknown stays put if it has no
    // effect, or presses on a bound.
    FN void solve(Real damping) const {
        for (Size k = 0; k < unknowns; k++) {
            Real diagonal = curvature(k, k) * (1 + damping), rest = descent(k);
            for (Size j = 0; j < k; j++) {
                Real x = curvature(k, j);
                for (Size i = 0; i < j; i++) x = fma(-factor(k, i), factor(j, i), x);
                factor(k, j) = x *= factor(j, j);
                diagonal = fma(-x, x, diagonal);
                rest = fma(-x, step(j), rest);
            }
            Mask pinned = ((best(k) <= low(k)) & (descent(k) < 0)) |
                          ((best(k) >= high(k)) & (descent(k) > 0));
            factor(k, k) = select((diagonal > 0) & !pinned, 1 / sqrt(diagonal), 0);
            step(k) = rest * factor(k, k);
        }
        for (Size k = unknowns - 1; k >= 0; k--) {
            Real rest = step(k);
            for (Size j = k + 1; j < unknowns; j++) rest = fma(-factor(j, k), step(j), rest);
            step(k) = rest * factor(k, k);
        }
    }

    // Finds a step of at most 1 in any unknown, and returns how far it gets within the bounds.
    FN Real propose(Real damping) const {
        solve(damping);
        Real longest = splat(1), moved = splat(0);
        for (Size k = 0; k < unknowns; k++) longest = max(longest, abs(step(k)));
        for (Size k = 0; k < unknowns; k++) {
            step(k) /= longest;
            moved = max(moved, abs(clip(best(k) + step(k), low(k), high(k)) - best(k)));
        }
        return moved;
    }

    FN void advance(Mask active) const {
        for (Size k = 0; k < unknowns; k++)
            trial(k) = select(active, clip(best(k) + step(k), low(k), high(k)), trial(k));
    }

    FN Mask on_bound() const {
        Mask found = nowhere();
        for (Size k = 0; k < unknowns; k++)
            found = found | (best(k) <= low(k)) | (best(k) >= high(k));
        return found;
    }
};

}  // namespace gpumse
