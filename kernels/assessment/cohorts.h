// Cohorts rebuilt from their catches: what every VPA shares.
//
// Ages and years are run-time sizes and the table lives in scratch, so each method compiles once.
#pragma once
#include "core/elementary.h"
#include "population/plus_group.h"

namespace gpumse::assessment {

FN Mask is_positive(Real x) { return (x > 0) & (x < infinity()); }
FN Mask is_amount(Real x) { return (x >= 0) & (x < infinity()); }

// The mean share alive while a mortality z acts. It has no branch and no slopes, unlike
// population::season_survival, whose mean survival differs from it in the last bits.
FN Real mean_alive(Real z) {
    z = max(EPSILON, z);
    return decay(z).dying / z;
}

// The survivors of a catch that was taken at a known F.
FN Real survivors_at(Real caught, Real f, Real m) {
    Decay year = decay(f + m);
    return caught * (f + m) * year.surviving / (f * year.dying);
}

// Halley's step on F (e^Z - 1) - c Z, where c is the catch per survivor and growth is e^Z - 1.
FN Real catch_equation_step(Real f, Real m, Real c, Real growth) {
    Real factor = 1 + growth, miss = fma(c, f + m, -f * growth), slope = fma(f, factor, growth - c);
    Real half_curve = factor * fma(f, real(0.5), 1);
    return miss * slope / max(TINY, fma(miss, half_curve, slope * slope));
}

struct Cohorts {
    Scratch cells;
    Size years, ages, plus_group, pope, last, oldest;
    Mask determined;  // false where the data cannot fix every cohort

    FN Cohorts(Scratch cells, Size years, Size ages, Size plus_group, Size pope)
        : cells(cells),
          years(years),
          ages(ages),
          plus_group(plus_group),
          pope(pope),
          last(years - 1),
          oldest(ages - (plus_group == population::NO_PLUS_GROUP ? 1 : 2)),
          determined(everywhere()) {}

    FN Real& cell(Size y, Size a, Size field) const { return cells[(y * ages + a) * 5 + field]; }
    FN Real& caught(Size y, Size a) const { return cell(y, a, 0); }
    FN Real& m(Size y, Size a) const { return cell(y, a, 1); }
    FN Real& half_growth(Size y, Size a) const { return cell(y, a, 2); }  // e^(M/2) - 1
    FN Real& n(Size y, Size a) const { return cell(y, a, 3); }
    FN Real& f(Size y, Size a) const { return cell(y, a, 4); }
    FN Real z(Size y, Size a) const { return f(y, a) + m(y, a); }

    // Of the year being solved: each age's catch per survivor, and e^Z - 1.
    FN Real& per_survivor(Size a) const { return cell(years, 0, 2 * a); }
    FN Real& growth(Size a) const { return cell(years, 0, 2 * a + 1); }

    FN void read(In catch_numbers, In natural_mortality, Real stand_in) {
        // A loop that only copies keeps many slow loads in flight.
        for (Size row = 0; row < years * ages; row++) {
            caught(0, row) = catch_numbers[row];
            m(0, row) = natural_mortality[row];
        }
        for (Size y = 0; y < years; y++) {
            caught(y, oldest) = select(caught(y, oldest) == 0, stand_in, caught(y, oldest));
            determined = determined & (caught(y, oldest) > 0);
            for (Size a = 0; a < ages; a++) {
                determined = determined & is_amount(caught(y, a)) & is_amount(m(y, a));
                half_growth(y, a) = -decay(real(-0.5) * m(y, a)).dying;
            }
        }
    }

    FN void approximate(Size y, Size a) const {
        Real half = half_growth(y, a), root = 1 + half, x = caught(y, a) / (n(y, a) * root);
        Real rounded_off = select(x < real(0.5), x - ((1 + x) - 1), 0);
        f(y, a) = log_of_normal(1 + x) + rounded_off;
        growth(a) = fma(root * root, x, half * (2 + half));
        per_survivor(a) = x * root;
    }

    FN Real correction(Size y, Size a) const {
        return catch_equation_step(f(y, a), m(y, a), per_survivor(a), growth(a));
    }

    FN void correct(Size y, Size a, Real step) const {
        f(y, a) += step;
        growth(a) = fma(-1 - growth(a), decay(-step).dying, growth(a));
    }

    // After one correction the next is nearly always so small that it needs no exponential.
    FN void settle(Size y, Size a) const {
        constexpr real SMALL = DOUBLE ? 1e-5 : 3e-3;  // the error left is about its cube
        Real step = correction(y, a);
        for (int round = 0; round < 8 && any(abs(step) > SMALL); round++) {
            correct(y, a, select(abs(step) > SMALL, step, 0));
            step = correction(y, a);
        }
        f(y, a) += step;
        growth(a) = fma((1 + growth(a)) * step, fma(step, real(0.5), 1), growth(a));
    }

    // Turns the survivors held in N at the youngest `count` ages into F and N. Pope's
    // approximation starts the exact solve. A loop for each stage lets the ages overlap on a CPU.
    FN void undo_year(Size y, Size count) const {
        for (Size a = 0; a < count; a++) approximate(y, a);
        if (!pope) {
            for (Size a = 0; a < count; a++) correct(y, a, correction(y, a));
            for (Size a = 0; a < count; a++) settle(y, a);
        }
        for (Size a = 0; a < count; a++) n(y, a) = fma(n(y, a), growth(a), n(y, a));
    }

    // Every age below the oldest, from the year after.
    FN void step_back(Size y) const {
        for (Size a = 0; a < oldest; a++) n(y, a) = n(y + 1, a + 1);
        undo_year(y, oldest);
    }

    // N from the catch and a known F.
    FN void fish(Size y, Size a, Real rate) const {
        Real total = rate + m(y, a);
        bool lives_out = plus_group == population::LIFETIME && a > oldest;
        Real dying = lives_out ? splat(1) : decay(total).dying;
        f(y, a) = rate;
        n(y, a) = caught(y, a) * total / (rate * dying);
    }

    // F at the oldest true age is a ratio of the mean F of the ages just below it.
    FN void fish_oldest(Size y, Size mean_ages, Real ratio) const {
        Real sum = splat(0);
        for (Size a = oldest - mean_ages; a < oldest; a++) sum += f(y, a);
        fish(y, oldest, sum * (ratio / real(mean_ages)));
    }

    // The years before `after`, down to `first`.
    FN void sweep(Size after, Size first, Size mean_ages, Real ratio) const {
        for (Size y = after - 1; y >= first; y--) {
            step_back(y);
            fish_oldest(y, mean_ages, ratio);
        }
    }

    // The plus group shares the F of the oldest true age.
    FN void fish_plus_group() const {
        for (Size y = 0; y < years && oldest + 1 < ages; y++) fish(y, oldest + 1, f(y, oldest));
    }

    // Writes the stock, and returns `status` unless something worse is wrong.
    FN Real write(Real status, Out numbers, Out fishing_mortality, Out survivors) {
        for (Size y = 0; y < years; y++) determined = determined & !(f(y, oldest) == 0);
        Real unknown = select(determined, 0, not_a_number()), sum = splat(0);
        for (Size y = 0; y < years; y++) {
            for (Size a = 0; a < ages; a++) {
                numbers[y * ages + a] = n(y, a) + unknown;
                fishing_mortality[y * ages + a] = f(y, a) + unknown;
                sum += n(y, a) + f(y, a);
            }
        }
        Real arriving = unknown;
        for (Size a = 0; a < ages; a++) {
            Real leaving = n(last, a) * decay(z(last, a)).surviving + unknown;
            bool stays = a > oldest && plus_group == population::ACCUMULATING;
            survivors[a] = stays ? arriving + leaving : arriving;
            arriving = leaving;
        }
        return select(determined, select(is_amount(sum), status, NOT_CONVERGED), CLOSED);
    }
};

}  // namespace gpumse::assessment
