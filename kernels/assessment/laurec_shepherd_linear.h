// Linear rounds of the Laurec-Shepherd tuning: what the next rounds would propose, to first order.
//
// A change in the unknowns is carried back along each cohort by its slopes, with no log and no pass
// over the indices. These rounds only choose where the next full one begins, and cannot end a fit.
#pragma once
#include "assessment/laurec_shepherd_round.h"

namespace gpumse::assessment {

constexpr int MAX_LINEAR_ROUNDS = 12;
constexpr real LINEAR_REACH = 0.5;  // slopes are not trusted for a larger change in a log

// The mean share of the year that is left when a fish dies, 1 / (1 - e^-Z) - 1 / Z. It is within
// 0.2% up to a Z of 2.5, which is ample for a slope.
FN Real year_left(Real z) {
    z = min(z, 4);
    return fma(z, fma(z * z, real(-1.0 / 810), real(1.0 / 12)), real(0.5));
}

struct LinearRounds {
    const LaurecShepherd& fit;
    const Cohorts& stock;
    const Tuning& tuning;
    Scratch work;
    bool has_followers = false;  // untuned ages that keep their selection

    FN Real& step(Size a) const { return work[5 * a]; }
    FN Real& next_step(Size a) const { return work[5 * a + 1]; }
    FN Real& change(Size a) const { return work[5 * a + 2]; }   // in N, as a share of it
    FN Real& tuned(Size a) const { return work[5 * a + 3]; }    // 1 or 0
    FN Real& follows(Size a) const { return work[5 * a + 4]; }  // 1 or 0

    // By the log survivors of each tuning year, the slope of: the log mean numbers, minus F, and
    // the age's proposal.
    FN Row row(Size which) const { return {work, 5 * (stock.oldest + 1) + which * tuning.span}; }
    FN Row rises(Size a) const { return row(2 + 3 * a); }
    FN Row falls(Size a) const { return row(3 + 3 * a); }
    FN Row gains(Size a) const { return row(4 + 3 * a); }

    // The slope of the oldest true age's log N, by the fall in the sum of the Fs that set its F.
    FN Row to_oldest() const { return row(0); }
    // The slope of a follower's proposal, by the fall in the sum of the tuned ages' Fs.
    FN Row to_followers() const { return row(1); }

    FN void differentiate_year(Size t) const {
        Size y = fit.first + t, oldest = stock.oldest;
        bool is_exact = y == stock.last || !stock.pope;
        for (Size a = 0; a < oldest; a++) {
            Real f = stock.f(y, a), rise = 1 / fma(f, year_left(is_exact ? stock.z(y, a) : f), 1);
            rises(a)[t] = rise;
            falls(a)[t] = f * rise;
        }
        Real by_fall = 1 / stock.f(y, oldest) + year_left(stock.z(y, oldest)) - 1;
        to_oldest()[t] = by_fall * (fit.ratio / real(fit.mean_ages));
    }

    // A series' gain in one year is its weight times a line in its residual: the log mean moves its
    // catchability, and also the variance that sets its say.
    struct Line {
        Real level, slope;
        Row residuals;
        FN Real operator[](Size t) const { return fma(slope, residuals[t], level); }
    };

    FN Line gain_of(Size s, Real scale, Real prediction) const {
        Real share = fit.say(s) * scale, dissent = fit.predicted_by(s) - prediction;
        Real slope = 2 * share * dissent * fit.inverse_freedom(s) / tuning.variance(s);
        return {share * tuning.inverse_weight(s),
                select(tuning.variance(s) > MIN_VARIANCE, slope, 0), tuning.values(s)};
    }

    // The present VPA must be the reference.
    FN void differentiate_predictions() const {
        for (Size a = 0; a < stock.oldest; a++)
            for (Size t = 0; t < tuning.span; t++) gains(a)[t] = splat(0);
        FOR_RUNS(run, tuning) {
            Size a = tuning[run.begin].age;
            Mask is_free = fit.is_tuned(a) & !fit.is_capped(a);
            Real scale = select(is_free, 1 / fit.precision(a), 0);
            Real prediction = select(is_free, fit.prediction(a), 0);
            // Two series at a time halve the stores. An odd one is paired with a line of 0.
            for (Size s = run.begin; s < run.end; s += 2) {
                Line one = gain_of(s, scale, prediction), other{splat(0), splat(0), one.residuals};
                if (s + 1 < run.end) other = gain_of(s + 1, scale, prediction);
                for (Size t = 0; t < fit.past(); t++) {
                    Real weight = run.weights[t];
                    gains(a)[t] = fma(weight, other[t], fma(weight, one[t], gains(a)[t]));
                }
            }
        }
        for (Size a = 0; a < stock.oldest; a++)
            for (Size t = 0; t < fit.past(); t++) gains(a)[t] *= rises(a)[t];
    }

    FN void differentiate_selection() const {
        RecentSelection recent = fit.selection();
        Size from = fit.past() - fit.selection_years;
        for (Size a = 0; a < stock.oldest; a++) {
            Mask keeps = (!fit.is_tuned(a)) & is_positive(recent.by_ratio(a));
            tuned(a) = select(fit.is_tuned(a), 1, 0);
            follows(a) = select(keeps, 1, 0);
            for (Size t = from; t < fit.past(); t++)
                gains(a)[t] = select(keeps, falls(a)[t] / recent.before(a), gains(a)[t]);
        }
        for (Size t = from; t < fit.past(); t++) to_followers()[t] = -1 / recent.tuned_before;
        to_followers()[fit.past()] = 1 / recent.tuned_now;
    }

    // The tuning years before `from` already have their rises and falls.
    SELDOM_FN void differentiate(Size from) {
        for (Size t = from; t < tuning.span; t++) differentiate_year(t);
        differentiate_predictions();
        has_followers = fit.selection_years && any(fit.has_untuned_age());
        if (has_followers) differentiate_selection();
    }

    // Turns the changes of the year after `t` into its own, and calls `visit(age, the change in its
    // survivors)` on the way.
    template <class Visit>
    FN void carry_back(Size t, Visit visit) const {
        Real fall = splat(0);
        for (Size a = stock.oldest - fit.mean_ages; a < stock.oldest; a++)
            fall = fma(falls(a)[t], change(a + 1), fall);
        for (Size a = 0; a < stock.oldest; a++) {
            Real older = change(a + 1);
            change(a) = fma(-falls(a)[t], older, older);
            visit(a, older);
        }
        change(stock.oldest) = to_oldest()[t] * fall;
    }

    FN void fill_next_steps() const {
        for (Size a = 0; a < stock.oldest; a++) {
            change(a + 1) = step(a) / rises(a)[fit.past()];
            next_step(a) = fit.proposal(a) - fit.level(a);
        }
        Real followed = splat(0);
        for (Size t = fit.past(); t >= 0; t--) {
            bool selects = has_followers && t >= fit.past() - fit.selection_years;
            for (Size a = 0; a < stock.oldest && selects; a++)
                followed = fma(to_followers()[t], tuned(a) * falls(a)[t] * change(a + 1), followed);
            carry_back(t, [&](Size a, Real older) {
                next_step(a) = fma(gains(a)[t], older, next_step(a));
            });
        }
        for (Size a = 0; a < stock.oldest && has_followers; a++)
            next_step(a) += select(follows(a) > 0, followed, 0);
    }

    // Improves the proposals in the chosen lanes. The rounds end when they leave the reach, or gain
    // less than slopes can know: about the square of what the full round `moved`.
    SELDOM_FN void improve(Mask chosen, Real moved, real tolerance) const {
        Real enough = max(real(0.5) * moved * moved, tolerance);
        for (Size a = 0; a < stock.oldest; a++) step(a) = fit.proposal(a) - fit.level(a);
        Mask active = chosen;
        for (int round = 0; round < MAX_LINEAR_ROUNDS && any(active); round++) {
            fill_next_steps();
            Real gained = splat(0);
            for (Size a = 0; a < stock.oldest; a++) {
                active = active & (abs(next_step(a)) < LINEAR_REACH);
                gained = max(gained, abs(next_step(a) - step(a)));
            }
            for (Size a = 0; a < stock.oldest; a++) step(a) = select(active, next_step(a), step(a));
            active = active & (gained > enough);
        }
        for (Size a = 0; a < stock.oldest; a++) {
            Real aim = fit.level(a) + step(a);
            aim = select(fit.is_tuned(a), fit.within_bounds(a, aim), aim);
            fit.proposal(a) = select(chosen, aim, fit.proposal(a));
        }
    }
};

}  // namespace gpumse::assessment
