// The search for the likeliest parameters: BFGS with backtracking, on the average information.
#pragma once
#include "state_space/gradient.h"
#include "state_space/information.h"

namespace gpumse::state_space {

// These mirror search.py.
constexpr real WALL = 10, RIDGE = real(0.1), SHORTEST_STEP = real(1e-4), BACKTRACK = real(0.3);
constexpr real MOST_NOISE = real(0.1), NOISY = 30;

struct Settings {
    real tolerance, state_tolerance;
    long long most_steps;
    Size refresh;  // the steps from one average information to the next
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

    FN Real excess(Row at, Size p) const { return at[p] - clip(at[p], lower[p], upper[p]); }

    // Returns the penalised value at the model's parameters, and writes its gradient in `tried`.
    LARGE_FN Real evaluate(Mask active, Mask near) {
        Real found = set_parameters(m);
        found += find_mode(m, active, near, settings.state_tolerance);
        found -= Gradient<M>(m, tried, space).compute();
        take_step(m, active);
        evaluations += select(active, 1, 0);
        Real check = splat(0);
        for (Size p = 0; p < count; p++) {
            Real over = excess(m.parameters, p);
            found += WALL / 2 * over * over;
            tried[p] += WALL * over;
            check += tried[p];
        }
        return select(abs(found + check) < infinity(), found, infinity());
    }

    // Makes the model's point the best one in some lanes, and in the others returns to the best.
    FN void keep(Mask is_kept) {
        for (Size p = 0; p < count; p++) {
            m.parameters[p] = parameters[p] = select(is_kept, m.parameters[p], parameters[p]);
            gradient[p] = select(is_kept, tried[p], gradient[p]);
        }
        for (Size i = 0; i < m.years * M::STATES; i++)
            m.states.first[i] = states[i] = select(is_kept, m.states.first[i], states[i]);
    }

    FN void refresh_curvature(Mask is_due) {
        Information<M>(m, fresh, space).compute();
        for (Size p = 0; p < count; p++)
            fresh[cell(p, p)] += RIDGE + select(excess(parameters, p) != 0, WALL, 0);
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
    LARGE_FN Mask minimise(Mask active) {
        // Rounding and an unfinished mode can leave so much in the value. Within it, a step is
        // judged by the gradients at its ends, which they disturb far less.
        Real noise = min(1000 * settings.state_tolerance, splat(MOST_NOISE));
        value = select(active, evaluate(active, nowhere()), value);
        keep(active);
        active = active & (value < infinity());
        if (settings.most_steps == 0) return active;
        Mask is_accepted = active, has_converged = nowhere();
        Real length = splat(1);
        for (long long steps = 0; any(active); steps++) {
            if (steps % settings.refresh == 0) refresh_curvature(is_accepted);
            apply_curvature([&](Size p) ALWAYS { return -gradient[p]; }, step);
            Real decrement = -assessment::dot(step, gradient, count), longest = splat(1);
            // If so small a fall could not be made, it is lost in the noise of the gradient.
            Real least = select(is_accepted, settings.tolerance, NOISY * settings.tolerance);
            has_converged = has_converged | (active & (abs(decrement) <= least));
            active = active & !has_converged & (length > SHORTEST_STEP);
            if (!any(active) || steps == settings.most_steps) break;
            for (Size p = 0; p < count; p++) longest = max(abs(step[p]), longest);
            Real share = length / longest;
            for (Size p = 0; p < count; p++) {
                step[p] *= share;
                m.parameters[p] = select(active, parameters[p] + step[p], parameters[p]);
            }
            Real found = evaluate(active, is_accepted & active);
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
