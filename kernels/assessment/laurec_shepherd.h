// The Laurec-Shepherd tuning.
//
// Since F / C is 1 over the year's mean numbers, the unknown at each age is the log of those mean
// numbers in the last year. That is the usual iteration on log F, and also holds for a zero catch.
#pragma once
#include "assessment/tuning.h"

namespace gpumse::assessment {

constexpr real MIN_TUNED_F = 1e-4, MAX_TUNED_F = 5, MIN_VARIANCE = 1e-6;

struct LaurecShepherd {
    Cohorts& stock;
    const Tuning& tuning;
    Scratch work;
    Size first;

    FN Real& level(Size a) const { return work[4 * a]; }
    FN Real& proposal(Size a) const { return work[4 * a + 1]; }
    FN Real& sum(Size a) const { return work[4 * a + 2]; }
    FN Real& precision(Size a) const { return work[4 * a + 3]; }
    FN Real& log_mean(Size t) const { return work[4 * stock.ages + t]; }
    FN Real& centre(Size s) const { return work[4 * stock.ages + tuning.span + s]; }

    // A series needs two past values. `extra` is 1 over its degrees of freedom.
    FN void admit(Series s) const {
        Real total = splat(0), squares = splat(0), count = splat(0);
        for (Size t = 0; t < tuning.span - 1; t++) {
            Real w = tuning.weight(s.position, t);
            total += w;
            squares = fma(w, w, squares);
            count += select(w > 0, 1, 0);
        }
        Mask usable = s.age < stock.oldest ? count > 1 : nowhere();
        tuning.admit(s.position, usable, total);
        tuning.extra(s.position) = select(usable, total / (total * total - squares), 0);
    }

    FN Real level_at(Size a, Real f) const {
        Real caught = stock.caught(stock.last, a);
        return log_of_normal(select(caught > 0, caught, stock.caught(stock.last, stock.oldest)) /
                             f);
    }

    FN void fill_last_year() const {
        for (Size a = 0; a < stock.oldest; a++) {
            Real mean = exp(level(a));
            stock.f(stock.last, a) = stock.caught(stock.last, a) / mean;
            stock.n(stock.last, a) = mean / mean_alive(stock.z(stock.last, a));
        }
    }

    FN void fill_log_means(Size a) const {
        for (Size t = 0; t < tuning.span - 1; t++) {
            Size y = first + t;
            Real mean = stock.caught(y, a) / stock.f(y, a);
            Mask unfished = stock.caught(y, a) == 0;
            if (any(unfished))
                mean = select(unfished, stock.n(y, a) * mean_alive(stock.m(y, a)), mean);
            log_mean(t) = log_of_normal(mean);
        }
    }

    // Past catchability, and what this series then makes of the last year. The sums are taken
    // about the first round's mean, so that later rounds need one pass and lose no precision.
    FN void predict(Series series, Real prior, bool opening) const {
        Size s = series.position, past = tuning.span - 1;
        Real inverse = 1 / max(TINY, tuning.total_weight(s)), off = splat(0), squares = splat(0);
        if (opening) {
            Real all = splat(0);
            for (Size t = 0; t < past; t++)
                all = fma(tuning.weight(s, t), tuning.value(s, t) - log_mean(t), all);
            centre(s) = all * inverse;
        }
        Real first_q = centre(s);
        for (Size t = 0; t < past; t++) {
            Real r = tuning.value(s, t) - log_mean(t) - first_q, part = tuning.weight(s, t) * r;
            off += part;
            squares = fma(part, r, squares);
        }
        Real log_q = fma(off, inverse, first_q);
        Real variance = max(MIN_VARIANCE, fma(-off, off * inverse, squares) * tuning.extra(s));
        Real w = prior * tuning.weight(s, past) / variance;
        Real r = tuning.value(s, past) - level(series.age) - log_q;
        sum(series.age) = fma(w, r, sum(series.age));
        precision(series.age) += w;
        tuning.log_q(s) = log_q;
        tuning.variance(s) = variance;
        if (!tuning.kept) return;
        for (Size t = 0; t < past; t++)
            tuning.residual(s, t) = tuning.value(s, t) - log_mean(t) - log_q;
        tuning.residual(s, past) = r;
    }

    FN void predict_all(const int* layout, In prior, bool opening) const {
        for (Size a = 0; a < stock.oldest; a++) sum(a) = precision(a) = splat(0);
        for (Size row = 0, filled = -1; row < tuning.series; row++) {
            Series series(layout, row);
            if (series.age >= stock.oldest) break;
            if (series.age != filled) fill_log_means(filled = series.age);
            predict(series, prior[series.position], opening);
        }
    }

    // Fills the proposals, and returns the largest move.
    FN Real propose(In initial_f, Size selection_years, Mask& capped) const {
        Real moved = splat(0);
        capped = nowhere();
        RecentSelection selection(stock, selection_years);
        for (Size a = 0; a < stock.oldest; a++) selection.add(a, precision(a) > 0);
        for (Size a = 0; a < stock.oldest; a++) {
            Mask tuned = precision(a) > 0, fished = stock.caught(stock.last, a) > 0;
            Real free = level(a) + sum(a) / precision(a);
            Real held =
                clip(free, level_at(a, splat(MAX_TUNED_F)), level_at(a, splat(MIN_TUNED_F)));
            capped = capped | (tuned & fished & (held != free));
            Real guess = level_at(a, selection.last_f(a, initial_f[a]));
            proposal(a) = select(tuned, select(fished, held, free), guess);
            moved = max(moved, abs(proposal(a) - level(a)));
        }
        return moved;
    }
};

FN void laurec_shepherd(In catch_numbers, In natural_mortality, In stand_in, In index,
                        In year_weight, In value_weight, In prior, const int* layout, In earlier_f,
                        StatusIn earlier_status, In initial_f, In oldest_ratio,
                        real tolerance, Size years, Size ages, Size series, Size span,
                        Size index_years, Size weighted_series, Size earlier_years, Size plus_group,
                        Size pope, Size first, Size skip, Size residual_years, Size max_iterations,
                        Size mean_ages, Size selection_years, Out numbers, Out fishing_mortality,
                        Out survivors, StatusOut status, Out iterations, Out untuned,
                        Out catchability, Out index_sd, Out residuals, Scratch cells,
                        Scratch values, Scratch work) {
    Cohorts stock(cells, years, ages, plus_group, pope);
    Tuning tuning(values, series, span, residual_years);
    LaurecShepherd fit{stock, tuning, work, first};
    stock.read(catch_numbers, natural_mortality, *stand_in);
    tuning.read(index, year_weight, value_weight, prior, weighted_series, index_years, skip, true);
    for (Size row = 0; row < series; row++) fit.admit(Series(layout, row));
    for (Size a = 0; a < stock.oldest; a++) {
        Real earlier = earlier_f[(earlier_years - 1) * ages + a];
        fit.level(a) = fit.level_at(a, warm_f(earlier, *earlier_status, initial_f[a]));
    }

    Mask active = stock.determined, capped;
    Real count = splat(0);
    for (Size round = 1;; round++) {
        fit.fill_last_year();
        stock.fish_oldest(stock.last, mean_ages, *oldest_ratio);
        stock.sweep(stock.last, first, mean_ages, *oldest_ratio);
        fit.predict_all(layout, prior, round == 1);
        count += select(active, 1, 0);
        active = active & (fit.propose(initial_f, selection_years, capped) > tolerance);
        if (round == max_iterations || !any(active)) break;
        for (Size a = 0; a < stock.oldest; a++)
            fit.level(a) = select(active, fit.proposal(a), fit.level(a));
    }
    stock.sweep(first, 0, mean_ages, *oldest_ratio);
    stock.fish_plus_group();

    Mask informed = nowhere();
    for (Size a = 0; a < ages; a++) {
        Mask guessed = a < stock.oldest ? fit.precision(a) == 0 : nowhere();
        if (a < stock.oldest) informed = informed | !guessed;
        stock.determined = stock.determined & !(guessed & (stock.caught(stock.last, a) == 0));
        untuned[a] = select(guessed, 1, 0);
    }
    stock.determined = stock.determined & informed;
    Real outcome = select(active, NOT_CONVERGED, select(capped, CAPPED, SOLVED));
    *status = stock.write(outcome, numbers, fishing_mortality, survivors);
    *iterations = count;
    tuning.write(skip, catchability, index_sd, residuals);
}

}  // namespace gpumse::assessment
