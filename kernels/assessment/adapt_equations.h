// ADAPT's residuals and normal equations, with the exact Jacobian.
//
// Along a cohort every derivative is a number times one vector: that of the cohort's log survivors
// or, if it has reached the oldest true age, of its F there. So the sweep carries only numbers, and
// the normal equations take one outer product a cohort and one a series, not one an index value.
#pragma once
#include "assessment/tuning.h"
#include "core/least_squares.h"

namespace gpumse::assessment {

// Mirrors TRANSFORMS in Python.
constexpr Size LOG_TRANSFORM = 0, SQUARE_ROOT = 1, UNTRANSFORMED = 2;
constexpr real LOG_BOUND = 6.907755278982137;  // survivors stay within 1,000 times their start

// The derivative by F of the log of the share that is available between two times.
FN Real timing_slope(Real z, Real start, Real end) {
    Real length = end - start, x = length * z;
    Decay during = decay(x);
    Real series = fma(x, fma(x * x, real(-1.0 / 720), real(1.0 / 12)), real(-0.5));
    Real closed = fma(during.surviving, x, -during.dying) / (during.dying * x);
    return fma(length, select(x < real(DOUBLE ? 0.01 : 0.25), series, closed), -start);
}

struct Adapt {
    Cohorts& stock;
    const Tuning& tuning;
    const LeastSquares& solver;
    Scratch work;
    Size first, mean_ages, transform, weighted_catchability;
    Real ratio;

    // Tuning years are counted from `first`. Cohort c reaches the oldest true age in year c, and
    // one spare cohort serves the year after the last catch.
    FN Size unknowns() const { return stock.oldest; }
    FN Size fished() const { return stock.years - first; }
    FN Size spare() const { return fished() + stock.oldest; }
    FN Size cohort(Size t, Size a) const { return t < fished() ? t + stock.oldest - a : spare(); }

    FN Real& per_year(Size t, Size field) const { return work[t * (4 + 2 * stock.ages) + field]; }
    FN Real& model(Size t) const { return per_year(t, 0); }  // transformed, before catchability
    FN Real& model_slope(Size t) const { return per_year(t, 1); }
    FN Real& residual(Size t) const { return per_year(t, 2); }
    FN Real& share(Size t) const { return per_year(t, 3); }  // of a value in the catchability
    FN Real& n_slope(Size t, Size a) const { return per_year(t, 4 + 2 * a); }  // of log N
    FN Real& f_slope(Size t, Size a) const { return per_year(t, 5 + 2 * a); }

    FN Real& per_cohort(Size c, Size field) const {
        return per_year(tuning.span, c * (2 + unknowns()) + field);
    }
    FN Real& curvature(Size c) const { return per_cohort(c, 0); }
    FN Real& descent(Size c) const { return per_cohort(c, 1); }
    FN Real& direction(Size c, Size k) const { return per_cohort(c, 2 + k); }

    FN Real& per_unknown(Size k, Size field) const {
        return per_cohort(spare() + 1, 4 * k + field);
    }
    FN Real& left(Size k) const { return per_unknown(k, 0); }
    FN Real& seen(Size k) const { return per_unknown(k, 1); }  // 1 if an index has the cohort
    FN Real& level_slope(Size k) const { return per_unknown(k, 2); }
    FN Real& overlap(Size k) const { return per_unknown(k, 3); }
    FN Real& series_weight(Size s) const { return per_unknown(unknowns(), 2 * s); }
    FN Real& trial_weight(Size s) const { return per_unknown(unknowns(), 2 * s + 1); }

    // A series needs three positive values. `extra` is the log of its unit.
    FN void admit(Series series) const {
        Size s = series.position;
        if (series.age == 0 && tuning.span > fished()) tuning.weight(s, fished()) = splat(0);
        Real positive = splat(0), count = splat(0), sum = splat(0);
        for (Size t = 0; t < tuning.span; t++) {
            Real present = select(tuning.weight(s, t) > 0, 1, 0);
            count += present;
            positive +=
                transform == LOG_TRANSFORM ? present : select(tuning.value(s, t) > 0, present, 0);
            sum = fma(present, tuning.value(s, t), sum);
        }
        Mask usable = series.age <= stock.oldest ? positive > 2 : nowhere();
        tuning.admit(s, usable, tuning.sum_of_weights(s, tuning.span));
        Real mean = select(usable, sum / count, 1);
        tuning.extra(s) = transform == LOG_TRANSFORM ? mean : log_of_normal(mean);
        for (Size t = 0; t < tuning.span; t++) {
            Real& x = tuning.value(s, t);
            x = transform == LOG_TRANSFORM ? x - mean
                : transform == SQUARE_ROOT ? sqrt(x / mean)
                                           : x / mean;
            Size k = series.age + fished() - 1 - t;
            if (k >= 0 && k < unknowns()) seen(k) = select(tuning.weight(s, t) > 0, 1, seen(k));
        }
    }

    // -dF / dlog(survivors) in one cell.
    FN Real sensitivity(Size y, Size a, bool exact) const {
        Real f = stock.f(y, a), z = stock.z(y, a), dying = decay(exact ? z : f).dying;
        return exact ? f * z * dying / max(TINY, fma(stock.m(y, a), dying, f * z)) : dying;
    }

    // The VPA over the tuning years at the solver's trial, and its derivatives.
    FN void sweep() const {
        Size oldest = stock.oldest;
        for (Size k = 0; k < unknowns(); k++) {
            left(k) = exp(solver.trial(k));
            for (Size j = 0; j < unknowns(); j++)
                direction(cohort(fished() - 1, k), j) = j == k ? seen(k) : splat(0);
        }
        for (Size y = stock.last, t = fished() - 1; t >= 0; y--, t--) {
            for (Size a = 0; a < oldest; a++)
                stock.n(y, a) = y == stock.last ? left(a) : stock.n(y + 1, a + 1);
            stock.undo_year(y, oldest);
            stock.fish_oldest(y, mean_ages, ratio);
            for (Size a = 0; a < oldest; a++) {
                Real later = y == stock.last ? splat(1) : n_slope(t + 1, a + 1);
                f_slope(t, a) = -sensitivity(y, a, !stock.pope) * later;
                n_slope(t, a) = later + f_slope(t, a);
            }
            f_slope(t, oldest) = splat(1);
            n_slope(t, oldest) = 1 - 1 / sensitivity(y, oldest, true);
            for (Size k = 0; k < unknowns(); k++) {
                Real sum = splat(0);
                for (Size a = oldest - mean_ages; a < oldest; a++)
                    sum = fma(f_slope(t, a), direction(cohort(t, a), k), sum);
                direction(t, k) = sum * (ratio / real(mean_ages));
            }
        }
    }

    // What a survey of one age and timing should find each year, in units of `unit`.
    FN Real fill_model(Size a, Real start, Real end) const {
        Real unit = stock.n(stock.last, a);
        for (Size t = 0; t < tuning.span; t++) {
            bool ahead = t == fished();  // then the survivors meet the last year's Z
            Size then = t - ahead, younger = a ? a - 1 : 0;
            Real z = stock.z(first + then, a),
                 by_f = timing_slope(z, start, end) * f_slope(then, a);
            Real x = log_available((ahead ? left(younger) : stock.n(first + t, a)) / unit, z, start,
                                   end);
            Real slope = ahead ? splat(1) : n_slope(t, a) + by_f;
            for (Size k = 0; ahead && k < unknowns(); k++)
                direction(spare(), k) =
                    fma(by_f, direction(cohort(then, a), k), direction(cohort(then, younger), k));
            if (transform != LOG_TRANSFORM) {
                real power = transform == SQUARE_ROOT ? 0.5 : 1;
                x = exp(power * x);
                slope *= power * x;
            }
            model(t) = x;
            model_slope(t) = slope;
        }
        return log_of_normal(unit);
    }

    // The best catchability and the residuals. Returns what multiplies the model's slope.
    FN Real fit_level(Size s, Real log_unit) const {
        bool logs = transform == LOG_TRANSFORM;
        Real above = splat(0), below = splat(0), squares = splat(0);
        for (Size t = 0; t < tuning.span; t++) {
            Real w = tuning.weight(s, t), x = tuning.value(s, t), v = model(t);
            share(t) = w = weighted_catchability ? w : select(w > 0, 1, 0);
            above = fma(w, logs ? x - v : x * v, above);
            below += logs ? w : w * v * v;
        }
        Real inverse = 1 / max(TINY, below), level = above * inverse;
        for (Size t = 0; t < tuning.span; t++) {
            Real fitted = logs ? level + model(t) : level * model(t),
                 r = tuning.value(s, t) - fitted;
            residual(t) = r;
            share(t) *= (logs ? splat(-1) : r - fitted) * inverse;
            squares = fma(tuning.weight(s, t) * r, r, squares);
            if (tuning.kept) tuning.residual(s, t) = r;
        }
        tuning.variance(s) = squares / max(TINY, tuning.total_weight(s));
        Real log_level =
            logs ? level : log_of_normal(level) * real(transform == SQUARE_ROOT ? 2 : 1);
        tuning.log_q(s) = log_level + tuning.extra(s) - log_unit;
        return logs ? splat(1) : level;
    }

    // A fitted value moves with its cohort, and with the catchability that all years share.
    FN void add_series(Series series, Real scale) const {
        Size s = series.position;
        Real level_curvature = splat(0), level_descent = splat(0);
        for (Size k = 0; k < unknowns(); k++) level_slope(k) = overlap(k) = splat(0);
        for (Size t = 0; t < tuning.span; t++) {
            Size c = cohort(t, series.age);
            Real w = trial_weight(s) * tuning.weight(s, t), own = scale * model_slope(t);
            Real v = transform == LOG_TRANSFORM ? splat(1) : model(t);
            Real to_level = share(t) * model_slope(t), both = w * own * v;
            curvature(c) = fma(w * own, own, curvature(c));
            descent(c) = fma(w * own, residual(t), descent(c));
            level_curvature = fma(w * v, v, level_curvature);
            level_descent = fma(w * v, residual(t), level_descent);
            // A cohort that is still alive moves with its own survivors alone.
            bool alive = c >= fished() && c < spare();
            Size from = alive ? spare() - 1 - c : 0, to = alive ? from + 1 : unknowns();
            for (Size k = from; k < to; k++) {
                level_slope(k) = fma(to_level, direction(c, k), level_slope(k));
                overlap(k) = fma(both, direction(c, k), overlap(k));
            }
        }
        for (Size k = 0; k < unknowns(); k++) {
            Real slope = level_slope(k), across = fma(level_curvature, slope, overlap(k));
            solver.trial_descent(k) = fma(level_descent, slope, solver.trial_descent(k));
            for (Size j = 0; j <= k; j++) {
                Real& cell = solver.trial_curvature(k, j);
                cell = fma(across, level_slope(j), fma(slope, overlap(j), cell));
            }
        }
    }

    // Moves what a cohort has gathered into the normal equations.
    FN void add_cohort(Size c) const {
        for (Size k = 0; k < unknowns(); k++) {
            Real scaled = curvature(c) * direction(c, k);
            solver.trial_descent(k) = fma(descent(c), direction(c, k), solver.trial_descent(k));
            for (Size j = 0; j <= k; j++)
                solver.trial_curvature(k, j) =
                    fma(scaled, direction(c, j), solver.trial_curvature(k, j));
        }
        curvature(c) = descent(c) = splat(0);
    }

    struct Objectives {
        Real judged, renewed;  // under the weights in force, and under the trial's own
    };

    FN Objectives evaluate(const int* layout, In timing, In prior, Mask renew, Real floor) const {
        sweep();
        solver.clear_trial();
        Objectives sums{splat(0), splat(0)};
        Real log_unit = splat(0);
        for (Size row = 0; row < tuning.series; row++) {
            Series series(layout, row);
            Size s = series.position;
            if (series.age > stock.oldest) break;
            if (!series.repeats)
                log_unit = fill_model(series.age, timing[2 * s], timing[2 * s + 1]);
            Real scale = fit_level(s, log_unit),
                 squares = tuning.variance(s) * tuning.total_weight(s);
            trial_weight(s) = prior[s] / select(renew, max(floor, tuning.variance(s)), 1);
            sums.judged = fma(series_weight(s), squares, sums.judged);
            sums.renewed = fma(trial_weight(s), squares, sums.renewed);
            add_series(series, scale);
            if (tuning.span > fished()) add_cohort(spare());
        }
        for (Size c = 0; c < spare(); c++) add_cohort(c);
        return sums;
    }

    // The guessed F sets the bounds, with the nominal catch and M; and with the lane's own, the
    // survivors of a cohort that no index has seen.
    FN void start(In initial_f, In nominal_catch, In nominal_m, In earlier_f, Size earlier_row,
                  Real earlier_status) const {
        Size y = stock.last;
        Real largest = splat(0);
        Mask informed = nowhere();
        for (Size k = 0; k < unknowns(); k++) {
            Mask tuned = seen(k) > 0;
            left(k) = survivors_at(select(tuned, nominal_catch[k], stock.caught(y, k)),
                                   initial_f[k], select(tuned, nominal_m[k], stock.m(y, k)));
            largest = max(largest, left(k));
            informed = informed | tuned;
            stock.determined = stock.determined & (tuned | (left(k) > 0));
        }
        stock.determined = stock.determined & informed & (largest > 0);
        for (Size k = 0; k < unknowns(); k++) {
            Real centre = log(select(left(k) > 0, left(k), largest));
            Real f = warm_f(earlier_f[earlier_row + k], earlier_status, initial_f[k]);
            Real warm = survivors_at(stock.caught(y, k), f, stock.m(y, k));
            Mask is_warm = (seen(k) > 0) & (warm > 0) & (earlier_status == SOLVED);
            Real from = select(is_warm, log(warm), centre);
            Real reach = select(seen(k) > 0, splat(LOG_BOUND), infinity());
            solver.start(k, from, centre - reach, centre + reach);
        }
    }

    // Steps the cohorts that no index has seen to the F of the recent selection, in the lanes that
    // are `ready`. Returns those in which one moves by more than the tolerance.
    FN Mask step_unseen(In initial_f, Size selection_years, Mask ready, real tolerance) const {
        Mask unseen = nowhere(), moves = nowhere();
        for (Size k = 0; k < unknowns(); k++) unseen = unseen | (seen(k) == 0);
        if (!selection_years || !any(unseen & ready)) return moves;
        RecentSelection selection(stock, selection_years);
        for (Size k = 0; k < unknowns(); k++) selection.add(k, seen(k) > 0);
        for (Size k = 0; k < unknowns(); k++) {
            Real f = selection.last_f(k, initial_f[k]);
            Real aim = log(survivors_at(stock.caught(stock.last, k), f, stock.m(stock.last, k)));
            Mask is_far = ready & (seen(k) == 0) & (abs(aim - solver.best(k)) > tolerance);
            solver.step(k) = select(is_far, aim - solver.best(k), solver.step(k));
            moves = moves | is_far;
        }
        return moves;
    }
};

}  // namespace gpumse::assessment
