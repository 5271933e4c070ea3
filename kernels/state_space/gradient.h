// The exact gradient of Laplace's approximation, from one sweep back and one solve.
//
// S is the inverse Hessian. The log determinant pulls on the states by u = tr(S dH/dx) / 2, and
// the curvature of each residual shifts its expected value by e = tr(S r'') / 2.
#pragma once
#include "state_space/mode.h"

namespace gpumse::state_space {

template <class M>
class Gradient {
    static constexpr int D = M::STATES;
    const M& m;
    Row result;
    Space space;
    Table covariances = space.table(2, triangle(D));  // of this year's states, and of the next's
    Table cross = space.table(D, D);                  // between those two
    Table pull = space.table(m.years + 1, D), expected = space.table(m.years, m.residual_count);
    // The expected products of the residuals of each block. Those of the steps are summed.
    Row step_moments = space.row(M::STEP_CELLS);
    Table observed_moments = space.table(m.years, m.cell_count - M::STEP_CELLS);
    Row by_correlation = space.row(m.cell_count), spare = space.row(m.residual_count);

   public:
    FN Gradient(const M& model, Row result, Space space) : m(model), result(result), space(space) {}

    // Writes the gradient as at the mode, and returns by how much the value would fall on the way.
    LARGE_FN Real compute() const {
        fill(result, m.parameter_count, splat(0));
        fill(step_moments, M::STEP_CELLS, splat(0));
        fill(by_correlation, m.cell_count, splat(0));
        fill(pull.first, (m.years + 1) * D, splat(0));
        for (Size t = m.years - 1; t >= 0; t--) {
            set_covariance(t);
            predict(m, t, m.jacobian);
            weigh(m, t, m.errors[t], 0, m.residual_count, m.weighted);
            add_state_moments(t);
            add_pull(t);
        }
        Real fall = splat(0);
        for (Size i = 0; i < m.years * D; i++) {
            fall = fma(pull.first[i] + m.slope.first[i] / 2, m.newton_step.first[i], fall);
            pull.first[i] += m.slope.first[i];
        }
        for (Size t = 0; t < m.years; t++) solve_forwards(m, t, pull);
        solve_backwards(m, pull);
        for (Size t = 0; t < m.years; t++) {
            add_shifts(t);
            if (M::uses(CURVE | POWER)) add_shapes(t);
            add_spreads(t, D, m.residual_count, 1);
        }
        add_spreads(0, 0, D, real(m.years - 1));
        for (Size c = 0; c < m.correlation_count; c++) {
            const Residual& block = m.residuals[m.correlations[c].first];
            result[m.correlations[c].parameter] += assessment::dot(
                by_correlation.after(block.cell), m.correlation_slope[c], block.size * block.size);
        }
        return fall;
    }

   private:
    FN Row covariance(Size t) const { return t < m.years ? covariances[t & 1] : m.zeros; }
    FN Row moments(Size t, Size i) const {
        Size at = m.residuals[i].cell;
        return i < D ? step_moments.after(at) : observed_moments[t].after(at - M::STEP_CELLS);
    }
    FN Size first_residual(Size t) const { return t + 1 < m.years ? 0 : D; }

    LARGE_FN void set_covariance(Size t) const {
        Row own = covariance(t);
        for (Size i = 0; i < triangle(D); i++) own[i] = m.pivots[t][i];
        if (t + 1 == m.years) return fill(cross.first, D * D, splat(0));
        set_gain(m, t, false);
        for (Size i = 0; i < D; i++) multiply<D>(covariance(t + 1), m.gain[i], cross[i]);
        for (Size i = 0; i < D; i++)
            add_products<D>(cross[i], m.gain.first, i + 1, own.after(triangle(i)));
    }

    // The covariance of one of the year's states with one of its residuals.
    FN Real with_residual(Size t, Size state, Size i) const {
        Row own = covariance(t);
        Real moved = change_in(m, m.jacobian, i, row_of(own, state));
        return i < D ? cross[state][i] - moved : -moved;
    }

    // The same, with the residuals times their precision.
    FN Real with_weighted(Size t, Size state, Size i) const {
        const Residual& residual = m.residuals[i];
        Real sum = splat(0);
        for (Size k = 0; k < residual.size; k++)
            sum = fma(m.precision(t, i)[k], with_residual(t, state, residual.first + k), sum);
        return sum;
    }

    // Starts the moments, on and below their diagonal, with the uncertainty of the states.
    LARGE_FN void add_state_moments(Size t) const {
        for (Size i = first_residual(t); i < m.residual_count; i++) {
            Size first = m.residuals[i].first;
            Row sums = moments(t, i);
            for (Size j = first; j <= i; j++) {
                auto of_state = [&](Size s) ALWAYS { return with_residual(t, s, j); };
                Real moment = -change_in(m, m.jacobian, i, of_state);
                if (i < D) {
                    auto of_next = [&](Size s) ALWAYS { return cross[s][i]; };
                    moment += covariance(t + 1)[cell(i, j)] - change_in(m, m.jacobian, j, of_next);
                    moment += sums[j - first];
                }
                sums[j - first] = moment;
            }
        }
    }

    LARGE_FN void add_pull(Size t) const {
        Row shifts = expected[t];
        fill(shifts, m.residual_count, splat(0));
        for (Size p = 0; p < m.pool_count; p++) {
            const Pool& pool = m.pools[p];
            Size i = pool.residual, j = pool.first_term, k = m.terms[j].f_state;
            Linked link = linked(m, pool, m.level[p]);
            if (pool.end_term > j + 1 || pool.shape >= 0) {
                add_pull_of_pool(t, pool, link);
            } else if (has_numbers(m.terms[j])) {  // the same, where only log F bends
                Real half = covariance(t)[cell(k, k)] / 2;
                shifts[i] -= link.first * m.second[j] * half;
                Real bend = m.second[j] * with_weighted(t, k, i);
                pull[t][k] -= link.first * fma(m.weighted[i] * m.third[j], half, bend);
            }
        }
        weigh(m, t, shifts, 0, m.residual_count, spare);
        subtract_gradients(m, m.jacobian, spare, 0, m.residual_count, pull[t]);
        for (Size i = 0; i < D; i++) pull[t + 1][i] += spare[i];
    }

    // The change in a pool's level when the state moves by `along(state)`.
    template <class Along>
    FN Real change_of_level(const Pool& pool, Along along) const {
        Real sum = splat(0);
        for (Size j = pool.first_term; j < pool.end_term; j++)
            sum = fma(m.share[j], change_of_term(j, along), sum);
        return sum;
    }
    template <class Along>
    FN Real change_of_term(Size j, Along along) const {
        Pair term = gradient_of_term(m, j);
        return fma(term.of_numbers, along(term.age), term.of_f * along(term.f_state));
    }

    LARGE_FN void add_pull_of_pool(Size t, const Pool& pool, const Linked& link) const {
        Row own = covariance(t), with_level = m.vectors[0], with_errors = m.vectors[1];
        Row bends = m.vectors[2];  // of each term: twice the expected excess of its exponential
        Size i = pool.residual, first = pool.first_term;
        Real mean_bend = splat(0);
        for (Size j = first; j < pool.end_term; j++) {
            const Term& term = m.terms[j];
            for (int which = 0; which < 2; which++) {
                Size s = which ? term.f_state : term.age;
                with_level[s] = change_of_level(pool, row_of(own, s));
                with_errors[s] = with_weighted(t, s, i);
            }
            Real variance = change_of_term(j, [&](Size s) ALWAYS {
                return change_of_term(j, row_of(own, s));
            });
            bends[j - first] = fma(m.second[j], own[cell(term.f_state, term.f_state)], variance);
            mean_bend = fma(m.share[j], bends[j - first], mean_bend);
        }
        Real variance = change_of_level(pool, with_level);
        Real shared = change_of_level(pool, with_errors);
        Real weighted = m.weighted[i], half = weighted / 2, excess = link.second - link.first;
        expected[t][i] -= (link.first * mean_bend + excess * variance) / 2;
        if (pool.shape >= 0) {
            Real bend = link.first_by_shape * (mean_bend - variance);
            bend += link.second_by_shape * variance;
            result[pool.shape] -= link.first_by_shape * shared + half * bend;
        }
        // The level's own Hessian acts on this direction.
        auto direction = [&](Size s) ALWAYS {
            return link.first * with_errors[s] + weighted * excess * with_level[s];
        };
        Real common = link.second * (shared + half * mean_bend);
        common += half * (link.third - link.second) * variance - change_of_level(pool, direction);
        for (Size j = first; j < pool.end_term; j++) {
            Pair term = gradient_of_term(m, j);
            Size k = term.f_state;
            Real along = common + change_of_term(j, direction);
            along += half * link.first * (bends[j - first] - mean_bend);
            Real with_f = change_of_term(j, row_of(own, k));
            Real twist = m.third[j] * own[cell(k, k)] + 2 * m.second[j] * with_f;
            Real of_f = along * term.of_f + m.second[j] * direction(k) + half * link.first * twist;
            pull[t][term.age] -= m.share[j] * along * term.of_numbers;
            pull[t][k] -= m.share[j] * of_f;
        }
    }

    // Completes a year's moments, and adds the parameters that only shift its residuals.
    LARGE_FN void add_shifts(Size t) const {
        Row errors = m.errors[t], shifts = expected[t];
        for (Size i = 0; i < m.residual_count; i++) {
            shifts[i] += change_in(m, m.factored_jacobian[t], i, pull[t]);
            if (i < D) shifts[i] -= pull[t + 1][i];
            m.weighted[i] = errors[i] + shifts[i];
        }
        for (Size i = first_residual(t); i < m.residual_count; i++) {
            Size first = m.residuals[i].first;
            Row sums = moments(t, i);
            for (Size j = first; j <= i; j++)
                sums[j - first] += fma(errors[i], m.weighted[j], shifts[i] * errors[j]);
        }
        weigh(m, t, m.weighted, 0, m.residual_count, spare);
        for (Size i = 0; i < m.residual_count; i++)
            if (Size shift = m.adjustment(t, i).shift; shift >= 0)
                result[shift] -= real(m.residuals[i].shift_sign) * spare[i];
    }

    // Adds the rest of the parameters that change a prediction's slope. It follows `add_shifts`.
    LARGE_FN void add_shapes(Size t) const {
        predict(m, t, m.jacobian);
        weigh(m, t, m.errors[t], 0, m.residual_count, m.weighted);
        for (Size p = 0; p < m.pool_count; p++) {
            const Pool& pool = m.pools[p];
            if (pool.shape < 0) continue;
            Linked link = linked(m, pool, m.level[p]);
            Real moved = change_of_level(pool, pull[t]);
            result[pool.shape] += link.first_by_shape * m.weighted[pool.residual] * moved -
                                  link.value_by_shape * spare[pool.residual];
        }
    }

    // Adds the parameters of the covariance of some blocks, whose moments cover `count` years.
    LARGE_FN void add_spreads(Size t, Size first, Size end, real count) const {
        for (Size at = first; at < end; at += m.residuals[at].size) {
            Size n = m.residuals[at].size;
            Row precision = m.precision(t, at), sums = moments(t, at), sd = m.vectors[0];
            Row product = m.block;  // of the precision and the moments
            for (Size i = 0; i < n; i++) {
                for (Size j = 0; j < n; j++) {
                    Real sum = splat(0);
                    for (Size k = 0; k < n; k++)
                        sum = fma(precision[i * n + k], sums[k > j ? k * n + j : j * n + k], sum);
                    product[i * n + j] = sum;
                }
                Spread spread = spread_of(m, t, at + i);
                Real excess = count - product[i * n + i];
                if (Size p = m.residuals[at + i].sd; p >= 0)
                    result[p] += spread.follows_sd * excess;
                if (Size p = m.adjustment(t, at + i).extra_sd; p >= 0)
                    result[p] += spread.follows_extra * excess;
                if (n > 1) sd[i] = select(spread.inverse > 0, 1 / spread.inverse, 0);
            }
            Row slopes = by_correlation.after(m.residuals[at].cell);
            for (Size i = 1; i < n; i++) {
                for (Size j = 0; j < i; j++) {
                    Real both = assessment::dot(product.after(i * n), precision.after(j * n), n);
                    slopes[i * n + j] += sd[i] * sd[j] * (count * precision[i * n + j] - both);
                }
            }
        }
    }
};

}  // namespace gpumse::state_space
