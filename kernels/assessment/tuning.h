// Abundance indices over the tuning years: what every tuned VPA shares.
#pragma once
#include "assessment/cohorts.h"

namespace gpumse::assessment {

// The log of the mean numbers between two times of the year.
FN Real log_available(Real n, Real z, Real start, Real end) {
    return fma(-start, z, log_of_normal(n * mean_alive((end - start) * z)));
}

// F from an earlier fit where that succeeded, and otherwise a guess.
FN Real warm_f(Real earlier, Real earlier_status, Real guess) {
    return select((earlier_status == SOLVED) & is_positive(earlier), earlier, guess);
}

// The F of an age that no index reaches: it keeps the ratio to the tuned ages' F that it had in
// the `count` years before the last. Add every true age below the oldest, and then ask.
struct RecentSelection {
    const Cohorts& stock;
    Size count;
    Real tuned_now, tuned_before;

    FN RecentSelection(const Cohorts& stock, Size count)
        : stock(stock), count(count), tuned_now(splat(0)), tuned_before(splat(0)) {}

    FN Real before(Size a) const {
        Real sum = splat(0);
        for (Size y = stock.last - count; y < stock.last; y++) sum += stock.f(y, a);
        return sum;
    }

    FN void add(Size a, Mask tuned) {
        tuned_now += select(tuned, stock.f(stock.last, a), 0);
        tuned_before += select(tuned, before(a), 0);
    }

    // The guess stands where those years show no such ratio.
    FN Real last_f(Size a, Real guess) const {
        Real f = before(a) * (tuned_now / tuned_before);
        return select(is_positive(f), f, guess);
    }
};

// One row of the layout. Rows are sorted by age and timing, so that neighbours can share work.
struct Series {
    int position, age;
    int repeats;  // whether the row before has the same age and timing
    FN Series(const int* layout, Size row)
        : position(layout[3 * row]), age(layout[3 * row + 1]), repeats(layout[3 * row + 2]) {}
};

// A missing value has weight 0, so that no sum needs a mask.
struct Tuning {
    Scratch rows;
    Size series, span, kept, length;

    // Residuals are kept only if `residual_years` is not 0.
    FN Tuning(Scratch rows, Size series, Size span, Size residual_years)
        : rows(rows),
          series(series),
          span(span),
          kept(residual_years),
          length(4 + span * (residual_years ? 3 : 2)) {}

    FN Real& total_weight(Size s) const { return rows[s * length]; }  // 0 for a series left out
    FN Real& log_q(Size s) const { return rows[s * length + 1]; }
    FN Real& variance(Size s) const { return rows[s * length + 2]; }
    FN Real& extra(Size s) const { return rows[s * length + 3]; }  // the method's own
    FN Real& value(Size s, Size t) const { return rows[s * length + 4 + t]; }
    FN Real& weight(Size s, Size t) const { return rows[s * length + 4 + span + t]; }
    FN Real& residual(Size s, Size t) const { return rows[s * length + 4 + 2 * span + t]; }

    // Takes the tuning years, which begin at index year `skip`. Logs leave zeros out.
    FN void read(In index, In year_weight, In value_weight, In prior, Size weighted_series,
                 Size index_years, Size skip, bool logs) const {
        Size held = index_years - skip < span ? index_years - skip : span;
        // A loop that only copies keeps many slow loads in flight.
        for (Size s = 0; s < series; s++) {
            for (Size t = 0; t < held; t++) value(s, t) = index[s * index_years + skip + t];
            for (Size t = held; t < span; t++) value(s, t) = not_a_number();
        }
        for (Size s = 0; s < series; s++) {
            Mask wanted = prior[s] > 0;
            for (Size t = 0; t < span; t++) {
                Real x = value(s, t), w = year_weight[t];
                if (weighted_series && t < held) w *= value_weight[s * index_years + skip + t];
                Mask used = wanted & (w > 0) & (logs ? is_positive(x) : is_amount(x));
                value(s, t) = select(used, logs ? log_of_normal(x) : x, 0);
                weight(s, t) = select(used, w, 0);
            }
        }
    }

    FN Real sum_of_weights(Size s, Size count) const {
        Real sum = splat(0);
        for (Size t = 0; t < count; t++) sum += weight(s, t);
        return sum;
    }

    // Leaves a series out, except in the lanes where it is usable.
    FN void admit(Size s, Mask usable, Real total) const {
        total_weight(s) = select(usable, total, 0);
        if (!any(!usable)) return;
        for (Size t = 0; t < span; t++) weight(s, t) = select(usable, weight(s, t), 0);
    }

    FN void write(Size skip, Out catchability, Out index_sd, Out residuals) const {
        for (Size s = 0; s < series; s++) {
            Mask used = total_weight(s) > 0;
            catchability[s] = select(used, exp(log_q(s)), not_a_number());
            index_sd[s] = select(used, sqrt(variance(s)), not_a_number());
            for (Size year = 0; year < kept; year++) {
                Size t = year - skip;
                Real r = not_a_number();
                if (t >= 0 && t < span) r = select(weight(s, t) > 0, residual(s, t), r);
                residuals[s * kept + year] = r;
            }
        }
    }
};

}  // namespace gpumse::assessment
