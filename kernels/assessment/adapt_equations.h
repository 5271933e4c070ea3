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

// The derivative by F of the log of the numbers that a survey meets between two times.
FN Real timing_slope(const Sighting& met, Real start, Real end) {
    Real x = met.z;
    Real series = fma(x, fma(x * x, real(-1.0 / 720), real(1.0 / 12)), real(-0.5));
    Real closed = fma(met.n - met.deaths, x, -met.deaths) / (met.deaths * x);
    return fma(end - start, select(x < real(DOUBLE ? 0.01 : 0.25), series, closed), -start);
}

struct Adapt {
    Cohorts& stock;
    const Tuning& tuning;
    const LeastSquares& solver;
    Scratch by_year, by_cohort, by_unknown;
    Size first, mean_ages, transform, weighted_catchability;
    Real ratio;

    // Tuning years are counted from `first`. Cohort c reaches the oldest true age in year c, and
    // one spare cohort serves the year after the last catch.
    FN Size unknowns() const { return stock.oldest; }
    FN Size fished() const { return stock.years - first; }
    FN Size spare() const { return fished() + stock.oldest; }
    FN Size cohort(Size t, Size a) const { return t < fished() ? t + stock.oldest - a : spare(); }
    FN bool fits_logs() const { return transform == LOG_TRANSFORM; }
    FN bool looks_ahead() const { return tuning.span > fished(); }

    FN Row yearly(Size which) const { return {by_year, which * tuning.span}; }
    FN Row model() const { return yearly(0); }  // transformed, before catchability
    FN Row model_slope() const { return yearly(1); }
    FN Row parts() const { return yearly(2); }     // a series' weighted residuals
    FN Row pull() const { return yearly(3); }      // their sum over the series of one model
    FN Row to_level() const { return yearly(4); }  // the slope of the catchability
    FN Row crossed() const { return yearly(5); }
    FN Row presence() const { return yearly(6); }
    FN Row n_slope(Size a) const { return yearly(7 + 2 * a); }  // of log N
    FN Row f_slope(Size a) const { return yearly(8 + 2 * a); }

    FN Row cohorts(Size which) const { return {by_cohort, which * (spare() + 1)}; }
    FN Row curvature() const { return cohorts(0); }
    FN Row descent() const { return cohorts(1); }
    FN Row scaled() const { return cohorts(2); }
    FN Row direction(Size k) const { return cohorts(3 + k); }

    FN Real& left(Size k) const { return stock.survivors(stock.last, k); }
    FN Real& seen(Size k) const { return by_unknown[3 * k]; }  // 1 if an index has the cohort
    FN Real& level_slope(Size k) const { return by_unknown[3 * k + 1]; }
    FN Real& overlap(Size k) const { return by_unknown[3 * k + 2]; }

    FN Real& log_unit(Size s) const { return tuning.extra(s, 0); }
    FN Real& series_weight(Size s) const { return tuning.extra(s, 1); }
    FN Real& trial_weight(Size s) const { return tuning.extra(s, 2); }

    // How much each value counts in its series' catchability.
    FN Row shares(Row weights) const {
        if (weighted_catchability) return weights;
        for (Size t = 0; t < tuning.span; t++) presence()[t] = select(weights[t] > 0, 1, 0);
        return presence();
    }

    // A series needs three positive values. It is transformed in units of its mean.
    FN void admit(Size s, Run run, Real count, Real total) const {
        Row values = tuning.values(s);
        Real positive = fits_logs() ? count : count_positive_with(values, run.weights);
        tuning.admit(s, positive > 2, total);
        Real sum = sum_over(tuning.span, [&](Size t, Real sum) {
            return sum + select(run.weights[t] > 0, values[t], 0);
        });
        Real mean = select(positive > 2, sum / count, 1), inverse = 1 / mean;
        log_unit(s) = fits_logs() ? mean : quick_log(mean);
        for (Size t = 0; t < tuning.span; t++) {
            Real x = fits_logs() ? values[t] - mean : values[t] * inverse;
            values[t] = transform == SQUARE_ROOT ? sqrt(x) : x;
        }
        series_weight(s) = tuning.prior(s);
    }

    FN Real count_positive_with(Row values, Row weights) const {
        Real found = splat(0);
        for (Size t = 0; t < tuning.span; t++)
            found += select((values[t] > 0) & (weights[t] > 0), 1, 0);
        return found;
    }

    FN void admit() const {
        for (Size k = 0; k < unknowns(); k++) seen(k) = splat(0);
        FOR_RUNS(run, tuning) {
            Real count = count_positive(run.weights, tuning.span);
            Real total = sum_of(run.weights, tuning.span);
            Row share = shares(run.weights);
            Mask counts = nowhere();
            for (Size s = run.begin; s < run.end; s++) {
                admit(s, run, count, total);
                tuning.weighted_sum(s) = dot(share, tuning.values(s), tuning.span);
                counts = counts | (tuning.total_weight(s) > 0);
            }
            for (Size t = 0; t < tuning.span; t++) {
                Size k = tuning[run.begin].age + fished() - 1 - t;
                if (k >= 0 && k < unknowns())
                    seen(k) = select(counts & (run.weights[t] > 0), 1, seen(k));
            }
        }
        // A cohort that is still alive moves with its own survivors alone.
        for (Size k = 0; k < unknowns(); k++) {
            for (Size j = 0; j < unknowns(); j++)
                direction(k)[cohort(fished() - 1, j)] = j == k ? seen(k) : splat(0);
        }
    }

    // -dF / dlog(survivors) in one cell.
    FN Real sensitivity(Size y, Size a, bool exact) const {
        if (!exact) return stock.caught(y, a) * (1 + stock.half_growth(y, a)) / stock.n(y, a);
        Real both = stock.f(y, a) * stock.z(y, a), deaths = stock.deaths(y, a);
        return both * deaths / max(TINY, fma(stock.m(y, a), deaths, both * stock.n(y, a)));
    }

    // The VPA over the tuning years at the solver's trial, and its derivatives.
    FN void sweep() const {
        Size oldest = stock.oldest;
        for (Size k = 0; k < unknowns(); k++) left(k) = exp(solver.trial(k));
        for (Size y = stock.last, t = fished() - 1; t >= 0; y--, t--) {
            stock.undo_year(y, oldest);
            stock.fish_oldest(y, mean_ages, ratio);
            for (Size a = 0; a < oldest; a++) {
                Real later = y == stock.last ? splat(1) : n_slope(a + 1)[t + 1];
                f_slope(a)[t] = -sensitivity(y, a, !stock.pope) * later;
                n_slope(a)[t] = later + f_slope(a)[t];
            }
            f_slope(oldest)[t] = splat(1);
            n_slope(oldest)[t] = 1 - 1 / sensitivity(y, oldest, true);
            for (Size k = 0; k < unknowns(); k++) {
                Real sum = splat(0);
                for (Size a = oldest - mean_ages; a < oldest; a++)
                    sum = fma(f_slope(a)[t], direction(k)[t + oldest - a], sum);
                direction(k)[t] = sum * (ratio / real(mean_ages));
            }
        }
    }

    // What a survey of one age and timing should find each year, in units of the last year's N.
    // Returns the log of that unit.
    FN Real fill_model(Series series, In timing) const {
        Size a = series.age;
        Real start = timing[2 * series.position], end = timing[2 * series.position + 1];
        Real inverse = 1 / stock.n(stock.last, a);
        for (Size t = 0, y = first; t < fished(); t++, y++) {
            Sighting met = sighting(stock, y, series, start, end);
            model()[t] = met.mean() * inverse;
            model_slope()[t] = fma(timing_slope(met, start, end), f_slope(a)[t], n_slope(a)[t]);
        }
        if (looks_ahead()) {
            // The survivors meet the last year's Z.
            Size then = fished() - 1, younger = a ? a - 1 : 0;
            Sighting met = sighting(left(younger), stock.z(stock.last, a), start, end);
            model()[fished()] = met.mean() * inverse;
            model_slope()[fished()] = splat(1);
            Real by_f = timing_slope(met, start, end) * f_slope(a)[then];
            for (Size k = 0; k < unknowns(); k++) {
                Row moves = direction(k);
                moves[spare()] = fma(by_f, moves[cohort(then, a)], moves[cohort(then, younger)]);
            }
        }
        for (Size t = 0; t < tuning.span; t++) {
            Real z = stock.z(lesser(first + t, stock.last), a);
            model()[t] = fma(-start, z, quick_log(model()[t]));
        }
        real power = transform == SQUARE_ROOT ? 0.5 : 1;
        for (Size t = 0; t < tuning.span && !fits_logs(); t++) {
            model()[t] = exp(power * model()[t]);
            model_slope()[t] *= power * model()[t];
        }
        for (Size t = 0; t < tuning.span; t++) pull()[t] = splat(0);
        return quick_log(stock.n(stock.last, a));
    }

    // What a series' residuals come to at its best catchability.
    struct Level {
        Real log_q, squares;
        Real scale;  // of the model's slope
    };

    FN Level fit_log_level(Size s, Row weights, Real model_sum, Real inverse) const {
        Real level = (tuning.weighted_sum(s) - model_sum) * inverse;
        tuning.keep_residuals(s, weights, model(), level);
        return {level, tuning.squares_about(s, weights, model(), level, parts()), splat(1)};
    }

    // Also fills the slope of the catchability, since here each series has its own.
    FN Level fit_level(Size s, Row weights, Row share, Real inverse) const {
        Row values = tuning.values(s);
        Real level = inverse * sum_over(tuning.span, [&](Size t, Real sum) {
            return fma(share[t] * values[t], model()[t], sum);
        });
        Real squares = splat(0);
        for (Size t = 0; t < tuning.span; t++) {
            Real fitted = level * model()[t], residual = values[t] - fitted;
            parts()[t] = weights[t] * residual;
            squares = fma(parts()[t], residual, squares);
            to_level()[t] = share[t] * (residual - fitted) * inverse * model_slope()[t];
            if (tuning.kept) tuning.keep_residual(s, t, weights[t], residual);
        }
        return {quick_log(level) * real(transform == SQUARE_ROOT ? 2 : 1), squares, level};
    }

    // The sum over the years of a factor times how the cohort at age `a` moves with an unknown.
    FN Real along(Size k, Size a, Row factor) const {
        Row moves = direction(k).after(stock.oldest - a);
        Size dead = fished() - (stock.oldest - a), alive = fished() - 1 - (k - a);
        Real sum = dot(factor, moves, dead > 0 ? dead : 0);
        if (alive >= 0 && alive < fished()) sum = fma(factor[alive], moves[alive], sum);
        return looks_ahead() ? fma(factor[fished()], direction(k)[spare()], sum) : sum;
    }

    // A fitted value moves with its cohort, and with the catchability that all years share. The
    // `strength` multiplies the weights, and may be the sum of several series'.
    FN void add_curvature(Size a, Row weights, Real strength, Real scale,
                          Real level_descent) const {
        Real level_curvature = splat(0);
        for (Size t = 0; t < tuning.span; t++) {
            Real w = strength * weights[t], own = scale * model_slope()[t];
            Real v = fits_logs() ? splat(1) : model()[t];
            curvature()[cohort(t, a)] = fma(w * own, own, curvature()[cohort(t, a)]);
            level_curvature = fma(w * v, v, level_curvature);
            crossed()[t] = w * own * v;
        }
        // A weighted mean of logs makes the overlap a multiple of the level's slope.
        bool is_centred = fits_logs() && weighted_catchability;
        for (Size k = 0; k < unknowns(); k++) {
            level_slope(k) = along(k, a, to_level());
            overlap(k) = is_centred ? -level_curvature * level_slope(k) : along(k, a, crossed());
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

    // Moves what some cohorts have gathered into the normal equations.
    SELDOM_FN void add_cohorts(Size from, Size count) const {
        for (Size k = 0; k < unknowns(); k++) {
            for (Size c = from; c < from + count; c++)
                scaled()[c] = curvature()[c] * direction(k)[c];
            solver.trial_descent(k) += dot(descent().after(from), direction(k).after(from), count);
            for (Size j = 0; j <= k; j++)
                solver.trial_curvature(k, j) +=
                    dot(scaled().after(from), direction(j).after(from), count);
        }
    }

    FN void add_living_cohorts() const {
        for (Size k = 0; k < unknowns(); k++) {
            Size c = cohort(fished() - 1, k);
            solver.trial_descent(k) = fma(descent()[c], seen(k), solver.trial_descent(k));
            solver.trial_curvature(k, k) =
                fma(curvature()[c], seen(k), solver.trial_curvature(k, k));
        }
    }

    // Once all the series of one model have pulled.
    FN void add_descent(Size a) const {
        for (Size t = 0; t < tuning.span; t++)
            descent()[cohort(t, a)] = fma(pull()[t], model_slope()[t], descent()[cohort(t, a)]);
        if (!looks_ahead()) return;
        add_cohorts(spare(), 1);
        curvature()[spare()] = descent()[spare()] = splat(0);
    }

    struct Objectives {
        Real judged, renewed;  // under the weights in force, and under the trial's own
    };

    FN Objectives evaluate(In timing, Mask renew, Real floor) const {
        sweep();
        solver.clear_trial();
        for (Size c = 0; c <= spare(); c++) curvature()[c] = descent()[c] = splat(0);
        Objectives sums{splat(0), splat(0)};
        Real log_model_unit = splat(0), strength = splat(0), level_descent = splat(0);
        FOR_RUNS(run, tuning) {
            Series series = tuning[run.begin];
            if (!series.repeats) log_model_unit = fill_model(series, timing);
            Row share = shares(run.weights);
            Real size = sum_over(tuning.span, [&](Size t, Real sum) {
                return fits_logs() ? sum + share[t] : fma(share[t] * model()[t], model()[t], sum);
            });
            Real inverse = 1 / max(TINY, size), model_sum = dot(share, model(), tuning.span);
            for (Size t = 0; t < tuning.span && fits_logs(); t++)
                to_level()[t] = -inverse * share[t] * model_slope()[t];
            for (Size s = run.begin; s < run.end; s++) {
                Level found = fits_logs() ? fit_log_level(s, run.weights, model_sum, inverse)
                                          : fit_level(s, run.weights, share, inverse);
                Real squares = select(tuning.total_weight(s) > 0, found.squares, 0);
                tuning.log_q(s) = found.log_q + log_unit(s) - log_model_unit;
                tuning.variance(s) = squares * tuning.inverse_weight(s);
                Real weight = tuning.prior(s) / select(renew, max(floor, tuning.variance(s)), 1);
                trial_weight(s) = weight;
                sums.judged = fma(series_weight(s), squares, sums.judged);
                sums.renewed = fma(weight, squares, sums.renewed);
                add_multiple(pull(), weight * found.scale, parts(), tuning.span);
                strength += weight;
                // A catchability that has the residuals' own weights leaves them no descent.
                if (!weighted_catchability)
                    level_descent = fma(weight, along_level(), level_descent);
                // In logs, the series of a run have the same slopes.
                if (fits_logs() && s + 1 < run.end) continue;
                Mask due = fits_logs() ? tuning.ends_alone(run) : everywhere();
                add_curvature(series.age, run.weights, take(strength, due), found.scale,
                              take(level_descent, due));
            }
            if (tuning.ends_timing(run)) add_descent(series.age);
        }
        add_cohorts(0, fished());
        add_living_cohorts();
        return sums;
    }

    FN Real along_level() const {
        return sum_over(tuning.span, [&](Size t, Real sum) {
            return fits_logs() ? sum + parts()[t] : fma(parts()[t], model()[t], sum);
        });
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
