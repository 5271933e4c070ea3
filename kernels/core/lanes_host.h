// The lane type on a CPU: VECTORS SIMD vectors side by side.
//
// A solve is one long chain of dependent steps. A second vector fills the waits in that chain.
#pragma once
#include "core/precision.h"

#if defined(__AVX2__) && defined(__FMA__)
#if defined(__clang__)
#include <immintrin.h>
#else
// Only the parts that are used, since reading all of immintrin.h takes g++ a second.
#define _IMMINTRIN_H_INCLUDED
#include <smmintrin.h>
#include <avxintrin.h>
#include <avx2intrin.h>
#include <fmaintrin.h>
#if defined(__AVX512F__)
#include <avx512fintrin.h>
#endif
#endif
#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#define X86_NAME(operation, type) _mm512_##operation##_##type
#else
#define VECTOR_BYTES 32
#define X86_NAME(operation, type) _mm256_##operation##_##type
#endif
#if PRECISION == 64
#define X86(operation) X86_NAME(operation, pd)
#else
#define X86(operation) X86_NAME(operation, ps)
#endif
#else
#define VECTOR_BYTES 16
#endif

#define FN inline __attribute__((always_inline))
#define SELDOM_FN inline __attribute__((noinline))  // compiled once, not at every use
#define LARGE_FN SELDOM_FN  // on a GPU too
#define STEP_FN static __attribute__((noinline))  // a part of a fused kernel
#define CALLED_FN  // a kernel's function as a fused kernel calls it, compiled apart and linked
#define APART_FN
#define ALWAYS __attribute__((always_inline))        // as FN, for a lambda
#define SELDOM_FOR_AGES(a) ROLLED for (int a = 0; a < AGES; a++)
#define ENTRY extern "C" __attribute__((visibility("default")))
#define LARGE_ENTRY ENTRY
#define UNROLL _Pragma("GCC unroll 16")
#define UNROLL_ALL UNROLL
#define UNROLL_WIDE _Pragma("GCC unroll 32")  // where all of a long row fits in registers
#define ROLLED _Pragma("GCC unroll 1")
#define UNROLL_IF_FIXED(most)
// Written out, since g++ takes three times as long over thousands of tiny loops.
#define IN_VECTOR(number, ...) { constexpr int v = number; __VA_ARGS__; }
#if VECTORS == 1
#define FOR_VECTORS(...) IN_VECTOR(0, __VA_ARGS__)
#elif VECTORS == 2
#define FOR_VECTORS(...) IN_VECTOR(0, __VA_ARGS__) IN_VECTOR(1, __VA_ARGS__)
#endif

namespace gpumse {

constexpr int VECTOR_WIDTH = VECTOR_BYTES / sizeof(real), WIDTH = VECTORS * VECTOR_WIDTH;
constexpr int TILE = TILE_ON_HOST;
#ifndef FUSED
ENTRY int vector_width() { return VECTOR_WIDTH; }
#endif

// One vector's operations, where the compiler's own operators do not reach.
namespace simd {

template <class T>
struct VectorOf {
    typedef T type __attribute__((vector_size(VECTOR_WIDTH * sizeof(T))));
};
template <class T>
using Vector = typename VectorOf<T>::type;
using Reals = Vector<real>;
using Words = Vector<bits>;
using Flags = decltype(Reals{} < Reals{});
typedef unsigned long long Wide __attribute__((vector_size(VECTOR_BYTES)));

#ifdef X86
FN Reals fused(Reals a, Reals b, Reals c) { return X86(fmadd)(a, b, c); }
FN Reals fused_less(Reals a, Reals b, Reals c) { return X86(fnmadd)(a, b, c); }
FN Reals lesser(Reals a, Reals b) { return X86(min)(a, b); }
FN Reals greater(Reals a, Reals b) { return X86(max)(a, b); }
FN Reals sqrt(Reals x) { return X86(sqrt)(x); }
#if VECTOR_BYTES == 64
using Register = __m512i;
FN bool any(Flags flags) { return _mm512_test_epi32_mask((Register)flags, (Register)flags); }
#else
using Register = __m256i;
FN bool any(Flags flags) { return X86(movemask)((Reals)flags); }
#endif
FN Wide low_product(Wide a, unsigned b) {
    return (Wide)X86_NAME(mul, epu32)((Register)a, (Register)(Wide{} + b));
}
#else
FN Reals fused(Reals a, Reals b, Reals c) {
#ifdef __FP_FAST_FMA
    for (int i = 0; i < VECTOR_WIDTH; i++)
        c[i] = DOUBLE ? __builtin_fma(a[i], b[i], c[i]) : __builtin_fmaf(a[i], b[i], c[i]);
    return c;
#else
    return a * b + c;
#endif
}
FN Reals fused_less(Reals a, Reals b, Reals c) { return fused(-a, b, c); }
FN Reals lesser(Reals a, Reals b) { return a < b ? a : b; }
FN Reals greater(Reals a, Reals b) { return a > b ? a : b; }
FN Reals sqrt(Reals x) {
    for (int i = 0; i < VECTOR_WIDTH; i++)
        x[i] = DOUBLE ? __builtin_sqrt(x[i]) : __builtin_sqrtf(x[i]);
    return x;
}
FN bool any(Flags flags) { return ((Wide)flags)[0] | ((Wide)flags)[1]; }
FN Wide low_product(Wide a, unsigned b) { return (a & 0xffffffffu) * b; }
#endif

FN Reals to_real(Words x) {
#if PRECISION == 64
    return (Reals)(x | 0x4330000000000000ull) - 0x1p52;  // AVX2 cannot convert 64-bit integers
#else
    return __builtin_convertvector(x, Reals);
#endif
}

template <class To, class T>
FN To read(const T* from) {
    Vector<T> x;
    __builtin_memcpy(&x, from, sizeof x);
    return __builtin_convertvector(x, To);
}
template <class T, class From>
FN void write(T* to, From x) {
    Vector<T> converted = __builtin_convertvector(x, Vector<T>);
    __builtin_memcpy(to, &converted, sizeof converted);
}
FN void write_bytes(signed char* to, Reals x) {
    Vector<int> whole = __builtin_convertvector(x, Vector<int>);
#if VECTOR_BYTES == 32  // g++ would narrow one lane at a time
    __m128i halves[2] = {};
    __builtin_memcpy(halves, &whole, sizeof whole);
    __m128i shorts = _mm_packs_epi32(halves[0], halves[1]), bytes = _mm_packs_epi16(shorts, shorts);
    __builtin_memcpy(to, &bytes, VECTOR_WIDTH);
#else
    write(to, whole);
#endif
}

}  // namespace simd

// Returns the `Type` whose vector v is the expression.
#define BY_VECTOR(Type, ...)                     \
    Type result;                                 \
    FOR_VECTORS(result.vector[v] = __VA_ARGS__)  \
    return result
#define OPERATOR(Type, op)                                                                       \
    friend FN Type operator op(Type a, Type b) { BY_VECTOR(Type, a.vector[v] op b.vector[v]); }  \
    FN Type& operator op##=(Type b) { return *this = *this op b; }
#define COMPARISON(op) \
    friend FN Mask operator op(Real a, Real b) { BY_VECTOR(Mask, a.vector[v] op b.vector[v]); }

struct Mask {
    simd::Flags vector[VECTORS];
    OPERATOR(Mask, &) OPERATOR(Mask, |) OPERATOR(Mask, ^)
    FN Mask operator!() const { BY_VECTOR(Mask, ~vector[v]); }
};

struct Real {
    simd::Reals vector[VECTORS];
    Real() = default;
    FN Real(real x) { FOR_VECTORS(vector[v] = x - simd::Reals{}) }
    OPERATOR(Real, +) OPERATOR(Real, -) OPERATOR(Real, *) OPERATOR(Real, /)
    COMPARISON(<) COMPARISON(<=) COMPARISON(>) COMPARISON(>=) COMPARISON(==) COMPARISON(!=)
    FN Real operator-() const { BY_VECTOR(Real, -vector[v]); }
};

struct Bits {
    simd::Words vector[VECTORS];
    Bits() = default;
    FN Bits(bits x) { FOR_VECTORS(vector[v] = x + simd::Words{}) }
    OPERATOR(Bits, +) OPERATOR(Bits, -) OPERATOR(Bits, *)
    OPERATOR(Bits, &) OPERATOR(Bits, |) OPERATOR(Bits, ^)
    FN Bits operator<<(int places) const { BY_VECTOR(Bits, vector[v] << places); }
    FN Bits operator>>(int places) const { BY_VECTOR(Bits, vector[v] >> places); }
};
using Word = Bits;  // 32 bits a lane, held as wide as a Real so that no shuffles are needed
using SmallSize = Size;

FN Real splat(Real x) { return x; }
FN Bits to_bits(Real x) { BY_VECTOR(Bits, (simd::Words)x.vector[v]); }
FN Real from_bits(Bits x) { BY_VECTOR(Real, (simd::Reals)x.vector[v]); }
FN Real to_real(Word x) { BY_VECTOR(Real, simd::to_real(x.vector[v])); }
FN Real select(Mask mask, Real yes, Real no) {
    BY_VECTOR(Real, mask.vector[v] ? yes.vector[v] : no.vector[v]);
}
FN Real fma(Real a, Real b, Real c) {
    BY_VECTOR(Real, simd::fused(a.vector[v], b.vector[v], c.vector[v]));
}
// fma(-a, b, c), for which g++ would often negate first.
FN Real fnma(Real a, Real b, Real c) {
    BY_VECTOR(Real, simd::fused_less(a.vector[v], b.vector[v], c.vector[v]));
}
FN Real min(Real a, Real b) { BY_VECTOR(Real, simd::lesser(a.vector[v], b.vector[v])); }
FN Real max(Real a, Real b) { BY_VECTOR(Real, simd::greater(a.vector[v], b.vector[v])); }
FN Real sqrt(Real x) { BY_VECTOR(Real, simd::sqrt(x.vector[v])); }
FN bool any(Mask mask) {
    simd::Flags flags = {};
    FOR_VECTORS(flags |= mask.vector[v])
    return simd::any(flags);
}

// Words as a CPU multiplies them, each in 64 bits of which the upper half may hold anything.
// In float32 the even lanes and the odd ones so take a vector each.
struct Factor {
    static constexpr int PARTS = DOUBLE ? 1 : 2;
    simd::Wide part[VECTORS][PARTS];
    Factor() = default;
    FN explicit Factor(Word x) {
        FOR_VECTORS(part[v][PARTS - 1] = (simd::Wide)x.vector[v] >> 32;
                    part[v][0] = (simd::Wide)x.vector[v])
    }
    FN Word word() const {
        BY_VECTOR(Word, (simd::Words)((part[v][0] & 0xffffffffu) |
                                      (DOUBLE ? simd::Wide{} : part[v][PARTS - 1] << 32)));
    }
    // `low` becomes the low half of a product. `high` becomes its high half, ^ `other` ^ `key`.
    FN void multiply(unsigned by, Factor other, Word key, Factor& high, Factor& low) const {
        FOR_VECTORS(UNROLL for (int i = 0; i < PARTS; i++) {
            low.part[v][i] = simd::low_product(part[v][i], by);
            high.part[v][i] =
                (low.part[v][i] >> 32) ^ (other.part[v][i] ^ (simd::Wide)key.vector[v]);
        })
    }
};

// Left alone, g++ would build a vector again at every use, or take it apart in registers.
template <class T>
FN void keep_in_memory(T& vectors) {
    asm("" : "+m"(vectors));
}

template <class T>
FN Real load(const T* from) {
    BY_VECTOR(Real, simd::read<simd::Reals>(from + v * VECTOR_WIDTH));
}
FN Word load(const unsigned* from) {
    BY_VECTOR(Word, simd::read<simd::Words>(from + v * VECTOR_WIDTH));
}
FN void store(real* to, Real x) { FOR_VECTORS(simd::write(to + v * VECTOR_WIDTH, x.vector[v])) }
FN void store(unsigned* to, Word x) { FOR_VECTORS(simd::write(to + v * VECTOR_WIDTH, x.vector[v])) }
FN void store(signed char* to, Real x) {
    FOR_VECTORS(simd::write_bytes(to + v * VECTOR_WIDTH, x.vector[v]))
}
// Each lane's number from its own place.
FN Real gathered(const real* const (&places)[WIDTH], Size offset) {
    Real x = splat(0);
    UNROLL for (int i = 0; i < WIDTH; i++)
        x.vector[i / VECTOR_WIDTH][i % VECTOR_WIDTH] = places[i][offset];
    return x;
}
FN void increment(unsigned* counts, Word cell, int covered) {
    for (int i = covered; i < WIDTH; i++) counts[cell.vector[i / VECTOR_WIDTH][i % VECTOR_WIDTH]]++;
}
template <class T>
FN const T* row_in_memory(const T* first, Size row, Size stride) {
    return first + row * stride;
}
FN int lowest_bit(unsigned vectors) { return TILE == 1 ? 0 : __builtin_ctz(vectors); }

// A ragged tail steps back to overlap the tile before it, so it runs the very same code.
// The launcher pads fewer lanes than a tile's.
template <class Body>
FN void for_each_lane(Size lanes, Body body) {
    for (Size next = 0; next < lanes; next += TILE * WIDTH) {
        Size lane = next + TILE * WIDTH <= lanes ? next : lanes - TILE * WIDTH;
        body(lane, int(next - lane));
    }
}

// Working rows for one vector. Every vector reuses them, so they stay in the cache.
struct Scratch {
    static constexpr int SPACING = WIDTH;
    Real* data;
    FN Scratch(real* all, Size, Size) : data((Real*)all) {}
    FN Real& operator[](Size row) const { return data[row]; }
};

}  // namespace gpumse
