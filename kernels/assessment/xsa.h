// Extended Survivors Analysis (Shepherd 1999).
//
// A cohort is named by the year in which it reaches the oldest true age. Each index value's
// estimate of the log survivors is the present one plus its residual, so only residuals are summed.
#pragma once
#include "assessment/tuning.h"

namespace gpumse::assessment {

constexpr Size FIRST_POWER_ROUND = 6;  // a regression on a cold start's numbers means nothing

struct Xsa {
    Cohorts& stock;
    const Tuning& tuning;
    Scratch work;
    Size first;
    Real least_variance;

    FN Size cohorts() const { return stock.years + stock.oldest; }
    FN Size final_year(Size c) const { return c < stock.last ? c : stock.last; }
    FN Size final_age(Size c) const { return stock.oldest - (c - final_year(c)); }

    FN Real& available(Size t) const { return work[t]; }
    FN Real& log_n(Size t) const { return work[tuning.span + t]; }
    FN Real& per_cohort(Size c, Size field) const { return work[2 * tuning.span + 3 * c + field]; }
    FN Real& left(Size c) const { return per_cohort(c, 0); }  // its survivors
    FN Real& pull(Size c) const { return per_cohort(c, 1); }  // its weighted sum of residuals
    FN Real& precision(Size c) const { return per_cohort(c, 2); }

    FN void rebuild() const {
        for (Size y = stock.last; y >= 0; y--) {
            for (Size a = 0; a <= stock.oldest; a++) {
                bool ends = y == stock.last || a == stock.oldest;
                stock.n(y, a) = ends ? left(y + stock.oldest - a) : stock.n(y + 1, a + 1);
            }
            stock.undo_year(y, stock.oldest + 1);
        }
    }

    FN void fill_available(Size a, Real start, Real end) const {
        for (Size t = 0; t < tuning.span; t++)
            available(t) = log_available(stock.n(first + t, a), stock.z(first + t, a), start, end);
    }

    FN Real raw(Size s, Size t) const { return tuning.value(s, t) - available(t); }

    FN void add(Series series, Size t, Real weight, Real residual) const {
        Size c = first + t + stock.oldest - series.age;
        pull(c) = fma(weight, residual, pull(c));
        precision(c) += weight;
        if (tuning.kept) tuning.residual(series.position, t) = residual;
    }

    // Constant catchability, which above the plateau is that of the series `source`.
    FN void add_proportional(Series series, Size source, Real prior) const {
        Size s = series.position;
        Real total = max(TINY, tuning.total_weight(s)), log_q = splat(0), squares = splat(0);
        for (Size t = 0; t < tuning.span; t++) log_q = fma(tuning.weight(s, t), raw(s, t), log_q);
        log_q /= total;
        if (source != s)
            log_q = select(tuning.total_weight(source) > 0, tuning.log_q(source), log_q);
        for (Size t = 0; t < tuning.span; t++) {
            Real r = raw(s, t) - log_q;
            squares = fma(tuning.weight(s, t) * r, r, squares);
        }
        Real variance = squares / (total - 1);
        Real scale = prior / max(variance * (1 + 1 / total), least_variance);
        for (Size t = 0; t < tuning.span; t++)
            add(series, t, tuning.weight(s, t) * scale, raw(s, t) - log_q);
        tuning.log_q(s) = log_q;
        tuning.variance(s) = variance;
    }

    // The log index is regressed on log N, and the line is inverted. `extra` is its slope.
    FN void add_power(Series series, Mask regress, Real prior) const {
        Size s = series.position;
        Real total = max(TINY, tuning.total_weight(s)), mean_n = splat(0), mean_raw = splat(0);
        for (Size t = 0; t < tuning.span; t++) {
            log_n(t) = log_of_normal(stock.n(first + t, series.age));
            mean_n = fma(tuning.weight(s, t), log_n(t), mean_n);
            mean_raw = fma(tuning.weight(s, t), raw(s, t), mean_raw);
        }
        mean_n /= total;
        mean_raw /= total;
        Real spread = splat(0), cross = splat(0), squares = splat(0);
        for (Size t = 0; t < tuning.span; t++) {
            Real x = log_n(t) -= mean_n;
            spread = fma(tuning.weight(s, t) * x, x, spread);
            cross = fma(tuning.weight(s, t) * x, raw(s, t) - mean_raw, cross);
        }
        spread = max(TINY, spread);
        Real excess = select(regress, cross / spread, 0), inverse = 1 / (1 + excess);
        for (Size t = 0; t < tuning.span; t++) {
            Real r = (raw(s, t) - mean_raw - excess * log_n(t)) * inverse;
            squares = fma(tuning.weight(s, t) * r, r, squares);
        }
        Real variance = squares / (total - select(regress, 2, 1));
        for (Size t = 0; t < tuning.span; t++) {
            Real r = (raw(s, t) - mean_raw - excess * log_n(t)) * inverse, x = log_n(t) + r;
            Real leverage = 1 / total + select(regress, x * x / (spread + squares), 0);
            add(series, t,
                prior * tuning.weight(s, t) / max(variance * (1 + leverage), least_variance), r);
        }
        tuning.log_q(s) = mean_raw - excess * mean_n;
        tuning.variance(s) = variance;
        tuning.extra(s) = 1 + excess;
    }

    // What is known of a cohort fades by exp(-F) at each age that it passes through.
    FN void fade(Size a) const {
        for (Size y = first; y <= stock.last; y++) {
            Size c = y + stock.oldest - a;
            Real kept = decay(stock.f(y, a)).surviving;
            pull(c) *= kept;
            precision(c) *= kept;
        }
    }

    // Towards the survivors that a mean F would leave. Zero Fs are left out of that mean.
    FN void shrink_to_f(Size c, Size shrinkage_years, Size shrinkage_ages, Real weight) const {
        Size y = final_year(c), a = final_age(c);
        bool by_age = a == stock.oldest;
        Size reach = by_age ? shrinkage_ages : shrinkage_years;
        Real sum = splat(0), count = splat(0);
        for (Size back = 1; back <= reach; back++) {
            Real f = by_age ? stock.f(y, a - back) : stock.f(y - back, a);
            sum += f;
            count += select(f > 0, 1, 0);
        }
        Real ratio = survivors_at(stock.caught(y, a), sum / count, stock.m(y, a)) / left(c);
        weight = select(ratio > 0, weight, 0);
        pull(c) = fma(weight, log_of_normal(select(ratio > 0, ratio, 1)), pull(c));
        precision(c) += weight;
    }

    // Towards the geometric mean of N at the next age, over all years.
    FN void shrink_to_population(Size a, In taper) const {
        Size c = stock.last + stock.oldest - a;
        Real total = splat(0), mean = splat(0), squares = splat(0);
        for (Size y = 0; y < stock.years; y++) {
            total += taper[y];
            mean = fma(taper[y], log_of_normal(stock.n(y, a + 1) / left(c)), mean);
        }
        mean /= total;
        for (Size y = 0; y < stock.years; y++) {
            Real r = log_of_normal(stock.n(y, a + 1) / left(c)) - mean;
            squares = fma(taper[y] * r, r, squares);
        }
        Real weight = max(0, total - 1) / max(EPSILON, squares);
        pull(c) = fma(weight, mean, pull(c));
        precision(c) += weight;
    }
};

FN void xsa(In catch_numbers, In natural_mortality, In stand_in, In index, In year_weight,
            In value_weight, In prior, const int* layout, In earlier_f,
            StatusIn earlier_status, In timing, const int* plateau, In taper,
            In minimum_se, In shrinkage_se, real tolerance, Size years, Size ages, Size series,
            Size span, Size index_years, Size weighted_series, Size earlier_years, Size plus_group,
            Size pope, Size first, Size skip, Size residual_years, Size max_iterations,
            Size earlier_shift, Size shrinkage_years, Size shrinkage_ages, Size power_ages,
            Size shrunk_ages, Out numbers, Out fishing_mortality, Out survivors, StatusOut status,
            Out iterations, Out untuned, Out catchability, Out index_sd, Out residuals,
            Out catchability_power, Scratch cells, Scratch values, Scratch work) {
    Cohorts stock(cells, years, ages, plus_group, pope);
    Tuning tuning(values, series, span, residual_years);
    Xsa fit{stock, tuning, work, first, *minimum_se * *minimum_se};
    stock.read(catch_numbers, natural_mortality, *stand_in);
    tuning.read(index, year_weight, value_weight, prior, weighted_series, index_years, skip, true);
    for (Size row = 0; row < series; row++) {
        Series s(layout, row);
        Real total = tuning.sum_of_weights(s.position, span);
        Mask enough = total > real(s.age < power_ages ? 2 : 1);
        tuning.admit(s.position, s.age <= stock.oldest ? enough : nowhere(), total);
        tuning.extra(s.position) = splat(1);
    }
    Mask warm = *earlier_status == SOLVED;
    for (Size c = 0; c < fit.cohorts(); c++) {
        Size y = fit.final_year(c), a = fit.final_age(c), then = y + earlier_shift;
        then = then < 0 ? 0 : then < earlier_years ? then : earlier_years - 1;
        Real left = survivors_at(stock.caught(y, a), earlier_f[then * ages + a], stock.m(y, a));
        fit.left(c) = select(warm & is_positive(left), left, max(1, stock.caught(y, a)));
    }

    Mask active = stock.determined;
    Real count = splat(0), shrinkage = 1 / (*shrinkage_se * *shrinkage_se);
    for (Size round = 1;; round++) {
        fit.rebuild();
        Mask regress = round >= FIRST_POWER_ROUND || !power_ages ? everywhere() : warm;
        for (Size c = 0; c < fit.cohorts(); c++) fit.pull(c) = fit.precision(c) = splat(0);
        for (Size a = 0, row = 0; a <= stock.oldest; a++) {
            for (; row < series && Series(layout, row).age == a; row++) {
                Series s(layout, row);
                if (!s.repeats)
                    fit.fill_available(a, timing[2 * s.position], timing[2 * s.position + 1]);
                if (a < power_ages) fit.add_power(s, regress, prior[s.position]);
                else fit.add_proportional(s, plateau[s.position], prior[s.position]);
            }
            fit.fade(a);
        }
        if (round == 1) {
            for (Size a = 0; a < ages; a++) {
                Mask blind = a <= stock.oldest ? fit.precision(stock.last + stock.oldest - a) == 0
                                               : nowhere();
                untuned[a] = select(blind, 1, 0);
            }
        }
        for (Size c = 0; c < fit.cohorts(); c++)
            fit.shrink_to_f(c, shrinkage_years, shrinkage_ages, shrinkage);
        for (Size a = 0; a < shrunk_ages; a++) fit.shrink_to_population(a, taper);

        Real moved = splat(0);
        Mask informed = everywhere();
        for (Size c = 0; c < fit.cohorts(); c++) {
            informed = informed & !(fit.precision(c) == 0);
            moved = max(moved, abs(fit.pull(c) /= fit.precision(c)));
        }
        stock.determined = stock.determined & informed;
        count += select(active, 1, 0);
        active = active & informed & ((moved > tolerance) | !regress);
        if (round == max_iterations || !any(active)) break;
        for (Size c = 0; c < fit.cohorts(); c++) fit.left(c) *= select(active, exp(fit.pull(c)), 1);
    }
    stock.fish_plus_group();
    *status =
        stock.write(select(active, NOT_CONVERGED, SOLVED), numbers, fishing_mortality, survivors);
    *iterations = count;
    tuning.write(skip, catchability, index_sd, residuals);
    for (Size s = 0; s < series; s++)
        catchability_power[s] = select(tuning.total_weight(s) > 0, tuning.extra(s), not_a_number());
}

}  // namespace gpumse::assessment
