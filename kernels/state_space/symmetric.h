// Symmetric matrices in scratch, each as its lower triangle row by row.
#pragma once
#include "assessment/rows.h"
#include "core/elementary.h"

namespace gpumse::state_space {

using assessment::Row;
using assessment::Size;

FN constexpr Size triangle(Size n) { return n * (n + 1) / 2; }
FN constexpr Size cell(Size i, Size j) { return i > j ? triangle(i) + j : triangle(j) + i; }

// One row of a symmetric matrix, as a function of the column.
struct SymmetricRow {
    Row matrix;
    Size row;
    FN Real operator()(Size column) const { return matrix[cell(row, column)]; }
};
FN SymmetricRow row_of(Row matrix, Size row) { return {matrix, row}; }

FN void fill(Row row, Size count, Real value) {
    for (Size i = 0; i < count; i++) row[i] = value;
}

// `product` may be the same row as `vector`.
template <int N>
LARGE_FN void multiply(Row matrix, Row vector, Row product) {
    Real sums[N];
    UNROLL_WIDE for (int i = 0; i < N; i++) {
        Real own = vector[i], sum = matrix[triangle(i) + i] * own;
        UNROLL_WIDE for (int j = 0; j < i; j++) {
            Real entry = matrix[triangle(i) + j];
            sum = fma(entry, vector[j], sum);
            sums[j] = fma(entry, own, sums[j]);
        }
        sums[i] = sum;
    }
    UNROLL_WIDE for (int i = 0; i < N; i++) product[i] = sums[i];
}

// Adds to the first `count` sums the product of one row with each row of a matrix N wide.
template <int N>
LARGE_FN void add_products(Row vector, Row rows, Size count, Row sums) {
    Real held[N];
    UNROLL_WIDE for (int k = 0; k < N; k++) held[k] = vector[k];
    for (Size j = 0; j < count; j++) {
        Row other = rows.after(j * N);
        Real parts[2] = {sums[j], splat(0)};
        UNROLL_WIDE for (int k = 0; k < N; k++) parts[k & 1] = fma(held[k], other[k], parts[k & 1]);
        sums[j] = parts[0] + parts[1];
    }
}

// Sweeps some pivots in a row, as Gauss and Jordan would, and returns their product. All of them
// then update the rest of the matrix in one pass, since a pass is bound by its stores.
template <int PIVOTS>
FN Real sweep_pivots(Row matrix, Size n, Size first, Row spare, Mask& failed) {
    auto column = [&](int g) ALWAYS { return spare.after(g * n); };
    auto before_sweep = [&](int g) ALWAYS { return spare.after((PIVOTS + g) * n); };
    for (Size i = 0; i < n; i++)
        UNROLL_ALL for (int g = 0; g < PIVOTS; g++) column(g)[i] = matrix[cell(i, first + g)];
    Real product = splat(1), inverses[PIVOTS];
    UNROLL_ALL for (int g = 0; g < PIVOTS; g++) {
        Size k = first + g;
        Mask is_positive = column(g)[k] > 0;
        Real pivot = select(is_positive, column(g)[k], 1), factors[PIVOTS];
        failed = failed | !is_positive;
        product *= pivot;
        inverses[g] = 1 / pivot;
        UNROLL_ALL for (int h = 0; h < PIVOTS; h++) factors[h] = column(h)[k] * inverses[g];
        for (Size i = 0; i < n; i++) {
            Real entry = before_sweep(g)[i] = column(g)[i];
            UNROLL_ALL for (int h = 0; h < PIVOTS; h++)
                column(h)[i] = h == g ? entry * inverses[g] : fnma(factors[h], entry, column(h)[i]);
        }
        UNROLL_ALL for (int h = 0; h < PIVOTS; h++)
            column(h)[k] = h == g ? -inverses[g] : factors[h];
    }
    for (Size i = 0; i < n; i++) {
        if (i >= first && i < first + PIVOTS) continue;
        Row row = matrix.after(triangle(i));
        Real factors[PIVOTS];
        UNROLL_ALL for (int g = 0; g < PIVOTS; g++) factors[g] = before_sweep(g)[i] * inverses[g];
        for (Size j = 0; j <= i; j++) {
            Real entry = row[j];
            UNROLL_ALL for (int g = 0; g < PIVOTS; g++)
                entry = fnma(factors[g], before_sweep(g)[j], entry);
            row[j] = entry;
        }
    }
    for (Size i = 0; i < n; i++)
        UNROLL_ALL for (int g = 0; g < PIVOTS; g++) matrix[cell(i, first + g)] = column(g)[i];
    return product;
}

constexpr int PIVOTS_AT_ONCE = 3;

// Inverts in place, and returns the log of the determinant. Lanes that are not positive definite
// join `failed`. `spare` needs 2 n cells for each of the pivots that are taken at once.
LARGE_FN Real invert(Row matrix, Size n, Row spare, Mask& failed) {
    Real log_determinant = splat(0), rest = splat(1);
    Size k = 0;
    for (; k + PIVOTS_AT_ONCE <= n; k += PIVOTS_AT_ONCE)
        log_determinant += log(sweep_pivots<PIVOTS_AT_ONCE>(matrix, n, k, spare, failed));
    for (; k < n; k++) rest *= sweep_pivots<1>(matrix, n, k, spare, failed);
    for (Size i = 0; i < triangle(n); i++) matrix[i] = -matrix[i];
    return log_determinant + log(rest);
}

// A sum of many like terms, whose roundings in float32 would otherwise all lean one way.
struct CarefulSum {
    Real sum = splat(0), lost = splat(0);
    FN void add(Real term) {
        Real whole = term - lost, next = sum + whole;
        lost = (next - sum) - whole;
        sum = next;
    }
};

}  // namespace gpumse::state_space
