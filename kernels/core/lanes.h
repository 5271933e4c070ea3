// The lane type, over which every kernel is written once.
//
// `Real` is one number on a CUDA thread, and SIMD vectors on the host. `real` is the plain scalar
// of the working precision. Comparisons give a `Mask`, which combines with &, | and !, and feeds
// `select` and `any`. `min` and `max` return their second argument if either is NaN.
// Write a fractional constant as real(0.5): on a GPU a bare 0.5 is a double.
// Nothing is fused unless `fma` asks for it, so a lane's bits never depend on its neighbours.
//
// core/ is the namespace gpumse, and each other folder has its own inside that. Sizes are template
// arguments or parameters, never globals, so one kernel can call any mix of these functions.
//
// What a year of a simulation calls takes values: a `Real` for one number, a `Real&` for one
// result, and for rows a template type, which is a view of memory or a pointer to a local array.
// Rows of `State` come from the year before, `Rows` are other inputs, and `Results` are written.
#pragma once
#include "core/precision.h"
#ifdef __CUDACC__
#include "core/lanes_cuda.h"
#else
#include "core/lanes_host.h"
#endif

namespace gpumse {

#define RARELY(condition) __builtin_expect(condition, 0)

// Loops over the template argument AGES, unrolled so that short arrays stay in registers.
#define FOR_AGES(a) UNROLL for (int a = 0; a < AGES; a++)

FN Real clip(Real x, Real low, Real high) { return min(max(x, low), high); }
FN Real abs(Real x) { return from_bits(to_bits(x) & (~bits(0) >> 1)); }
FN Mask nowhere() { return splat(1) < 0; }
FN Mask everywhere() { return !nowhere(); }
FN Real infinity() { return from_bits(Bits{} + (~bits(0) >> 1 >> MANTISSA << MANTISSA)); }
FN Real not_a_number() { return from_bits(Bits{} + (~bits(0) >> 1)); }

// The rows of an argument, seen from one lane. Several dimensions are flattened in C order.
template <class T>
struct Input {
    const T* data;
    Size stride;
    FN Input(const T* all, int shared, Size lane, Size lanes)
        : data(all + (shared ? 0 : lane)), stride(shared ? WIDTH : lanes) {}
    FN auto operator[](Size row) const { return load(data + row_offset(row, stride)); }
    FN auto operator*() const { return load(data); }
};

// Write-only, since a ragged tail computes some lanes twice.
template <class T>
struct Output {
    struct Cell {
        T* data;
        template <class Value>
        FN void operator=(Value x) const {
            store(data, x);
        }
    };
    T* data;
    Size stride;
    FN Output(T* all, Size lane, Size lanes) : data(all + lane), stride(lanes) {}
    FN Cell operator[](Size row) const { return {data + row * stride}; }
    FN Cell operator*() const { return {data}; }
};

// Counters that all lanes share.
struct Counters {
    unsigned* data;
    int covered;
    FN void add(Word cell) const { increment(data, cell, covered); }
};

using In = Input<real>;
using Out = Output<real>;
using WordsIn = Input<unsigned>;
using StatusIn = Input<signed char>;
using WordsOut = Output<unsigned>;
using StatusOut = Output<signed char>;

// Mirrors gpumse.variables.Status.
constexpr real SOLVED = 0, CAPPED = 1, CLOSED = 2, NOT_CONVERGED = 3;

}  // namespace gpumse
