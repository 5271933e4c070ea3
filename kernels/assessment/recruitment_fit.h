// Stock-recruit curves fitted by lognormal likelihood, which is least squares on log recruits.
//
// Each curve is a level times a shape with one parameter. The best level is a mean, so only the
// shape is searched for. SSB and recruits are taken over their geometric means.
#pragma once
#include "population/curves.h"

namespace gpumse::assessment {

using population::BEVERTON_HOLT, population::RICKER, population::HOCKEY_STICK;

struct CurveShape {
    Real parameter;
    Mask on_bound;
};

struct Pairs {
    In weight;
    Scratch rows;
    Size count, form;
    Real total, mean_x, mean_y;

    FN Pairs(In ssb, In recruits, In weight, Scratch rows, Size count, Size form)
        : weight(weight), rows(rows), count(count), form(form) {
        total = mean_x = mean_y = splat(0);
        for (Size i = 0; i < count; i++) {
            x(i) = log(ssb[i]);
            y(i) = log(recruits[i]);
            total += weight[i];
            mean_x += weight[i] * x(i);
            mean_y += weight[i] * y(i);
        }
        mean_x /= total;
        mean_y /= total;
        for (Size i = 0; i < count; i++) {
            x(i) -= mean_x;
            y(i) -= mean_y;
            s(i) = exp(x(i));
        }
    }

    FN Real& x(Size i) const { return rows[3 * i]; }      // log SSB
    FN Real& y(Size i) const { return rows[3 * i + 1]; }  // log recruits
    FN Real& s(Size i) const { return rows[3 * i + 2]; }  // SSB

    // Log recruits less the log of the shape.
    FN Real excess(Size i, Real p) const {
        if (form == BEVERTON_HOLT) return y(i) - x(i) + log(p + (1 - p) * s(i));
        if (form == RICKER) return y(i) - x(i) + p * s(i);
        return form == HOCKEY_STICK ? y(i) - min(x(i) - p, 0) : y(i);
    }
};

// The weighted covariance of two series, given as functions of the pair.
template <class First, class Second>
FN Real covariance(const Pairs& pairs, First first, Second second) {
    Real sum_u = splat(0), sum_v = sum_u, products = sum_u;
    for (Size i = 0; i < pairs.count; i++) {
        Real w = pairs.weight[i], u = first(i), v = second(i);
        sum_u += w * u;
        sum_v += w * v;
        products += w * u * v;
    }
    return (products - sum_u * sum_v / pairs.total) / pairs.total;
}

// Unless it is bounded, b may be negative.
FN CurveShape ricker_shape(const Pairs& pairs, bool bounded) {
    constexpr real MIN_FALL = 1e-6;
    auto ssb = [&](Size i) { return pairs.s(i); };
    auto per_spawner = [&](Size i) { return pairs.y(i) - pairs.x(i); };
    Real spread = covariance(pairs, ssb, ssb);
    Real fall = select(spread > 16 * EPSILON, -covariance(pairs, ssb, per_spawner) / spread, 0);
    if (!bounded) return {fall, nowhere()};
    return {max(fall, MIN_FALL), fall < MIN_FALL};
}

// The parameter is b / (b + mean SSB), which runs from constant to proportional recruitment.
// A scan finds the deepest valley, and bisection on the slope finds its floor.
FN CurveShape beverton_holt_shape(const Pairs& pairs) {
    constexpr int NODES = 24;
    constexpr real MAX_SHAPE = 0.9999;
    auto node = [](int k) {
        real t = real(k < 0 ? 0 : k > NODES ? NODES : k) / NODES;
        return splat(MAX_SHAPE * (t * t * (3 - 2 * t)));
    };
    Real least = infinity(), low = node(0), high = node(NODES);
    for (int k = 0; k <= NODES; k++) {
        auto excess = [&](Size i) { return pairs.excess(i, node(k)); };
        Real variance = covariance(pairs, excess, excess);
        Mask better = variance < least;
        least = select(better, variance, least);
        low = select(better, node(k - 1), low);
        high = select(better, node(k + 1), high);
    }
    for (int step = 0; step < (DOUBLE ? 44 : 20); step++) {
        Real p = (low + high) / 2;
        auto excess = [&](Size i) { return pairs.excess(i, p); };
        auto slope = [&](Size i) { return (1 - pairs.s(i)) / (p + (1 - p) * pairs.s(i)); };
        Mask falling = covariance(pairs, excess, slope) < 0;
        low = select(falling, p, low);
        high = select(falling, high, p);
    }
    return {low, Mask((low <= 0) | (high >= MAX_SHAPE))};
}

// Between two neighbouring SSBs the sum of squares is a parabola in the log breakpoint, so the
// best of all these intervals is the global optimum.
FN CurveShape hockey_stick_shape(const Pairs& pairs) {
    Real lowest = infinity(), highest = -infinity();
    for (Size i = 0; i < pairs.count; i++) {
        lowest = select(pairs.weight[i] > 0, min(pairs.x(i), lowest), lowest);
        highest = select(pairs.weight[i] > 0, max(pairs.x(i), highest), highest);
    }
    Real least = infinity(), best = lowest;
    for (Size k = 0; k < pairs.count; k++) {
        Real from = pairs.x(k), to = highest;
        Real below = splat(0), above = below, sum_below = below, sum_above = below, squares = below;
        for (Size i = 0; i < pairs.count; i++) {
            Real w = pairs.weight[i], x = pairs.x(i);
            Mask sloping = x <= from;
            Real z = select(sloping, pairs.y(i) - x, pairs.y(i)), left = select(sloping, w, 0);
            below += left;
            above += w - left;
            sum_below += left * z;
            sum_above += (w - left) * z;
            squares += w * z * z;
            to = select(w - left > 0, min(x, to), to);
        }
        Real mean_below = sum_below / max(below, TINY), mean_above = sum_above / max(above, TINY);
        Real free = mean_above - mean_below, held = clip(free, from, to), gap = held - free;
        squares -= sum_below * mean_below + sum_above * mean_above;
        squares += below * above / pairs.total * gap * gap;
        Mask better = (pairs.weight[k] > 0) & (squares < least);
        least = select(better, squares, least);
        best = select(better, held, best);
    }
    return {best, Mask((best <= lowest) | (best >= highest))};
}

// The correlation of the residuals of consecutive years, each pair of years counting once.
FN Real autocorrelation(const Pairs& pairs, const int* follows, Real p, Real level) {
    Real u = splat(0), v = u, uu = u, vv = u, uv = u;
    real count = 0;
    for (Size i = 1; i < pairs.count; i++) {
        if (!follows[i]) continue;
        Real before = pairs.excess(i - 1, p) - level, now = pairs.excess(i, p) - level;
        u += before;
        v += now;
        uu += before * before;
        vv += now * now;
        uv += before * now;
        count += 1;
    }
    if (count < 3) return splat(0);
    Real spread = sqrt(max((uu - u * u / count) * (vv - v * v / count), 0));
    return select(spread > 16 * EPSILON, (uv - u * v / count) / spread, 0);
}

// A positive `breakpoint` fixes that of a hockey stick.
FN void recruitment_fit(In ssb, In recruits, In weight, In breakpoint, const int* follows,
                        Size form, Size bounded, Size pairs, Scratch logs, Out a, Out b, Out sigma,
                        Out rho, StatusOut status) {
    Pairs data(ssb, recruits, weight, logs, pairs, form);
    CurveShape shape = {splat(0), nowhere()};
    if (form == RICKER) shape = ricker_shape(data, bounded);
    if (form == BEVERTON_HOLT) shape = beverton_holt_shape(data);
    if (form == HOCKEY_STICK) {
        Mask fixed = *breakpoint > 0;
        if (any(!fixed)) shape = hockey_stick_shape(data);
        shape.parameter = select(fixed, log(max(*breakpoint, TINY)) - data.mean_x, shape.parameter);
        shape.on_bound = shape.on_bound & !fixed;
    }
    Real p = shape.parameter, level = splat(0), squares = splat(0);
    for (Size i = 0; i < pairs; i++) level += weight[i] * data.excess(i, p);
    level /= data.total;
    for (Size i = 0; i < pairs; i++) {
        Real residual = data.excess(i, p) - level;
        squares += weight[i] * residual * residual;
    }
    Real height = exp(level + data.mean_y), scale = exp(data.mean_x);
    *a = form == BEVERTON_HOLT ? height / (1 - p) : form == RICKER ? height / scale : height;
    *b = form == BEVERTON_HOLT  ? scale * p / (1 - p)
         : form == RICKER       ? p / scale
         : form == HOCKEY_STICK ? scale * exp(p)
                                    : splat(0);
    *sigma = sqrt(squares / data.total);
    *rho = autocorrelation(data, follows, p, level);
    *status = select(shape.on_bound, CAPPED, SOLVED);
}

}  // namespace gpumse::assessment
