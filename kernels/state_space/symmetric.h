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

// Inverts in place by Gauss-Jordan sweeps, and returns the log of the determinant. `spare` needs
// n cells. Lanes that are not positive definite join `failed`. N is n, if that is known.
template <int N = 0>
LARGE_FN Real invert(Row matrix, Size n, Row spare, Mask& failed) {
    Real log_determinant = splat(0), pivots = splat(1);
    for (Size k = 0; k < n; k++) {
        for (Size i = 0; i < n; i++) spare[i] = matrix[cell(i, k)];
        Mask is_positive = spare[k] > 0;
        failed = failed | !is_positive;
        Real pivot = select(is_positive, spare[k], 1), inverse = 1 / pivot;
        pivots *= pivot;
        if (k % 4 == 3 || k == n - 1) {  // before their product can overflow
            log_determinant += log(pivots);
            pivots = splat(1);
        }
        if constexpr (N > 0) {
            Real held[N];
            UNROLL_WIDE for (int i = 0; i < N; i++) {
                Real factor = (held[i] = spare[i]) * inverse;
                UNROLL_WIDE for (int j = 0; j <= i; j++)
                    matrix[triangle(i) + j] = fnma(factor, held[j], matrix[triangle(i) + j]);
            }
        } else {
            for (Size i = 0; i < n; i++) {
                Row row = matrix.after(triangle(i));
                Real factor = spare[i] * inverse;
                for (Size j = 0; j <= i; j++) row[j] = fnma(factor, spare[j], row[j]);
            }
        }
        for (Size i = 0; i < n; i++) matrix[cell(i, k)] = spare[i] * inverse;
        matrix[cell(k, k)] = -inverse;
    }
    for (Size i = 0; i < triangle(n); i++) matrix[i] = -matrix[i];
    return log_determinant;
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
