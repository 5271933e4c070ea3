// Rows of numbers in scratch, and sums along them.
#pragma once
#include "core/lanes.h"

namespace gpumse::assessment {

// Counts years, ages and series. A limit that a user may set at will must be a long long.
using Size = SmallSize;

FN Size lesser(Size a, Size b) { return a < b ? a : b; }

struct Row {
    Scratch rows;
    Size from;
    FN Real& operator[](Size t) const { return rows[from + t]; }
    FN Real operator()(Size t) const { return rows[from + t]; }  // to stand in for a function
    FN Row after(Size count) const { return {rows, from + count}; }
};

// The sum to which `add(t, sum)` adds each term. Even and odd terms are kept apart, to halve the
// chain of dependent steps. Leading terms of 0 still change no bit.
template <class Add>
FN Real sum_over(Size count, Add add) {
    Real even = splat(0), odd = splat(0);
    for (Size t = 1; t < count; t += 2) {
        even = add(t - 1, even);
        odd = add(t, odd);
    }
    return (count & 1 ? add(count - 1, even) : even) + odd;
}

FN Real sum_of(Row terms, Size count) {
    return sum_over(count, [&](Size t, Real sum) { return sum + terms[t]; });
}

FN Real dot(Row a, Row b, Size count) {
    return sum_over(count, [&](Size t, Real sum) { return fma(a[t], b[t], sum); });
}

FN void add_multiple(Row sums, Real factor, Row terms, Size count) {
    for (Size t = 0; t < count; t++) sums[t] = fma(factor, terms[t], sums[t]);
}

// Returns a sum where it is due, and there starts it again.
FN Real take(Real& sum, Mask due) {
    Real taken = select(due, sum, 0);
    sum = select(due, 0, sum);
    return taken;
}

FN Real count_positive(Row terms, Size count) {
    Real found = splat(0);
    for (Size t = 0; t < count; t++) found += select(terms[t] > 0, 1, 0);
    return found;
}

}  // namespace gpumse::assessment
