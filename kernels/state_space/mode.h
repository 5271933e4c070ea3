// The likeliest states under given parameters, by Newton's method.
//
// The Hessian is block tridiagonal. Each year keeps only its inverted pivot, since the block that
// joins two years is minus the steps' precision W times their sparse Jacobian Q.
#pragma once
#include "state_space/covariance.h"
#include "state_space/predictions.h"

namespace gpumse::state_space {

// Writes every `spacing`-th cell of `result` with W times a vector.
template <class M>
FN void weigh_steps(const M& m, const Real (&vector)[M::STATES], Row result, Size spacing) {
    constexpr int A = M::AGES, K = M::F_STATES;
    Row precision = m.factored_precision;
    UNROLL_WIDE for (int a = 0; a < A; a++) result[a * spacing] = precision[a] * vector[a];
    Row of_f = precision.after(A);
    const Real* steps = vector + A;
    if (m.residuals[A].structure == INDEPENDENT) {
        UNROLL_WIDE for (int k = 0; k < K; k++) result[(A + k) * spacing] = of_f[k] * steps[k];
    } else if (m.residuals[A].structure == DECAYING_STEPS) {
        UNROLL_WIDE for (int k = 0; k < K; k++) {
            Real sum = of_f[k * K + k] * steps[k];
            if (k > 0) sum = fma(of_f[k * K + k - 1], steps[k - 1], sum);
            if (k < K - 1) sum = fma(of_f[k * K + k + 1], steps[k + 1], sum);
            result[(A + k) * spacing] = sum;
        }
    } else {
        for (int k = 0; k < K; k++) {
            Real sum = splat(0);
            UNROLL_WIDE for (int j = 0; j < K; j++) sum = fma(of_f[k * K + j], steps[j], sum);
            result[(A + k) * spacing] = sum;
        }
    }
}

// W Q times the vector whose entries `along` gives.
template <class M, class Along>
FN void advance(const M& m, Size t, Along along, Row result, Size spacing = 1) {
    constexpr int LAST = M::AGES - 1;
    Row jacobian = m.factored_jacobian[t];
    Real moved[M::STATES];
    moved[0] = change_in(m, jacobian, 0, along);
    Size before = m.residuals[1].first_term - 1;  // each age between the ends has one plain term
    UNROLL_WIDE for (int a = 1; a < LAST; a++) {
        Size j = before + a;
        moved[a] = fma(jacobian[2 * j + 1], along(m.terms[j].f_state), along(a - 1));
    }
    moved[LAST] = change_in(m, jacobian, LAST, along);
    UNROLL_WIDE for (int k = M::AGES; k < M::STATES; k++) moved[k] = along(k);
    weigh_steps(m, moved, result, spacing);
}

template <class M>
LARGE_FN void advance_row(const M& m, Size t, Row vector, Row result) {
    advance(m, t, vector, result);
}

// Writes W Q P, where P is the year's pivot, by rows or else by columns.
template <class M>
LARGE_FN void set_gain(const M& m, Size t, bool by_rows) {
    for (Size i = 0; i < M::STATES; i++) {
        Row result = by_rows ? m.gain.first.after(i) : m.gain[i];
        advance(m, t, row_of(m.pivots[t], i), result, by_rows ? M::STATES : 1);
    }
}

// Turns a year's right-hand side into its forward solution, once the year before has been.
template <class M>
FN void solve_forwards(const M& m, Size t, Table solution) {
    if (t) {
        advance_row(m, t - 1, solution[t - 1], m.vectors[0]);
        for (Size i = 0; i < M::STATES; i++) solution[t][i] += m.vectors[0][i];
    }
    multiply<M::STATES>(m.pivots[t], solution[t], solution[t]);
}

template <class M>
LARGE_FN void solve_backwards(const M& m, Table solution) {
    Row weighted = m.vectors[0], pulled = m.vectors[1];
    for (Size t = m.years - 2; t >= 0; t--) {
        Real later[M::STATES];
        UNROLL_WIDE for (int i = 0; i < M::STATES; i++) later[i] = solution[t + 1][i];
        weigh_steps(m, later, weighted, 1);
        for (Size i = 0; i < M::STATES; i++) pulled[i] = i < M::AGES ? splat(0) : -weighted[i];
        subtract_gradients(m, m.factored_jacobian[t], weighted, 0, M::AGES, pulled);
        multiply<M::STATES>(m.pivots[t], pulled, pulled);
        for (Size i = 0; i < M::STATES; i++) solution[t][i] -= pulled[i];
    }
}

// A term's two states, and something along each.
struct Pair {
    Size age, f_state;
    Real of_numbers, of_f;
};

// Adds the part of an outer product that lies in the lower triangle.
FN void add_outer(Row matrix, Real factor, const Pair& left, const Pair& right) {
    auto add = [&](Size i, Size j, Real scaled, Real other) ALWAYS {
        if (i >= j) matrix[triangle(i) + j] = fma(scaled, other, matrix[triangle(i) + j]);
    };
    Real of_numbers = factor * left.of_numbers, of_f = factor * left.of_f;
    add(left.age, right.age, of_numbers, right.of_numbers);
    add(left.age, right.f_state, of_numbers, right.of_f);
    add(left.f_state, right.age, of_f, right.of_numbers);
    add(left.f_state, right.f_state, of_f, right.of_f);
}

template <class M>
FN Pair gradient_of_term(const M& m, Size j) {
    const Term& term = m.terms[j];
    return {term.age, term.f_state, splat(has_numbers(term)), m.first[j]};
}

// Adds Gauss and Newton's part of the Hessian, for the residuals from `first` to `end`.
template <class M>
FN void add_squared_slopes(const M& m, Size t, Size first, Size end, Row hessian) {
    Row jacobian = m.factored_jacobian[t];
    auto slope = [&](Size j) ALWAYS {
        return Pair{m.terms[j].age, m.terms[j].f_state, jacobian[2 * j], jacobian[2 * j + 1]};
    };
    for (Size i = first; i < end; i++) {
        const Residual& own = m.residuals[i];
        Row precision = m.precision(t, i);
        for (Size j = own.first_term; j < own.end_term; j++) {
            Pair left = slope(j);
            for (Size k = 0; k < own.size; k++) {
                const Residual& other = m.residuals[own.first + k];
                for (Size l = other.first_term; l < other.end_term; l++)
                    add_outer(hessian, precision[k], left, slope(l));
            }
        }
    }
}

// Adds the rest of the Hessian, which comes from the predictions' own curvature.
template <class M>
FN void add_curvature(const M& m, Mask is_exact, Row hessian) {
    for (Size p = 0; p < m.pool_count; p++) {
        const Pool& pool = m.pools[p];
        Linked link = linked(m, pool, m.level[p]);
        Real pull = select(is_exact, -m.weighted[pool.residual], 0);
        for (Size j = pool.first_term; j < pool.end_term; j++) {
            Size k = m.terms[j].f_state;
            Real own = pull * link.first * m.share[j];
            hessian[cell(k, k)] = fma(own, m.second[j], hessian[cell(k, k)]);
            if (pool.end_term == pool.first_term + 1 && pool.link < RICKER) break;
            Real shared = pull * (link.second - link.first) * m.share[j];
            for (Size l = pool.first_term; l < pool.end_term; l++) {
                Real factor = fma(shared, m.share[l], l == j ? own : splat(0));
                add_outer(hessian, factor, gradient_of_term(m, j), gradient_of_term(m, l));
            }
        }
    }
}

// Writes a year's pivot, once it has been predicted, and returns the log of its determinant.
template <class M>
LARGE_FN Real factorise(const M& m, Size t, Mask is_exact, Mask& failed) {
    constexpr int A = M::AGES, D = M::STATES;
    Row hessian = m.pivots[t];
    if (t) {
        set_gain(m, t - 1, true);
        // Each row runs on into the later ones, and the last ends with the pivot.
        for (Size i = 0; i < D; i++) advance_row(m, t - 1, m.gain[i], hessian.after(triangle(i)));
        for (Size i = 0; i < triangle(D); i++) hessian[i] = -hessian[i];
        for (Size a = 0; a < A; a++) hessian[cell(a, a)] += m.step_precision[a];
    } else {
        fill(hessian, triangle(D), splat(0));
    }
    real steps = (t > 0) + (t + 1 < m.years);  // of F's random walk, that meet in this year
    for (Size i = A; i < D; i++) {
        const Residual& step = m.residuals[i];
        for (Size j = step.first; j <= i; j++)
            hessian[triangle(i) + j] += steps * m.step_precision[step.cell + j - step.first];
    }
    add_squared_slopes(m, t, 0, A, hessian);
    add_squared_slopes(m, t, D, m.residual_count, hessian);
    add_curvature(m, is_exact, hessian);
    return invert(hessian, D, m.column, failed);
}

struct Swept {
    Real squares, log_determinant;  // the first are weighted, and the second is 0 if not new
    Mask failed;
};

// Finds the Newton step from the present states, with a new factorisation or else the last one.
template <class M>
LARGE_FN Swept sweep(const M& m, bool factorises, Mask is_exact) {
    CarefulSum squares, log_determinant;
    Mask failed = nowhere();
    for (Size i = 0; factorises && i < M::STEP_CELLS; i++)
        m.factored_precision[i] = m.step_precision[i];
    fill(m.slope[0], M::STATES, splat(0));
    for (Size t = 0; t < m.years; t++) {
        Row jacobian = factorises ? m.factored_jacobian[t] : m.jacobian;
        predict(m, t, jacobian);
        weigh(m, t, m.errors[t], 0, m.residual_count, m.weighted);
        subtract_gradients(m, jacobian, m.weighted, 0, m.residual_count, m.slope[t]);
        for (Size i = 0; i < M::STATES; i++) {
            m.newton_step[t][i] = m.slope[t][i];
            if (t + 1 < m.years) m.slope[t + 1][i] = m.weighted[i];
        }
        squares.add(assessment::dot(m.errors[t], m.weighted, m.residual_count));
        if (factorises) log_determinant.add(factorise(m, t, is_exact, failed));
        solve_forwards(m, t, m.newton_step);
    }
    solve_backwards(m, m.newton_step);
    return {squares.sum, log_determinant.sum, failed};
}

// The longest part of the Newton step; infinite if any is not a number.
template <class M>
FN Real step_length(const M& m) {
    Real longest = splat(0), sum = splat(0);
    for (Size i = 0; i < m.years * M::STATES; i++) {
        longest = max(longest, abs(m.newton_step.first[i]));
        sum += m.newton_step.first[i];
    }
    return select(sum == sum, longest, infinity());
}

// Takes the Newton step in some lanes, by at most `radius` in any state.
template <class M>
LARGE_FN void take_step(const M& m, Mask moves, Real radius = 1) {
    Real length = step_length(m), share = radius / max(length, radius);
    moves = moves & (length < infinity());
    for (Size i = 0; i < m.years * M::STATES; i++) {
        Real& state = m.states.first[i];
        state = select(moves, fnma(share, m.newton_step.first[i], state), state);
    }
}

constexpr int CHORDS = 2;
// These mirror laplace.py.
constexpr int MOST_NEWTON_STEPS = 100;
constexpr real LEAST_RADIUS = real(1) / 32, CLEAR_RISE = real(0.02);

// Moves the states of some lanes towards the mode, with the factorisation that they last had.
template <class M>
FN void follow_parameters(const M& m, Mask moves) {
    for (int chord = 0; chord < CHORDS && any(moves); chord++) {
        sweep(m, false, everywhere());
        take_step(m, moves);
    }
}

// Moves the states until the next Newton step is short, and leaves that step untaken. Returns the
// states' part of the negative log likelihood, or infinity if there is no mode.
template <class M>
FN Real find_mode(const M& m, Mask active, real tolerance) {
    Mask is_exact = everywhere(), open = active;
    Real radius = splat(1);
    Swept last = {infinity(), splat(0), nowhere()};
    for (int round = 0; round < MOST_NEWTON_STEPS; round++) {
        Swept now = sweep(m, true, is_exact);
        // Gauss and Newton's steps can swing to and fro for ever, unless they are shortened.
        Mask has_risen = now.squares > last.squares + CLEAR_RISE;
        radius = clip(radius * select(has_risen, real(0.5), real(1.125)), LEAST_RADIUS, 1);
        last = now;
        Real length = step_length(m);
        open = open & !(is_exact & !now.failed & (length < tolerance));
        Mask is_lost = !is_exact & (now.failed | !(length < infinity()));
        if (!any(open & !is_lost)) break;
        take_step(m, open & !now.failed, radius);
        is_exact = !open | (!now.failed & (has_risen | (length <= 1)));
    }
    return select(open, infinity(), (last.squares + last.log_determinant) / 2);
}

}  // namespace gpumse::state_space
