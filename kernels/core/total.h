// `Total`: a float64 in each lane, whatever the working precision. Statistics add up in it.
#pragma once
#include "core/lanes.h"

namespace gpumse {

#if PRECISION == 64
using Total = Real;
FN Total total_of(double x) { return splat(x); }

#elif defined(__CUDACC__)
using Total = double;
FN Total total_of(double x) { return x; }
FN Real narrowed(Total x) { return Real(x); }
FN Total select(Mask mask, Total yes, Total no) { return mask ? yes : no; }
FN Total min(Total a, Total b) { return a < b ? a : b; }
FN Total max(Total a, Total b) { return a > b ? a : b; }
FN Total abs(Total x) { return ::fabs(x); }
FN Total sqrt(Total x) { return ::sqrt(x); }
FN void store(double* to, Total x) { *to = x; }

#else
static_assert(VECTORS == 1);
namespace simd {

// Half of a vector's lanes, as each of these types.
template <class T>
struct HalfOf {
    typedef T type __attribute__((vector_size(VECTOR_WIDTH / 2 * sizeof(T))));
};
template <class T>
using Half = typename HalfOf<T>::type;

template <class Wide, class Narrow>
FN Half<Wide> widened(Vector<Narrow> whole, int half) {
    Half<Narrow> halves[2];
    __builtin_memcpy(halves, &whole, sizeof whole);
#if VECTOR_BYTES == 32  // g++ would convert two lanes at a time
    if constexpr (Narrow(0.5) != 0) return _mm256_cvtps_pd(halves[half]);
#endif
    return __builtin_convertvector(halves[half], Half<Wide>);
}

template <class Narrow, class Wide>
FN Vector<Narrow> joined(Wide low, Wide high) {
    Half<Narrow> halves[] = {__builtin_convertvector(low, Half<Narrow>),
                             __builtin_convertvector(high, Half<Narrow>)};
    Vector<Narrow> whole;
    __builtin_memcpy(&whole, halves, sizeof whole);
    return whole;
}

}  // namespace simd

#define BY_HALF(op) \
    friend FN Total operator op(Total a, Total b) { return {a.low op b.low, a.high op b.high}; }
#define COMPARISON_BY_HALF(op)                                                      \
    friend FN Mask operator op(Total a, Total b) {                                  \
        return {{simd::joined<int>(a.low op b.low, a.high op b.high)}};             \
    }

struct Total {
    simd::Half<double> low, high;
    Total() = default;
    FN Total(simd::Half<double> low, simd::Half<double> high) : low(low), high(high) {}
    FN explicit Total(Real x)
        : low(simd::widened<double, real>(x.vector[0], 0)),
          high(simd::widened<double, real>(x.vector[0], 1)) {}
    BY_HALF(+) BY_HALF(-) BY_HALF(*) BY_HALF(/)
    COMPARISON_BY_HALF(<) COMPARISON_BY_HALF(<=) COMPARISON_BY_HALF(>) COMPARISON_BY_HALF(>=)
    COMPARISON_BY_HALF(==) COMPARISON_BY_HALF(!=)
    FN Total operator-() const { return {-low, -high}; }
};

FN Total total_of(double x) { return {x - simd::Half<double>{}, x - simd::Half<double>{}}; }
FN Real narrowed(Total x) {
    Real result;
    result.vector[0] = simd::joined<real>(x.low, x.high);
    return result;
}
FN Total select(Mask mask, Total yes, Total no) {
    return {simd::widened<long long, int>(mask.vector[0], 0) ? yes.low : no.low,
            simd::widened<long long, int>(mask.vector[0], 1) ? yes.high : no.high};
}
FN Total min(Total a, Total b) {
    return {a.low < b.low ? a.low : b.low, a.high < b.high ? a.high : b.high};
}
FN Total max(Total a, Total b) {
    return {a.low > b.low ? a.low : b.low, a.high > b.high ? a.high : b.high};
}
FN Total abs(Total x) {
    using Bits = simd::Half<unsigned long long>;
    return {simd::Half<double>(Bits(x.low) << 1 >> 1), simd::Half<double>(Bits(x.high) << 1 >> 1)};
}
FN Total sqrt(Total x) {
    for (int i = 0; i < WIDTH / 2; i++) {
        x.low[i] = __builtin_sqrt(x.low[i]);
        x.high[i] = __builtin_sqrt(x.high[i]);
    }
    return x;
}
FN void store(double* to, Total x) {
    __builtin_memcpy(to, &x.low, sizeof x.low);
    __builtin_memcpy(to + WIDTH / 2, &x.high, sizeof x.high);
}
#endif

}  // namespace gpumse
