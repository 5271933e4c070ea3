// The lane type on a GPU: one number a thread.
#pragma once
#include "core/precision.h"

namespace gpumse {

#define FN __device__ __forceinline__
#define SELDOM_FN FN
#define LARGE_FN __device__ __attribute__((noinline))
#define STEP_FN FN
#define CALLED_FN FN
// A cut in a fused kernel: the caller's state waits in memory, and this has all the registers.
#define APART_FN __device__ __attribute__((noinline))
#define ALWAYS __attribute__((always_inline))  // as FN, for a lambda
#define SELDOM_FOR_AGES FOR_AGES
#define ENTRY extern "C" __global__
// A large kernel gains more from many resident threads than from over 128 registers for each.
#define LARGE_ENTRY ENTRY __launch_bounds__(512, 1)  // mirrors MOST_THREADS in Python
#define UNROLL _Pragma("unroll (AGES <= 16 ? AGES : 1)")
#define UNROLL_ALL _Pragma("unroll")
#define UNROLL_WIDE UNROLL_ALL
#define ROLLED
// A fused kernel knows its row counts, and its rows are in registers only if loops are unrolled.
#ifdef FUSED
#define PRAGMA(words) _Pragma(#words)
#define UNROLL_IF_FIXED(most) PRAGMA(unroll most)
#else
#define UNROLL_IF_FIXED(most)
#endif

constexpr int WIDTH = 1, TILE = 1;
using Real = real;
using Mask = bool;
using Bits = bits;      // the bits of a Real
using Word = unsigned;  // 32 bits a lane
using SmallSize = int;  // counts one lane's rows, in half the registers of a Size

FN Real splat(Real x) { return x; }
FN Real select(Mask mask, Real yes, Real no) { return mask ? yes : no; }
FN bool any(Mask mask) { return mask; }
FN Real fma(Real a, Real b, Real c) { return ::fma(a, b, c); }
FN Real fnma(Real a, Real b, Real c) { return ::fma(-a, b, c); }
FN Real min(Real a, Real b) { return a < b ? a : b; }
FN Real max(Real a, Real b) { return a > b ? a : b; }
FN Real sqrt(Real x) { return ::sqrt(x); }
#if PRECISION == 64
FN Bits to_bits(Real x) { return __double_as_longlong(x); }
FN Real from_bits(Bits x) { return __longlong_as_double(x); }
#else
FN Bits to_bits(Real x) { return __float_as_uint(x); }
FN Real from_bits(Bits x) { return __uint_as_float(x); }
#endif
FN Real to_real(Word x) { return Real(x); }

struct Factor {
    Word value;
    Factor() = default;
    FN explicit Factor(Word x) : value(x) {}
    FN Word word() const { return value; }
    // `low` becomes the low half of a product. `high` becomes its high half, ^ `other` ^ `key`.
    FN void multiply(unsigned by, Factor other, Word key, Factor& high, Factor& low) const {
        high.value = __umulhi(value, by) ^ other.value ^ key;
        low.value = value * by;
    }
};
template <class T>
FN void keep_in_memory(T&) {}

// Left alone, NVRTC reads every row, or works out its address, before a loop, and so runs out of
// registers.
template <class T>
FN const T* row_in_memory(const T* first, Size row, Size stride) {
#if defined(__CUDA_ARCH__) && defined(FUSED)
    asm volatile("" : "+l"(first));
#elif defined(__CUDA_ARCH__)
    asm volatile("" : "+l"(stride));
#endif
    return first + row * stride;
}
FN int lowest_bit(unsigned) { return 0; }
FN Real load(const real* from) { return *from; }
FN Word load(const unsigned* from) { return *from; }
FN Real load(const signed char* from) { return Real(*from); }
FN void store(real* to, Real x) { *to = x; }
FN void store(unsigned* to, Word x) { *to = x; }
FN void store(signed char* to, Real x) { *to = (signed char)x; }
FN Real gathered(const real* const (&places)[1], Size offset) { return places[0][offset]; }
FN void increment(unsigned* counts, Word cell, int) { atomicAdd(counts + cell, 1u); }

// Calls body(first lane, how many of its lanes an earlier call has covered).
template <class Body>
FN void for_each_lane(Size lanes, Body body) {
    Size lane = Size(blockIdx.x) * blockDim.x + threadIdx.x;
    if (lane < lanes) body(lane, 0);
}

// Working rows for one lane. A warp's lie together, interleaved so that access coalesces.
struct Scratch {
    static constexpr int SPACING = 32;  // mirrors WARP in Python
    Real* data;
    FN Scratch(real* all, Size lane, Size rows)
        : data(all + lane / SPACING * SPACING * rows + lane % SPACING) {}
    FN Real& operator[](SmallSize row) const { return data[row * SPACING]; }
};

}  // namespace gpumse
