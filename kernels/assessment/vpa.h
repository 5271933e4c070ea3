// The untuned VPA.
#pragma once
#include "assessment/cohorts.h"

namespace gpumse::assessment {

// Mirrors OLDEST_RULES in Python.
constexpr Size MEAN_OF_YOUNGER = 0, GIVEN_F = 1, LINKED_TO_PLUS_GROUP = 2;

// The F at which the oldest true age and the plus group leave next year's plus group.
// Newton's method on the log of their survivors, which is concave and falling in log F.
FN Real linked_f(const Cohorts& stock, Size y) {
    Size plus = stock.oldest + 1;
    Real target = stock.n(y + 1, plus);
    Real f = log(1 + (stock.caught(y, plus - 1) + stock.caught(y, plus)) / target);
    for (int round = 0; round < 12; round++) {
        Real left = splat(0), fall = splat(0);
        for (Size a = stock.oldest; a <= plus; a++) {
            Real m = stock.m(y, a), survivors = survivors_at(stock.caught(y, a), f, m);
            left += survivors;
            fall += survivors * (m / (f + m) + f / decay(f + m).dying);
        }
        f *= exp(log(left / target) * left / fall);
    }
    return f;
}

FN void vpa(In catch_numbers, In natural_mortality, In stand_in, In terminal_f, In oldest_f,
            In oldest_ratio, Size years, Size ages, Size plus_group, Size pope, Size mean_ages,
            Size oldest_rule, Out numbers, Out fishing_mortality, Out survivors, StatusOut status,
            Scratch cells) {
    Cohorts stock(cells, years, ages, plus_group, pope);
    stock.read(catch_numbers, natural_mortality, *stand_in);
    Size oldest = stock.oldest;
    for (Size a = 0; a < ages; a++) stock.fish(stock.last, a, terminal_f[a]);
    // Without a catch, a known F says nothing of a cohort's size.
    for (Size a = 0; a < oldest; a++)
        stock.determined = stock.determined & (stock.caught(stock.last, a) > 0);
    for (Size y = stock.last - 1; y >= 0; y--) {
        stock.undo_year(y, oldest);
        if (oldest_rule == MEAN_OF_YOUNGER) {
            stock.fish_oldest(y, mean_ages, *oldest_ratio);
        } else if (oldest_rule == GIVEN_F) {
            stock.fish(y, oldest, oldest_f[y]);
        } else {
            stock.determined = stock.determined & (stock.caught(y + 1, oldest + 1) > 0);
            stock.fish(y, oldest, linked_f(stock, y));
        }
        if (oldest + 1 < ages) stock.fish(y, oldest + 1, stock.f(y, oldest));
    }
    *status = stock.write(splat(SOLVED), numbers, fishing_mortality, survivors);
}

}  // namespace gpumse::assessment
