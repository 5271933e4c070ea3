// The search for the likeliest parameters: BFGS with backtracking, on the average information.
#pragma once
#include "state_space/gradient.h"
#include "state_space/information.h"

namespace gpumse::state_space {

// These mirror search.py.
constexpr real WALL = 10, RIDGE = real(0.1), SHORTEST_STEP = real(1e-4), BACKTRACK = real(0.3);
constexpr real MOST_NOISE = real(0.1), NOISY = 3, FOLLOWED = real(0.05);
constexpr real ROUNDING = 4000 * EPSILON;  // that a Newton step may be left with

struct Settings {
    real tolerance, state_tolerance;
    long long most_steps;
    Size refresh;  // the steps from one average information to the next
};

struct Penalty {
    Real value, slope, curvature;
};

template <class M>
struct Search {
    const M& m;
    Settings settings;
    In lower, upper;  // soft bounds
    Space space;
    Size count = m.parameter_count;
    // The best point so far.
    Row parameters = space.row(count), gradient = space.row(count);
    Row states = space.row(m.years * M::STATES);
    Row curvature = space.row(triangle(count));  // inverted
    Row fresh = space.row(triangle(count)), tried = space.row(count);
    Row step = space.row(count), bent = space.row(count);
    Real value = infinity(), evaluations = splat(0);

    FN Search(const M& model, Settings settings, In lower, In upper, Space space)
        : m(model), settings(settings), lower(lower), upper(upper), space(space) {}

    // Beyond a soft bound. It steepens, since data without error would push an SD down for ever.
    FN Penalty penalty(Row at, Size p) const {
        Real over = at[p] - clip(at[p], lower[p], upper[p]), steep = WALL * over * over;
        Real curvature = select(over != 0, WALL * (1 + 3 * steep), 0);
        return {steep * (2 + steep) / 4, WALL * over * (1 + steep), curvature};
    }

    // Returns the penalised value at the model's parameters, and writes its gradient in `tried`.
    // `found` is what `set_parameters` has returned.
    LARGE_FN Real evaluate(Mask active, Real found, real state_tolerance) {
        found += find_mode(m, active, state_tolerance);
        found -= Gradient<M>(m, tried, space).compute();
        take_step(m, active);
        evaluations += select(active, 1, 0);
        Real check = splat(0);
        for (Size p = 0; p < count; p++) {
            Penalty wall = penalty(m.parameters, p);
            found += wall.value;
            tried[p] += wall.slope;
            check += tried[p];
        }
        return select(abs(found + check) < infinity(), found, infinity());
    }

    // Makes the model's point the best one in some lanes. The rest return to their best, unless
    // they are still `on_trial`.
    LARGE_FN void keep(Mask is_kept, Mask on_trial = nowhere()) {
        auto settle = [&](Real& own, Real& best) ALWAYS {
            best = select(is_kept, own, best);
            own = select(on_trial, own, best);
        };
        for (Size p = 0; p < count; p++) {
            settle(m.parameters[p], parameters[p]);
            gradient[p] = select(is_kept, tried[p], gradient[p]);
        }
        for (Size i = 0; i < m.years * M::STATES; i++) settle(m.states.first[i], states[i]);
    }

    FN void refresh_curvature(Mask is_due, bool is_near) {
        // Far from the optimum, only Gauss and Newton's Hessian is sure to leave it positive.
        if (!is_near) sweep(m, true, nowhere());
        Information<M>(m, fresh, space).compute();
        for (Size p = 0; p < count; p++)
            fresh[cell(p, p)] += RIDGE + penalty(parameters, p).curvature;
        Mask failed = nowhere();
        invert(fresh, count, m.column, failed);
        for (Size p = 0; p < count; p++) {
            for (Size q = 0; q <= p; q++) {
                Real entry = select(failed, real(p == q) / 100, fresh[cell(p, q)]);
                curvature[cell(p, q)] = select(is_due, entry, curvature[cell(p, q)]);
            }
        }
    }

    template <class Vector>
    FN void apply_curvature(Vector vector, Row product) const {
        for (Size p = 0; p < count; p++) {
            Real sum = splat(0);
            for (Size q = 0; q < count; q++) sum = fma(curvature[cell(p, q)], vector(q), sum);
            product[p] = sum;
        }
    }

    // BFGS's update, where the slope has risen along the step by more than `least`.
    FN void update_curvature(Mask is_accepted, Real least) {
        auto change = [&](Size p) ALWAYS { return tried[p] - gradient[p]; };
        apply_curvature(change, bent);
        Real rise = splat(0), bend = splat(0);
        for (Size p = 0; p < count; p++) {
            rise = fma(step[p], change(p), rise);
            bend = fma(bent[p], change(p), bend);
        }
        Mask is_due = is_accepted & (rise > least);
        Real inverse = 1 / rise, along = inverse * fma(inverse, bend, 1);
        for (Size p = 0; p < count; p++) {
            for (Size q = 0; q <= p; q++) {
                Real added = along * step[p] * step[q];
                added -= inverse * (step[p] * bent[q] + bent[p] * step[q]);
                curvature[cell(p, q)] += select(is_due, added, 0);
            }
        }
    }

    // Searches from the model's point in some lanes, and returns those that have converged.
    LARGE_FN Mask minimise(Mask active, bool is_warm) {
        // A cold start takes more care, since it is also the last resort.
        real tolerance = settings.state_tolerance / (is_warm ? 1 : 10);
        tolerance = tolerance > ROUNDING ? tolerance : ROUNDING;
        // Rounding and an unfinished mode can leave so much in the value. Within it, a step is
        // judged by the gradients at its ends, which they disturb far less.
        Real noise = min(1000 * tolerance, splat(MOST_NOISE));
        value = select(active, evaluate(active, set_parameters(m), tolerance), value);
        keep(active);
        active = active & (value < infinity());
        if (settings.most_steps == 0) return active;
        Mask is_accepted = active, has_converged = nowhere();
        Real length = splat(1);
        for (long long steps = 0; any(active); steps++) {
            if (steps % settings.refresh == 0) refresh_curvature(is_accepted, is_warm && !steps);
            apply_curvature([&](Size p) ALWAYS { return -gradient[p]; }, step);
            Real decrement = -assessment::dot(step, gradient, count), longest = splat(1);
            // If so small a fall could not be made, it is lost in the noise of the gradient.
            Real least = select(is_accepted, settings.tolerance, NOISY * settings.tolerance);
            Mask ends = active & (abs(decrement) <= least);
            has_converged = has_converged | ends;
            active = active & !ends & (length > SHORTEST_STEP);
            active = steps < settings.most_steps ? active : nowhere();
            for (Size p = 0; p < count; p++) longest = max(abs(step[p]), longest);
            Real share = length / longest;
            for (Size p = 0; p < count; p++) {
                step[p] *= share;
                m.parameters[p] = parameters[p] + select(active | ends, step[p], 0);
            }
            Real found = set_parameters(m);
            follow_parameters(m, is_accepted & (active | ends));
            // A last step is so small that it needs no evaluation, if the states have followed it.
            Mask has_followed = ends & is_accepted & (step_length(m) < FOLLOWED);
            keep(has_followed, active);
            if (!any(active)) break;
            found = evaluate(active, found, tolerance);
            Real expected = share * decrement, slope = assessment::dot(step, tried, count);
            Mask has_fallen = found <= value - real(1e-4) * expected;
            has_fallen = has_fallen | ((found <= value + noise) & (slope < real(0.8) * expected));
            is_accepted = active & has_fallen;
            update_curvature(is_accepted, real(1e-3) * share * expected);
            keep(is_accepted);
            value = select(is_accepted, found, value);
            length = select(is_accepted, 1, length * BACKTRACK);
        }
        return has_converged;
    }
};

}  // namespace gpumse::state_space
