// The average information, which stands in for the Hessian of the parameters.
//
// Each parameter has a working response y: the derivative of the residuals, or that of their
// covariance times the weighted residuals. Two parameters' entry is y' W y less what the states
// can absorb of them, and one sweep forwards gives all entries.
#pragma once
#include "state_space/mode.h"

namespace gpumse::state_space {

template <class M>
class Information {
    static constexpr int D = M::STATES;
    const M& m;
    Row result;
    Space space;
    Table responses = space.table(m.parameter_count, m.residual_count);
    Table sides = space.table(m.parameter_count, D);  // of the year's forward solve, by parameter
    Row weighted = space.row(m.residual_count), sd = space.row(m.residual_count);
    Table carried = space.table(m.parameter_count, D);

   public:
    FN Information(const M& model, Row result, Space space)
        : m(model), result(result), space(space) {}

    // Writes it as a symmetric matrix. It uses the last factorisation.
    LARGE_FN void compute() const {
        Size count = m.parameter_count;
        fill(result, triangle(count), splat(0));
        fill(carried.first, count * D, splat(0));
        for (Size t = 0; t < m.years; t++) {
            set_responses(t);
            for (Size p = 0; p < count; p++) add_parameter(t, p);
        }
        for (Size p = 0; p < count; p++) {
            for (Size q = 0; q <= p; q++) {
                int shifts = m.reaches[p].is_shift + m.reaches[q].is_shift;
                result[cell(p, q)] *= real(shifts == 2 ? 1 : shifts == 1 ? -0.5f : 0.5f);
            }
        }
    }

   private:
    LARGE_FN void set_responses(Size t) const {
        Row errors = m.errors[t];
        predict(m, t, m.jacobian);
        weigh(m, t, errors, 0, m.residual_count, m.weighted);
        for (Size p = 0; p < m.parameter_count; p++) {
            const Reach& reach = m.reaches[p];
            fill(responses[p].after(reach.first), reach.end - reach.first, splat(0));
        }
        for (Size i = 0; i < m.residual_count; i++) {
            if (m.residuals[i].size == 1) continue;
            Real inverse = spread_of(m, t, i).inverse;
            sd[i] = select(inverse > 0, 1 / inverse, 0);
        }
        for (Size i = 0; i < m.residual_count; i++) {
            const Residual& residual = m.residuals[i];
            Adjustment adjustment = m.adjustment(t, i);
            Spread spread = spread_of(m, t, i);
            if (adjustment.shift >= 0) responses[adjustment.shift][i] = splat(-residual.shift_sign);
            if (residual.sd >= 0) add_widening(i, errors[i], spread.follows_sd, residual.sd);
            if (adjustment.extra_sd >= 0)
                add_widening(i, errors[i], spread.follows_extra, adjustment.extra_sd);
        }
        for (Size p = 0; M::uses(CURVE | POWER) && p < m.pool_count; p++) {
            const Pool& pool = m.pools[p];
            if (pool.shape >= 0)
                responses[pool.shape][pool.residual] -= linked(m, pool, m.level[p]).value_by_shape;
        }
        for (Size c = 0; c < m.correlation_count; c++) {
            Size first = m.correlations[c].first, n = m.residuals[first].size;
            Row response = responses[m.correlations[c].parameter];
            for (Size j = 0; j < n; j++) m.column[j] = sd[first + j] * m.weighted[first + j];
            for (Size i = 0; i < n; i++) {
                Row slopes = m.correlation_slope[c].after(i * n);
                response[first + i] += sd[first + i] * assessment::dot(slopes, m.column, n);
            }
        }
    }

    // Adds the response to a wider SD of one residual, in the lanes where `applies` is 1.
    FN void add_widening(Size i, Real error, Real applies, Size parameter) const {
        const Residual& residual = m.residuals[i];
        Row response = responses[parameter];
        response[i] += applies * error * real(residual.size == 1 ? 2 : 1);
        if (residual.size == 1) return;
        Real scaled = applies * sd[i] * m.weighted[i];
        for (Size k = 0; k < residual.size; k++)
            response[residual.first + k] +=
                scaled * sd[residual.first + k] * m.correlation[residual.cell + k];
    }

    // Adds a year to one row of the result.
    LARGE_FN void add_parameter(Size t, Size p) const {
        const Reach& reach = m.reaches[p];
        Row side = sides[p], solved = m.vectors[1], row = result.after(triangle(p));
        weigh(m, t, responses[p], reach.first, reach.end, weighted);
        for (Size q = 0; q <= p; q++) {
            const Reach& other = m.reaches[q];
            Size first = reach.first > other.first ? reach.first : other.first;
            Size count = assessment::lesser(reach.end, other.end) - first;
            if (count > 0)
                row[q] += assessment::dot(responses[q].after(first), weighted.after(first), count);
        }
        for (Size i = 0; i < D; i++) side[i] = carried[p][i];
        subtract_gradients(m, m.factored_jacobian[t], weighted, reach.first, reach.end, side);
        multiply<D>(m.pivots[t], side, solved);
        advance_row(m, t, solved, carried[p]);
        for (Size i = reach.first; i < assessment::lesser(reach.end, D); i++)
            carried[p][i] += weighted[i];
        for (Size i = 0; i < D; i++) solved[i] = -solved[i];
        add_products<D>(solved, sides.first, p + 1, row);
    }
};

}  // namespace gpumse::state_space
