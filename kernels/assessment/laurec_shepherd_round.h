// One round of the Laurec-Shepherd tuning: a VPA, and what the indices then make of its last year.
//
// Since F / C is 1 over the year's mean numbers, the unknown at each age is the log of those mean
// numbers in the last year. That is the usual iteration on log F, and also holds for a zero catch.
//
// Once centred, a series holds its past residuals about a reference VPA, and keeps their sums. Any
// other VPA then costs one product for each index value, and loses no digits if it is near.
#pragma once
#include "assessment/tuning.h"

namespace gpumse::assessment {

constexpr real LOG_MIN_TUNED_F = -9.210340371976182;  // of 1e-4
constexpr real LOG_MAX_TUNED_F = 1.6094379124341003;  // of 5
constexpr real MIN_VARIANCE = 1e-6;

struct LaurecShepherd {
    Cohorts& stock;
    const Tuning& tuning;
    Scratch work;
    Size first, mean_ages, selection_years;
    Real ratio;
    In initial_f;

    FN Size past() const { return tuning.span - 1; }

    FN Real& level(Size a) const { return work[5 * a]; }
    FN Real& proposal(Size a) const { return work[5 * a + 1]; }
    FN Real& prediction(Size a) const { return work[5 * a + 2]; }  // the series' weighted mean
    FN Real& precision(Size a) const { return work[5 * a + 3]; }
    FN Real& log_catch(Size a) const { return work[5 * a + 4]; }  // the oldest age's, if it is 0

    FN Row row(Size which) const { return {work, 5 * stock.oldest + which * past()}; }
    FN Row log_means(Size a) const { return row(2 * a); }
    FN Row reference(Size a) const { return row(2 * a + 1); }
    FN Row spare() const { return row(2 * stock.oldest); }

    FN Real& inverse_freedom(Size s) const { return tuning.extra(s, 0); }
    FN Real& reference_log_q(Size s) const { return tuning.extra(s, 1); }
    FN Real& reference_squares(Size s) const { return tuning.extra(s, 2); }
    FN Real& say(Size s) const { return tuning.extra(s, 3); }  // its weight in the prediction

    FN Mask is_fished(Size a) const { return stock.caught(stock.last, a) > 0; }
    FN Mask is_tuned(Size a) const { return precision(a) > 0; }
    FN Mask is_capped(Size a) const { return is_tuned(a) & (proposal(a) != prediction(a)); }
    FN Real level_at(Size a, Real f) const { return log_catch(a) - quick_log(f); }
    FN Real predicted_by(Size s) const { return tuning.values(s)[past()] - tuning.log_q(s); }

    FN Real within_bounds(Size a, Real free) const {
        Real held = clip(free, log_catch(a) - LOG_MAX_TUNED_F, log_catch(a) - LOG_MIN_TUNED_F);
        return select(is_fished(a), held, free);
    }

    // A series needs two past values. Its prior comes to include the weight of its last value.
    FN void admit() const {
        Real total = splat(0), count = splat(0), inverse = splat(0);
        FOR_RUNS(run, tuning) {
            if (run.has_new_weights) {
                total = sum_of(run.weights, past());
                inverse = total / (total * total - dot(run.weights, run.weights, past()));
                count = count_positive(run.weights, past());
            }
            for (Size s = run.begin; s < run.end; s++) {
                tuning.admit(s, count > 1, total);
                tuning.prior(s) *= run.weights[past()];
                inverse_freedom(s) = select(count > 1, inverse, 0);
                reference_log_q(s) = splat(0);
            }
        }
        for (Size a = 0; a < stock.oldest; a++) {
            Real oldest = stock.caught(stock.last, stock.oldest);
            log_catch(a) = quick_log(select(is_fished(a), stock.caught(stock.last, a), oldest));
            for (Size t = 0; t < past(); t++) reference(a)[t] = splat(0);
        }
    }

    // The VPA, from the last year back to the tuning year `until`.
    SELDOM_FN void sweep(Size until) const {
        for (Size a = 0; a < stock.oldest; a++) stock.n(stock.last, a) = exp(level(a));
        for (Size a = 0; a < stock.oldest; a++) {
            stock.f(stock.last, a) = stock.caught(stock.last, a) / stock.n(stock.last, a);
            stock.n(stock.last, a) /= mean_alive(stock.z(stock.last, a));
        }
        stock.fish_oldest(stock.last, mean_ages, ratio);
        for (Size t = past() - 1, y = stock.last - 1; t >= until; t--, y--) {
            stock.undo_year(y, stock.oldest);
            stock.fish_oldest(y, mean_ages, ratio);
            for (Size a = 0; a < stock.oldest; a++) log_means(a)[t] = mean_numbers(y, a);
        }
        for (Size a = 0; a < stock.oldest; a++)
            for (Size t = until; t < past(); t++) log_means(a)[t] = quick_log(log_means(a)[t]);
    }

    // C / F, to which deaths / Z is equal unless Pope's approximation has met a catch.
    FN Real mean_numbers(Size y, Size a) const {
        if (!stock.pope) return stock.deaths(y, a) / stock.z(y, a);
        Mask fished = stock.caught(y, a) > 0;
        return select(fished, stock.caught(y, a), stock.deaths(y, a)) /
               select(fished, stock.f(y, a), stock.m(y, a));
    }

    // Makes the present VPA the reference in the chosen lanes, and changes no bit in the others.
    SELDOM_FN void centre(Mask chosen) const {
        Row shift = spare();
        FOR_RUNS(run, tuning) {
            Size a = tuning[run.begin].age;
            Real shift_sum = sum_over(past(), [&](Size t, Real sum) {
                shift[t] = select(chosen, log_means(a)[t] - reference(a)[t], 0);
                return fma(run.weights[t], shift[t], sum);
            });
            for (Size s = run.begin; s < run.end; s++) {
                Real sum = select(chosen, tuning.weighted_sum(s), 0);
                Real mean = (sum - shift_sum) * tuning.inverse_weight(s);
                Row values = tuning.values(s);
                reference_squares(s) = sum_over(past(), [&](Size t, Real squares) {
                    Real residual = values[t] -= shift[t] + mean;
                    return fma(run.weights[t] * residual, residual, squares);
                });
                tuning.weighted_sum(s) -= sum;
                reference_log_q(s) += mean;
            }
        }
        for (Size a = 0; a < stock.oldest; a++) {
            for (Size t = 0; t < past(); t++)
                reference(a)[t] = select(chosen, log_means(a)[t], reference(a)[t]);
        }
    }

    // Each series' past catchability and its variance, and so each age's prediction. The VPA
    // `is_shifted` unless it is the reference in every lane that matters.
    SELDOM_FN void predict(bool is_shifted) const {
        for (Size a = 0; a < stock.oldest; a++) prediction(a) = precision(a) = splat(0);
        Row weighted = spare();
        FOR_RUNS(run, tuning) {
            Size a = tuning[run.begin].age;
            Real sum = splat(0), squares = splat(0);
            for (Size t = 0; t < past() && is_shifted; t++) {
                Real shift = log_means(a)[t] - reference(a)[t];
                weighted[t] = run.weights[t] * shift;
                sum += weighted[t];
                squares = fma(weighted[t], shift, squares);
            }
            for (Size s = run.begin; s < run.end; s++)
                say(s) = is_shifted ? dot(tuning.values(s), weighted, past()) : splat(0);
            Real pull = prediction(a), total = precision(a);
            for (Size s = run.begin; s < run.end; s++) {
                Real mean = sum * tuning.inverse_weight(s), cross = say(s);
                Real spread = fma(cross, -2, reference_squares(s) + fma(-mean, sum, squares));
                tuning.log_q(s) = reference_log_q(s) - mean;
                tuning.variance(s) = max(MIN_VARIANCE, spread * inverse_freedom(s));
                say(s) = tuning.prior(s) / tuning.variance(s);
                pull = fma(say(s), predicted_by(s), pull);
                total += say(s);
            }
            prediction(a) = pull;
            precision(a) = total;
        }
        for (Size a = 0; a < stock.oldest; a++) prediction(a) /= precision(a);
    }

    FN Mask has_untuned_age() const {
        Mask found = nowhere();
        for (Size a = 0; a < stock.oldest; a++) found = found | !is_tuned(a);
        return found;
    }

    FN RecentSelection selection() const {
        RecentSelection recent(stock, selection_years);
        for (Size a = 0; a < stock.oldest; a++) recent.add(a, is_tuned(a));
        return recent;
    }

    // Fills the proposals, and returns the largest move.
    SELDOM_FN Real propose() const {
        for (Size a = 0; a < stock.oldest; a++) proposal(a) = within_bounds(a, prediction(a));
        if (any(has_untuned_age())) {
            RecentSelection recent = selection();
            for (Size a = 0; a < stock.oldest; a++) {
                Real guess = level_at(a, recent.last_f(a, initial_f[a]));
                proposal(a) = select(is_tuned(a), proposal(a), guess);
            }
        }
        Real moved = splat(0);
        for (Size a = 0; a < stock.oldest; a++) moved = max(moved, abs(proposal(a) - level(a)));
        return moved;
    }

    FN void advance(Mask chosen) const {
        for (Size a = 0; a < stock.oldest; a++) level(a) = select(chosen, proposal(a), level(a));
    }

    FN void keep_residuals() const {
        FOR_RUNS(run, tuning) {
            Size a = tuning[run.begin].age;
            for (Size s = run.begin; s < run.end; s++) {
                Real mean = tuning.log_q(s) - reference_log_q(s);
                for (Size t = 0; t < past(); t++) {
                    Real shift = log_means(a)[t] - reference(a)[t];
                    tuning.keep_residual(s, t, run.weights[t], tuning.values(s)[t] - shift - mean);
                }
                tuning.keep_residual(s, past(), run.weights[past()], predicted_by(s) - level(a));
            }
        }
    }
};

}  // namespace gpumse::assessment
