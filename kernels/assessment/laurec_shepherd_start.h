// Where the Laurec-Shepherd tuning starts, from what an earlier fit has kept.
//
// That fit's catchabilities predict the new last year, and its VPA serves for the older years in
// two cheap rehearsals. The first full round then nearly always ends the fit. Nothing here needs
// the earlier fit to be of the same data: one that is not is only a poorer start.
#pragma once
#include "assessment/laurec_shepherd_linear.h"

namespace gpumse::assessment {

constexpr real PREDICTION_REACH = 1.5;  // in a log, from the earlier fit's last year
constexpr Size SOLVED_YEARS = 3;        // before the last; they change too much for slopes
constexpr real LEAST_REVISION = 0.1;    // as a multiple of the earlier mean numbers

struct EarlierFit {
    In n, f, catchability, index_sd;
    Real status;
    Size years, series;
    Size shift;  // its row for the first year of the present catches
};

struct WarmStart {
    const LaurecShepherd& fit;
    LinearRounds& linear;
    const Cohorts& stock;
    const Tuning& tuning;
    const EarlierFit& earlier;
    Scratch work;

    // N in the first solved year: as the earlier fit had it, and as last carried back.
    FN Real& earlier_n(Size a) const { return work[2 * a]; }
    FN Real& carried_n(Size a) const { return work[2 * a + 1]; }

    // How many tuning years are taken from the earlier fit.
    FN Size adopted() const { return fit.past() > SOLVED_YEARS ? fit.past() - SOLVED_YEARS : 0; }
    FN Size earlier_row(Size t) const { return (fit.first + t + earlier.shift) * stock.ages; }

    FN void guess_levels() const {
        for (Size a = 0; a < stock.oldest; a++) fit.prediction(a) = fit.precision(a) = splat(0);
        for (Size s = 0; s < tuning.usable && earlier.series; s++) {
            Size position = tuning[s].position, a = tuning[s].age;
            Real sd = earlier.index_sd[position];
            Mask is_known = (earlier.status == SOLVED) & (sd > 0);
            Real say = select(is_known, tuning.prior(s) / (sd * sd), 0);
            tuning.log_q(s) = quick_log(earlier.catchability[position]);
            fit.prediction(a) = fma(say, fit.predicted_by(s), fit.prediction(a));
            fit.precision(a) += say;
        }
        for (Size a = 0; a < stock.oldest; a++) {
            Size last = (earlier.years - 1) * stock.ages + a;
            Real same = fit.level_at(a, warm_f(earlier.f[last], earlier.status, fit.initial_f[a]));
            // Without a catch, an F says nothing of the numbers.
            Mask by_n = (earlier.status == SOLVED) & !fit.is_fished(a);
            if (any(by_n)) same = select(by_n, quick_log(earlier.n[last]), same);
            Real predicted = fit.prediction(a) / fit.precision(a);
            Mask is_near = abs(predicted - same) < PREDICTION_REACH;
            fit.level(a) = select(is_near, fit.within_bounds(a, predicted), same);
        }
    }

    FN void measure_changes() const {
        for (Size a = 1; a <= stock.oldest; a++) {
            Real n = stock.n(fit.first + adopted(), a);
            linear.change(a) = (n - carried_n(a)) / earlier_n(a);
            carried_n(a) = n;
        }
    }

    // Leaves a year's earlier F in the stock, and its mean numbers in the place of their logs.
    FN void adopt_year(Size t) const {
        Size y = fit.first + t, from = earlier_row(t);
        Amounts means;
        for (Size a = 0; a < stock.oldest; a++) {
            stock.f(y, a) = earlier.f[from + a];
            means.add(fit.log_means(a)[t] = stock.caught(y, a) / stock.f(y, a));
        }
        stock.f(y, stock.oldest) = earlier.f[from + stock.oldest];
        if (!any(!means.are_positive())) return;
        for (Size a = 0; a < stock.oldest; a++) {
            Real& mean = fit.log_means(a)[t];
            mean = select(is_positive(mean), mean, earlier.n[from + a] * mean_alive(stock.z(y, a)));
        }
    }

    // The older years as the solved ones revise them. Numbers are far nearer linear in their
    // survivors than their logs are.
    FN void adopt() const {
        for (Size a = 0, t = adopted() - 1; a < stock.oldest; a++) {
            Real z = earlier.f[earlier_row(t) + a] + stock.m(fit.first + t, a);
            earlier_n(a + 1) = earlier.n[earlier_row(t) + a] * decay(z).surviving;
            carried_n(a + 1) = earlier_n(a + 1);
        }
        measure_changes();
        for (Size t = adopted() - 1; t >= 0; t--) {
            adopt_year(t);
            linear.differentiate_year(t);
            linear.carry_back(t, [&](Size a, Real older) {
                Real revision = max(fma(linear.rises(a)[t], older, 1), LEAST_REVISION);
                fit.log_means(a)[t] = quick_log(fit.log_means(a)[t] * revision);
                linear.rises(a)[t] /= revision;
            });
        }
    }

    // A second revision is so small that two terms give its log.
    FN void revise() const {
        measure_changes();
        for (Size t = adopted() - 1; t >= 0; t--) {
            linear.carry_back(t, [&](Size a, Real older) {
                Real rise = linear.rises(a)[t] * older;
                fit.log_means(a)[t] = fma(rise, fma(rise, real(-0.5), 1), fit.log_means(a)[t]);
            });
        }
    }

    // Returns the lanes that were rehearsed, and so have been centred.
    FN Mask rehearse(real tolerance) const {
        Size missing_years = stock.years - (earlier.years - earlier.shift);
        if (earlier.shift < 0 || missing_years > SOLVED_YEARS + 1) return nowhere();
        Mask warm = stock.determined & (earlier.status == SOLVED);
        for (int pass = 0; pass < 2 && any(warm); pass++) {
            bool is_first = pass == 0;
            fit.sweep(adopted());
            if (adopted()) is_first ? adopt() : revise();
            if (is_first) fit.centre(warm);
            fit.predict(!is_first);
            Real moved = fit.propose();
            if (is_first) linear.differentiate(adopted());
            Mask is_near = warm & (moved < PREDICTION_REACH);
            linear.improve(is_near, moved, tolerance);
            fit.advance(is_near);
        }
        return warm;
    }
};

}  // namespace gpumse::assessment
