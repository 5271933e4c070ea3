// The covariance of a year's residuals, which has a block for each group that is correlated.
#pragma once
#include "state_space/model.h"

namespace gpumse::state_space {

// Calls write(i, j, correlation, its derivative by one parameter) for i >= j within a block.
template <class M, class Write>
FN void correlate(const M& m, const Residual* rows, Size by, Write write) {
    Size n = rows->size;
    if (M::uses(AR_ERRORS) && rows->structure == AUTOREGRESSIVE) {
        for (Size i = 0; i < n; i++) {
            Real distance = splat(0), own = splat(0);
            for (Size j = i; j >= 0; j--) {
                Real correlation = exp(-distance);
                write(i, j, correlation, -own * correlation);
                if (j == 0) break;
                Real gap = real(0.6931471805599453) / m.reciprocals[rows[j].key];
                distance += gap;
                if (rows[j].key == by) own += gap;
            }
        }
    } else if (M::uses(US_ERRORS) && rows->structure == UNSTRUCTURED) {
        // Row i of the unit triangle starts at its own key. Returns its product with row j.
        auto product = [&](Size i, Size j, Real& slope) ALWAYS {
            Real sum = slope = splat(0);
            for (Size k = 0; k <= j; k++) {
                Real left = k < i ? m.parameters[rows[i].key + k] : splat(1);
                Real right = k < j ? m.parameters[rows[j].key + k] : splat(1);
                sum = fma(left, right, sum);
                if (k < i && rows[i].key + k == by) slope += right;
                if (k < j && rows[j].key + k == by) slope += left;
            }
            return sum;
        };
        for (Size i = 0; i < n; i++) {
            for (Size j = 0; j <= i; j++) {
                Real slope, left_slope, right_slope, both = product(i, j, slope);
                Real left = product(i, i, left_slope), right = product(j, j, right_slope);
                Real scale = 1 / sqrt(left * right);
                slope -= both * (left_slope / left + right_slope / right) / 2;
                write(i, j, both * scale, slope * scale);
            }
        }
    } else {
        Real rho = tanh(m.parameters[by]), rho_slope = 1 - rho * rho;
        for (Size i = 0; i < n; i++) {
            Real power = splat(1), slope = splat(0);
            for (Size j = i; j >= 0; j--) {
                write(i, j, power, slope);
                if (j < i && rows->structure == EQUAL_STEPS) continue;
                slope = slope * rho + power * rho_slope;
                power *= rho;
            }
        }
    }
}

// A residual's SD as its reciprocal, which is 0 if it is missing; and whether each of its two
// parameters applies, as 1 or 0.
struct Spread {
    Real inverse, follows_sd, follows_extra;
};

template <class M>
FN Spread spread_of(const M& m, Size t, Size i) {
    const Residual& residual = m.residuals[i];
    if (residual.source == NEVER) return {splat(0), splat(0), splat(0)};
    Real inverse = residual.sd < 0 ? splat(1) : m.reciprocals[residual.sd];
    if (i < M::STATES) return {inverse, splat(1), splat(0)};
    Real scale = m.scale[t][i - M::STATES], is_plain = m.is_plain[t][i - M::STATES];
    Real follows_sd = residual.is_fixed ? is_plain : select(scale > 0, 1, 0);
    inverse = scale * select(follows_sd > 0, inverse, 1);
    if (Size extra = m.adjustment(t, i).extra_sd; extra >= 0)
        inverse *= select(is_plain > 0, m.reciprocals[extra], 1);
    return {inverse, follows_sd, is_plain};
}

// Writes the inverse of the correlation tanh(angle)^lag, and returns the log determinant of that.
// In closed form it has exactly three diagonals, and keeps its digits as the correlation nears 1.
FN Real invert_decaying(Row inverse, Size n, Real angle) {
    Real rising = exp(angle), cosh = (rising + 1 / rising) / 2, sinh = (rising - 1 / rising) / 2;
    fill(inverse, triangle(n), splat(0));
    for (Size i = 0; i < n; i++) {
        inverse[cell(i, i)] = 1 + sinh * sinh * real((i > 0) + (i + 1 < n));
        if (i) inverse[cell(i, i - 1)] = -sinh * cosh;
    }
    return real(2 - 2 * n) * log(cosh);
}

// Writes the precision of some blocks, and returns half the log determinant of their covariance,
// without the weights' part. A missing value leaves the covariance before that is inverted.
template <class M>
LARGE_FN Real set_precision(const M& m, Size t, Size first, Size end) {
    Real half_log = splat(0);
    Mask failed = nowhere();
    Row inverse_sd = m.vectors[0];
    for (Size at = first; at < end; at += m.residuals[at].size) {
        Size n = m.residuals[at].size;
        for (Size i = 0; i < n; i++) {
            Spread spread = spread_of(m, t, at + i);
            Size sd = m.residuals[at + i].sd, extra = m.adjustment(t, at + i).extra_sd;
            inverse_sd[i] = spread.inverse;
            if (sd >= 0) half_log = fma(spread.follows_sd, m.parameters[sd], half_log);
            if (extra >= 0) half_log = fma(spread.follows_extra, m.parameters[extra], half_log);
        }
        Row precision = m.precision(t, at), correlation = m.correlation.after(m.residuals[at].cell);
        if (n == 1) {
            precision[0] = inverse_sd[0] * inverse_sd[0];
            continue;
        }
        if (m.residuals[at].structure == DECAYING_STEPS) {
            half_log += invert_decaying(m.block, n, m.parameters[m.residuals[at + 1].key]) / 2;
        } else {
            for (Size i = 0; i < n; i++) {
                for (Size j = 0; j < i; j++) {
                    Mask are_seen = (inverse_sd[i] > 0) & (inverse_sd[j] > 0);
                    m.block[cell(i, j)] = select(are_seen, correlation[i * n + j], 0);
                }
                m.block[cell(i, i)] = splat(1);
            }
            half_log += invert(m.block, n, m.column, failed) / 2;
        }
        for (Size i = 0; i < n; i++)
            for (Size j = 0; j < n; j++)
                precision[i * n + j] = m.block[cell(i, j)] * (inverse_sd[i] * inverse_sd[j]);
    }
    return select(failed, not_a_number(), half_log);
}

// Works out all that follows from the parameters alone, and returns its part of the likelihood.
template <class M>
LARGE_FN Real set_parameters(const M& m) {
    for (Size p = 0; p < m.parameter_count; p++) m.reciprocals[p] = exp(-m.parameters[p]);
    for (Size c = 0; c < m.correlation_count; c++) {
        const Residual* rows = m.residuals + m.correlations[c].first;
        Row values = m.correlation.after(rows->cell), slopes = m.correlation_slope[c];
        Size n = rows->size;
        correlate(m, rows, m.correlations[c].parameter, [&](Size i, Size j, Real is, Real slope) {
            values[i * n + j] = values[j * n + i] = is;
            slopes[i * n + j] = slopes[j * n + i] = slope;
        });
    }
    CarefulSum total;
    total.add(m.constant[0]);
    total.add(set_precision(m, 0, 0, M::STATES) * real(m.years - 1));
    for (Size t = 0; t < m.years; t++) total.add(set_precision(m, t, M::STATES, m.residual_count));
    return total.sum;
}

// Multiplies some whole blocks of values by their precision.
template <class M>
LARGE_FN void weigh(const M& m, Size t, Row values, Size first, Size end, Row weighted) {
    for (Size i = first; i < end; i++) {
        const Residual& residual = m.residuals[i];
        Row precision = m.precision(t, i), block = values.after(residual.first);
        Real sum = precision[0] * block[0];
        for (Size j = 1; j < residual.size; j++) sum = fma(precision[j], block[j], sum);
        weighted[i] = sum;
    }
}

}  // namespace gpumse::state_space
