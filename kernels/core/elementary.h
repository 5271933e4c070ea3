// exp and log within 2 ulp, without branches or tables. The polynomials are Chebyshev fits.
#pragma once
#include "core/lanes.h"

namespace gpumse {

constexpr real LOG2_E = 1.4426950408889634;
// ln 2 in two parts. The first is short, so its product with an exponent is exact.
constexpr real LN2_HIGH = DOUBLE ? 0.6931471803691238 : 0.693115234375;
constexpr real LN2_LOW = DOUBLE ? 1.9082149292705877e-10 : 3.1946184945309415e-05;
// Adding this rounds to a whole number, which then sits in the lowest bits.
constexpr real ROUNDER = DOUBLE ? 0x1.8p52 : 0x1.8p23;

FN Real polynomial(Real, real constant) { return splat(constant); }
template <class... Higher>
FN Real polynomial(Real x, real constant, Higher... higher) {
    return fma(polynomial(x, higher...), x, constant);
}

// 2^k, from k + ROUNDER.
FN Real power_of_two(Real rounded) {
    return from_bits((to_bits(rounded) << MANTISSA) + to_bits(splat(1)));
}

// exp(x - k ln 2) - 1, for the nearest whole k.
FN Real reduced_expm1(Real x, Real k) {
    Real r = fma(k, -LN2_LOW, fma(k, -LN2_HIGH, x)), square = r * r;
#if PRECISION == 64
    // Even and odd terms apart, to halve the chain of dependent steps.
    Real even = polynomial(square, 0.5000000000000001, 0.041666666666623824, 0.0013888888917367081,
                           2.4801521057868204e-05, 2.7620201591031547e-07);
    Real odd = polynomial(square, 0.16666666666666669, 0.008333333333330039, 0.00019841269863171557,
                          2.7557268276905696e-06, 2.5100472505694996e-08);
    return fma(fma(odd, r, even), square, r);
#else
    return fma(polynomial(r, 0.5f, 0.16666576666f, 0.04166655421f, 0.00836323288f, 0.00139262508f),
               square, r);
#endif
}

FN Real exp(Real x) {
    constexpr real REACH = DOUBLE ? 750 : 105;  // past overflow and underflow
    x = min(REACH, max(-REACH, x));
    Real k = fma(x, LOG2_E, ROUNDER) - ROUNDER;
    // 2^k in two factors, so that the result overflows and underflows as it should.
    Real half = fma(k, real(0.5), ROUNDER), rest = k - (half - ROUNDER) + ROUNDER;
    return (1 + reduced_expm1(x, k)) * power_of_two(half) * power_of_two(rest);
}

constexpr real MAX_MORTALITY = DOUBLE ? 700 : 80;

struct Decay {
    Real surviving;  // exp(-z)
    Real dying;      // 1 - exp(-z), to full precision however small z is
};

// For z from -MAX_MORTALITY up; more than MAX_MORTALITY counts as that. Cheaper than exp.
FN Decay decay(Real z) {
    Real x = -min(MAX_MORTALITY, z), rounded = fma(x, LOG2_E, ROUNDER);
    Real rest = reduced_expm1(x, rounded - ROUNDER), scale = power_of_two(rounded);
    return {fma(scale, rest, scale), fma(-scale, rest, 1 - scale)};
}

// For a positive, finite, normal x, times 2^shift.
FN Real log_of_normal(Real x, Real shift = Real{}) {
    // x = 2^k (1 + f), with 1 + f between sqrt(1/2) and sqrt(2).
    Bits lowest = to_bits(splat(real(0.7071067811865476))), one = to_bits(splat(1));
    Bits moved = to_bits(x) + (one - lowest), exponent = moved >> MANTISSA;
    Real f = from_bits(moved - (exponent << MANTISSA) + lowest) - 1;
    Real k = from_bits(exponent + to_bits(splat(ROUNDER))) - (ROUNDER + (DOUBLE ? 1023 : 127));
    k += shift;
    // log(1 + f) = 2 atanh(s), rearranged so that the exact f leads.
    Real s = f / (2 + f), z = s * s, half_square = real(0.5) * f * f;
#if PRECISION == 64
    Real tail = polynomial(z, 0.666666666666667, 0.3999999999989889, 0.28571428626253836,
                           0.22222211089379496, 0.1818289243253687, 0.15331611722055008,
                           0.14617807153417325);
#else
    Real tail = polynomial(z, 0.66666685095f, 0.39988757717f, 0.2958098593f);
#endif
    Real small = fma(s, fma(z, tail, half_square), k * LN2_LOW) - half_square;
    return fma(k, LN2_HIGH, small + f);
}

FN Real log(Real x) {
    constexpr real MIN_NORMAL = DOUBLE ? 0x1p-1022 : 0x1p-126;
    Mask subnormal = x < MIN_NORMAL;
    Real y = log_of_normal(select(subnormal, x * real(0x1p60), x), select(subnormal, -60, 0));
    y = select(x < infinity(), y, x);
    return select(x > 0, y, select(x == 0, -infinity(), not_a_number()));
}

FN Real expm1(Real x) {
    Real near = -decay(-min(MAX_MORTALITY, x)).dying;
    if (RARELY(any(x > MAX_MORTALITY))) return select(x > MAX_MORTALITY, exp(x), near);
    return near;
}

// The ratio makes up for what 1 + x has rounded away.
FN Real log1p(Real x) {
    Real rounded = 1 + x;
    return select((rounded == 1) | (x == infinity()), x, log(rounded) * (x / (rounded - 1)));
}

FN Real tanh(Real x) {
    Real dying = decay(2 * abs(x)).dying, size = dying / (2 - dying);
    return select(x < 0, -size, size);
}

// The nearest whole number, and of two the even one. From 2^MANTISSA on all numbers are whole.
template <class Number>
FN Number rounded(Number x, real whole_from = 1 / EPSILON) {
    Number size = abs(x), large = Number(splat(whole_from)), near = size + large - large;
    return select(size < large, select(x < Number(splat(0)), -near, near), x);
}

// Within 1 + |y log x| roundings.
FN Real power(Real x, Real y) {
    Real size = exp(y * log(abs(x))), half = real(0.5) * y;
    size = select((x == -1) & (y == y), 1, size);
    Real signed_size = select(rounded(half) == half, size, -size);
    Real of_negative =
        select(rounded(y) == y, signed_size, select(x == -infinity(), size, not_a_number()));
    return select((y == 0) | (x == 1), 1, select(y == 1, x, select(x < 0, of_negative, size)));
}

// `function` counts as ELEMENTARY does in Python.
FN void elementary(Real x, Real y, Size function, Real& result) {
    result = function == 0   ? exp(x)
             : function == 1 ? log(x)
             : function == 2 ? expm1(x)
             : function == 3 ? log1p(x)
             : function == 4 ? tanh(x)
                             : power(x, y);
}

}  // namespace gpumse
