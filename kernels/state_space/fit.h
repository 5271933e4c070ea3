// A whole fit of the state-space model, from a cold start or from an earlier fit.
#pragma once
#include "state_space/search.h"

namespace gpumse::state_space {

// Puts every F at `log_f`, and every N where that F would take a usual catch.
template <class M>
FN void start_states(const M& m, Mask is_cold, Real log_f) {
    Real sum = splat(0), count = splat(0);
    for (Size t = 0; t < m.years; t++) {
        for (Size o = 0; o < m.observed_count(); o++) {
            Size source = m.residuals[M::STATES + o].source;
            if (source < 0 || source >= M::AGES) continue;
            sum += m.logs[t][o];
            count += select(m.scale[t][o] > 0, 1, 0);
        }
    }
    Real log_numbers = sum / count + real(0.3) - log_f;
    for (Size t = 0; t < m.years; t++)
        for (Size i = 0; i < M::STATES; i++)
            m.states[t][i] = select(is_cold, i < M::AGES ? log_numbers : log_f, m.states[t][i]);
}

// Sets any curve's density dependence to suit the states, and each level to fit them on average.
template <class M>
LARGE_FN void start_parameters(Search<M>& search, Mask is_cold, In initial) {
    const M& m = search.m;
    for (Size p = 0; p < m.parameter_count; p++) {
        m.parameters[p] = select(is_cold, initial[p], m.parameters[p]);
        m.reciprocals[p] = exp(-m.parameters[p]);
    }
    predict(m, 0, m.jacobian);
    for (Size p = 0; M::uses(CURVE) && p < m.pool_count; p++)
        if (m.pools[p].link >= RICKER)
            m.parameters[m.pools[p].shape] -= select(is_cold, m.level[p] + 1, 0);
    Row sums = search.step, counts = search.bent;
    fill(sums, m.parameter_count, splat(0));
    fill(counts, m.parameter_count, splat(0));
    for (Size t = 0; t < m.years; t++) {
        predict(m, t, m.jacobian);
        for (Size i = 0; i < m.residual_count; i++) {
            Size p = m.adjustment(t, i).shift;
            if (p < 0 || !m.reaches[p].is_level) continue;
            Real scale = i < M::STATES ? splat(t + 1 < m.years) : m.scale[t][i - M::STATES];
            Mask is_seen = scale > 0;
            sums[p] += select(is_seen, m.errors[t][i], 0);
            counts[p] += select(is_seen, 1, 0);
        }
    }
    for (Size p = 0; p < m.parameter_count; p++)
        m.parameters[p] += select(is_cold, sums[p] / max(counts[p], 1), 0);
}

// Copies an earlier fit's states, which begin `offset` years sooner, and predicts any later years.
template <class M>
FN void carry_states(const M& m, In earlier, Size earlier_years, Size offset) {
    for (Size p = 0; p < m.parameter_count; p++) m.reciprocals[p] = exp(-m.parameters[p]);
    for (Size t = 0; t < m.years; t++) {
        Size from = assessment::lesser(t + offset < 0 ? 0 : t + offset, earlier_years - 1);
        bool is_new = t > 0 && t + offset >= earlier_years;
        if (is_new) predict(m, t - 1, m.jacobian);
        for (Size i = 0; i < M::STATES; i++)
            m.states[t][i] = is_new ? -m.errors[t - 1][i] : earlier[from * M::STATES + i];
    }
}

template <int AGES, int F_STATES, int USES>
FN void state_space(In catch_numbers, In catch_numbers_weight, In natural_mortality, In index,
                    In index_weight, In stock_weight, In catch_weight, In maturity,
                    In f_before_spawning, In m_before_spawning, const int* residuals,
                    const int* pools, const int* terms, const int* correlations,
                    const int* reaches, const int* adjustments, In timing, In lower, In upper,
                    In initial, Real initial_log_f, In earlier_parameters, In earlier_states,
                    Real is_warm, real tolerance, real state_tolerance, long long most_steps,
                    Size refresh, Size retries, Size earlier_offset, Size index_offset, Size years,
                    Size state_years, Size index_years, Size earlier_years, Size weighted_years,
                    Size weighted_series, Size residual_count, Size pool_count, Size term_count,
                    Size correlation_count, Size parameter_count, Size cell_count, Out states,
                    Out numbers, Out fishing_mortality, Out next_numbers, Out parameters,
                    Out gradient, Real& negative_log_likelihood, Real& beyond_bounds,
                    Real& iterations, StatusOut status, Scratch cells) {
    using M = Model<AGES, F_STATES, USES>;
    constexpr int D = M::STATES;
    const Design design{(const Residual*)residuals, (const Pool*)pools, (const Term*)terms,
                        (const Correlation*)correlations, (const Reach*)reaches,
                        (const Adjustment*)adjustments, residual_count, pool_count, term_count,
                        correlation_count, parameter_count, state_years, years};
    const Biology biology{stock_weight, catch_weight, maturity, f_before_spawning,
                          m_before_spawning};
    const M m(design, biology, cell_count, {{cells, 0}});
    Search<M> search(m, {tolerance, state_tolerance, most_steps, refresh}, lower, upper, m.space);
    // A lane that is not in use still reads these, and on a GPU must not find them unset.
    fill(m.timing, search.space.next.from - m.timing.from, splat(0));
    for (Size j = 0; j < term_count; j++) m.timing[j] = timing[j];
    read_data(m, catch_numbers, catch_numbers_weight, weighted_years, natural_mortality, index,
              index_weight, weighted_series, index_years, index_offset);

    Mask is_cold = !(is_warm > 0), has_converged = nowhere();
    if (any(!is_cold)) {
        for (Size p = 0; p < parameter_count; p++) m.parameters[p] = earlier_parameters[p];
        if (earlier_years) carry_states(m, earlier_states, earlier_years, earlier_offset);
        else start_states(m, everywhere(), initial_log_f);
        has_converged = search.minimise(!is_cold, true);
    }
    is_cold = retries ? !has_converged : is_cold;
    if (any(is_cold)) {
        start_states(m, is_cold, initial_log_f);
        start_parameters(search, is_cold, initial);
        has_converged = has_converged | search.minimise(is_cold, false);
    }

    negative_log_likelihood = search.value;
    beyond_bounds = splat(0);
    for (Size p = 0; p < parameter_count; p++) {
        Penalty wall = search.penalty(search.parameters, p);
        negative_log_likelihood -= wall.value;
        beyond_bounds += select(wall.curvature > 0, 1, 0);
        parameters[p] = search.parameters[p];
        gradient[p] = search.gradient[p] - wall.slope;
        m.reciprocals[p] = exp(-m.parameters[p]);
    }
    Mask is_found = search.value < infinity();
    iterations = search.evaluations;
    *status = select(has_converged, SOLVED, select(is_found, NOT_CONVERGED, CLOSED));
    auto shown = [&](Real log) ALWAYS { return select(is_found, exp(log), not_a_number()); };
    for (Size i = 0; i < state_years * D; i++) states[i] = search.states[i];
    for (Size a = 0; a < AGES; a++) {
        Size k = m.terms[m.residuals[D + a].first_term].f_state;  // of that age's catch
        for (Size t = 0; t < years; t++) {
            numbers[t * AGES + a] = shown(m.states[t][a]);
            fishing_mortality[t * AGES + a] = shown(k < AGES ? -infinity() : m.states[t][k]);
        }
    }
    predict(m, years - 1, m.jacobian);
    for (Size a = 0; a < AGES; a++)
        next_numbers[a] = shown(years < state_years ? m.states[years][a] : -m.errors[years - 1][a]);
}

}  // namespace gpumse::state_space
