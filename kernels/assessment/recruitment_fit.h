// Stock-recruit curves fitted by lognormal likelihood, which is least squares on log recruits.
//
// Each curve is a level times a shape with one parameter, or Shepherd's with two. The best level is
// a mean, so only the shape is searched for. SSB and recruits are taken over their geometric means.
#pragma once
#include "population/curves.h"

namespace gpumse::assessment {

using population::BEVERTON_HOLT, population::RICKER, population::HOCKEY_STICK, population::SHEPHERD;

struct CurveShape {
    Real parameter;
    Mask on_bound;
};

struct Pairs {
    In weight;
    Scratch rows;
    Size count, form;
    Real total, mean_x, mean_y;
    Real lowest_x = infinity(), highest_x = -infinity();  // of the pairs that have a weight
    Real power = splat(1);  // Shepherd's c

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
            lowest_x = select(weight[i] > 0, min(x(i), lowest_x), lowest_x);
            highest_x = select(weight[i] > 0, max(x(i), highest_x), highest_x);
        }
    }

    FN Real& x(Size i) const { return rows[3 * i]; }      // log SSB
    FN Real& y(Size i) const { return rows[3 * i + 1]; }  // log recruits
    FN Real& s(Size i) const { return rows[3 * i + 2]; }  // SSB

    // Log recruits less the log of the shape.
    FN Real excess(Size i, Real p) const {
        if (form == BEVERTON_HOLT) return y(i) - x(i) + log(p + (1 - p) * s(i));
        if (form == RICKER) return y(i) - x(i) + p * s(i);
        if (form == SHEPHERD) {
            Real t = power * (x(i) - p);
            return y(i) - x(i) + max(t, 0) + log(1 + exp(-abs(t)));
        }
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

FN Real variance(const Pairs& pairs, Real p) {
    auto excess = [&](Size i) { return pairs.excess(i, p); };
    return covariance(pairs, excess, excess);
}

// A scan of the nodes from 0 to `last` finds the deepest valley of a function, and bisection on
// its slope finds the floor.
template <class Node, class Height, class Slope>
FN CurveShape lowest_point(int last, Node node, Height height, Slope slope) {
    Real least = infinity(), low = node(0), high = node(last);
    for (int k = 0; k <= last; k++) {
        Real here = height(node(k));
        Mask better = here < least;
        least = select(better, here, least);
        low = select(better, node(k > 0 ? k - 1 : 0), low);
        high = select(better, node(k < last ? k + 1 : last), high);
    }
    for (int step = 0; step < (DOUBLE ? 44 : 20); step++) {
        Real middle = (low + high) / 2;
        Mask falling = slope(middle) < 0;
        low = select(falling, middle, low);
        high = select(falling, high, middle);
    }
    return {low, Mask((low <= node(0)) | (high >= node(last)))};
}

// The parameter is b / (b + mean SSB), which runs from constant to proportional recruitment.
FN CurveShape beverton_holt_shape(const Pairs& pairs) {
    constexpr int NODES = 24;
    constexpr real MAX_SHAPE = 0.9999;
    auto node = [](int k) {
        real t = real(k) / NODES;
        return splat(MAX_SHAPE * (t * t * (3 - 2 * t)));
    };
    auto slope = [&](Real p) {
        auto excess = [&](Size i) { return pairs.excess(i, p); };
        auto change = [&](Size i) { return (1 - pairs.s(i)) / (p + (1 - p) * pairs.s(i)); };
        return covariance(pairs, excess, change);
    };
    return lowest_point(NODES, node, [&](Real p) { return variance(pairs, p); }, slope);
}

// The slope of the variance along p, which is log b, or along the power.
FN Real shepherd_slope(const Pairs& pairs, Real p, bool of_power) {
    auto excess = [&](Size i) { return pairs.excess(i, p); };
    auto change = [&](Size i) {
        Real gap = pairs.x(i) - p;
        return (of_power ? gap : -pairs.power) / (1 + exp(-pairs.power * gap));
    };
    return covariance(pairs, excess, change);
}

// Sets the power, and finds the best b for it. A b below the SSBs that were seen would put a peak
// of recruitment there, which no pair supports.
FN CurveShape shepherd_at(Pairs& pairs, Real power) {
    constexpr int NODES = 12;
    constexpr real BEYOND = 2.302585092994046;  // ten times the highest SSB
    pairs.power = power;
    Real step = (pairs.highest_x + BEYOND - pairs.lowest_x) / NODES;
    return lowest_point(
        NODES, [&](int k) { return pairs.lowest_x + real(k) * step; },
        [&](Real p) { return variance(pairs, p); },
        [&](Real p) { return shepherd_slope(pairs, p, false); });
}

// The power runs from 0.5 to 5. At the best b, a change of b adds nothing to the slope.
FN CurveShape shepherd_shape(Pairs& pairs) {
    CurveShape power = lowest_point(
        9, [](int k) { return splat(real(k + 1) / 2); },
        [&](Real c) { return variance(pairs, shepherd_at(pairs, c).parameter); },
        [&](Real c) { return shepherd_slope(pairs, shepherd_at(pairs, c).parameter, true); });
    CurveShape shape = shepherd_at(pairs, power.parameter);
    return {shape.parameter, Mask(shape.on_bound | power.on_bound)};
}

// Between two neighbouring SSBs the sum of squares is a parabola in the log breakpoint, so the
// best of all these intervals is the global optimum.
FN CurveShape hockey_stick_shape(const Pairs& pairs) {
    Real lowest = pairs.lowest_x, highest = pairs.highest_x, least = infinity(), best = lowest;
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
                        Size form, Size bounded, Size pairs, Scratch logs, Out a, Out b, Out c,
                        Out sigma, Out rho, StatusOut status) {
    Pairs data(ssb, recruits, weight, logs, pairs, form);
    CurveShape shape = {splat(0), nowhere()};
    if (form == RICKER) shape = ricker_shape(data, bounded);
    if (form == BEVERTON_HOLT) shape = beverton_holt_shape(data);
    if (form == SHEPHERD) shape = shepherd_shape(data);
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
    bool per_spawner = form == RICKER || form == SHEPHERD;
    *a = form == BEVERTON_HOLT ? height / (1 - p) : per_spawner ? height / scale : height;
    *b = form == BEVERTON_HOLT                      ? scale * p / (1 - p)
         : form == RICKER                           ? p / scale
         : form == HOCKEY_STICK || form == SHEPHERD ? scale * exp(p)
                                                    : splat(0);
    *c = data.power;
    *sigma = sqrt(squares / data.total);
    *rho = autocorrelation(data, follows, p, level);
    *status = select(shape.on_bound, CAPPED, SOLVED);
}

}  // namespace gpumse::assessment
