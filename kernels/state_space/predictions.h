// What one year's state predicts, and the derivatives of that.
#pragma once
#include "state_space/model.h"

namespace gpumse::state_space {

// A pool's part in its prediction, with three derivatives by its level. The value and the first
// two are also differentiated by the pool's shape: a power, or a curve's density dependence.
struct Linked {
    Real value, first, second, third, value_by_shape, first_by_shape, second_by_shape;
};

template <class M>
FN Linked linked(const M& m, const Pool& pool, Real level) {
    Real zero = splat(0);
    if (M::uses(CURVE) && pool.link >= RICKER) {
        Real crowding = exp(level + m.parameters[pool.shape]);
        Real loss = crowding, first = crowding, second = crowding, third = crowding;
        if (pool.link == BEVERTON_HOLT) {
            Real free = 1 / (1 + crowding);
            loss = log1p(crowding);
            first = crowding * free;
            second = first * free;
            third = second * (free - first);
        }
        return {level - loss, 1 - first, -second, -third, -first, -second, -third};
    }
    Real factor = splat(pool.link == SUBTRACTED ? -1 : 1);
    if (M::uses(POWER) && pool.shape >= 0) factor /= m.reciprocals[pool.shape];
    return {factor * level, factor, zero, zero, factor * level, factor, zero};
}

// Returns the log of term j without its weight, and notes its derivatives by log F.
template <class M>
FN Real expand(const M& m, Size t, Size j, const Real* rates) {
    const Term& term = m.terms[j];
    Row state = m.states[t];
    Real f = rates[term.f_state], mortality = m.mortality[t][term.age], z = f + mortality;
    if (term.form == FISHING) {
        m.first[j] = splat(1);
        m.second[j] = m.third[j] = splat(0);
        return state[term.f_state];
    }
    if (term.form == CAUGHT) {
        Decay year = decay(z);
        Real both = 1 / (z * year.dying);
        Real fished = f * both * year.dying, odds = f * both * z * year.surviving;
        Real spread = odds * (f + odds), squared = fished * fished;
        Real q1 = odds - fished, q2 = squared - spread;
        Real q3 = spread * (f + 2 * odds) - 2 * squared * fished;
        m.first[j] = 1 + q1;
        m.second[j] = q1 + q2;
        m.third[j] = q1 + 3 * q2 + q3;
        return state[term.age] + state[term.f_state] + log(both * year.dying * year.dying);
    }
    Real of_f = m.timing[j], of_mortality = of_f;
    if (M::uses(BIOMASS) && term.form == SPAWNING) {
        of_f = m.biology.f_before_spawning[m.table_cell(t, term.age)];
        of_mortality = m.biology.m_before_spawning[m.table_cell(t, term.age)];
    }
    Real slope = -of_f * f, value = state[term.age] + fnma(of_mortality, mortality, slope);
    m.first[j] = m.second[j] = m.third[j] = slope;
    if (M::uses(BIOMASS) && term.form == EXPLOITED) {
        m.first[j] += 1;
        value += state[term.f_state];
    }
    return value;
}

template <class M>
FN Real weight_of(const M& m, Size t, const Pool& pool, const Term& term) {
    if (!M::uses(BIOMASS) || term.weight == UNWEIGHTED) return splat(1);
    if (term.weight == OF_MEAN) return splat(real(1) / real(pool.end_term - pool.first_term));
    Size at = m.table_cell(t, term.age);
    if (term.weight == OF_CATCH) return m.biology.catch_weight[at];
    Real weight = m.biology.stock_weight[at];
    return term.weight == OF_SPAWNERS ? weight * m.biology.maturity[at] : weight;
}

// Returns a pool's level, and notes each term's share of it.
template <class M>
FN Real pooled(const M& m, Size t, const Pool& pool, const Real* rates) {
    Size first = pool.first_term;
    Real sum = splat(0);
    for (Size j = first; j < pool.end_term; j++) {
        Real value = expand(m, t, j, rates);
        if (pool.end_term == first + 1 && m.terms[j].weight == UNWEIGHTED) {
            m.share[j] = splat(1);
            return value;
        }
        m.share[j] = weight_of(m, t, pool, m.terms[j]) * exp(value);
        sum += m.share[j];
    }
    sum = max(TINY, sum);
    Real inverse = 1 / sum;
    for (Size j = first; j < pool.end_term; j++) m.share[j] *= inverse;
    return log(sum);
}

FN bool has_numbers(const Term& term) { return term.form != FISHING; }

// Writes a year's errors, and the Jacobian of its predictions.
template <class M>
LARGE_FN void predict(const M& m, Size t, Row jacobian) {
    Real rates[M::STATES];  // F by state. An age without one names its own log N, and so gets 0.
    for (Size i = 0; i < M::STATES; i++) rates[i] = i < M::AGES ? splat(0) : exp(m.states[t][i]);
    Row errors = m.errors[t];
    for (Size i = 0; i < M::STATES; i++) errors[i] = m.states[t + 1][i];
    for (Size i = M::STATES; i < m.residual_count; i++) errors[i] = m.logs[t][i - M::STATES];
    for (Size p = 0; p < m.pool_count; p++) {
        const Pool& pool = m.pools[p];
        m.level[p] = pooled(m, t, pool, rates);
        Linked link = linked(m, pool, m.level[p]);
        errors[pool.residual] -= link.value;
        for (Size j = pool.first_term; j < pool.end_term; j++) {
            Real part = link.first * m.share[j];
            jacobian[2 * j] = has_numbers(m.terms[j]) ? part : splat(0);
            jacobian[2 * j + 1] = part * m.first[j];
        }
    }
    for (Size i = 0; i < m.residual_count; i++)
        if (Size shift = m.adjustment(t, i).shift; shift >= 0)
            errors[i] -= real(m.residuals[i].shift_sign) * m.parameters[shift];
}

// The change in prediction i when the state moves by `along(state)`.
template <class M, class Along>
FN Real change_in(const M& m, Row jacobian, Size i, Along along) {
    Real sum = splat(0);
    for (Size j = m.residuals[i].first_term; j < m.residuals[i].end_term; j++) {
        sum = fma(jacobian[2 * j], along(m.terms[j].age), sum);
        sum = fma(jacobian[2 * j + 1], along(m.terms[j].f_state), sum);
    }
    return sum;
}

// Takes from `sums` the gradient of each of some predictions, times its own factor.
template <class M>
LARGE_FN void subtract_gradients(const M& m, Row jacobian, Row factors, Size first, Size end,
                                 Row sums) {
    for (Size i = first; i < end; i++) {
        Real factor = factors[i];
        for (Size j = m.residuals[i].first_term; j < m.residuals[i].end_term; j++) {
            const Term& term = m.terms[j];
            sums[term.age] = fnma(factor, jacobian[2 * j], sums[term.age]);
            sums[term.f_state] = fnma(factor, jacobian[2 * j + 1], sums[term.f_state]);
        }
    }
}

}  // namespace gpumse::state_space
