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
// A function takes a `Real` for one number, a `Real&` for one result, and views for rows. A view is
// of a block's arrays in a launch of its own, and of local arrays in a FUSED kernel.
//
// A solve is a chain of dependent steps, which leaves a CPU waiting. So a solver may take a `Tile`
// of vectors, and do each step for all of them before the next. On a GPU a tile is one lane.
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
#define FOR_TILE(v) ROLLED for (int v = 0; v < TILE; v++)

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
    bool is_local = false;
    FN Input(const T* first, Size stride, bool is_local = false)
        : data(first), stride(stride), is_local(is_local) {}
    FN Input(const T* all, int shared, Size lane, Size lanes)
        : data(all + (shared ? 0 : lane)), stride(shared ? WIDTH : lanes) {}
    FN auto operator[](Size row) const {
        return load(is_local ? data + row * stride : row_in_memory(data, row, stride));
    }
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
    FN Output(T* first, Size stride) : data(first), stride(stride) {}
    FN Output(T* all, Size lane, Size lanes) : data(all + lane), stride(lanes) {}
    FN Cell operator[](Size row) const { return {data + row * stride}; }
    FN Cell operator*() const { return {data}; }
};

// A view for each vector of a tile. With a `step` of 0 they all share their rows.
template <class View>
struct Tile {
    View first;
    Size step;
    FN View operator[](int v) const {
        View view = first;
        view.data += v * step;
        return view;
    }
};

// Some of a tile's vectors, such as those in which a lane has yet to converge.
struct Vectors {
    unsigned members;
    static FN Vectors all() { return {(1u << TILE) - 1}; }
    FN void keep(int v, bool is_kept) { members &= ~(unsigned(!is_kept) << v); }
    FN explicit operator bool() const { return members; }
    // It is its own iterator.
    FN Vectors begin() const { return *this; }
    FN Vectors end() const { return {0}; }
    FN bool operator!=(Vectors other) const { return members != other.members; }
    FN void operator++() { members = TILE == 1 ? 0 : members & (members - 1); }
    FN int operator*() const { return lowest_bit(members); }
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
using WordsOut = Output<unsigned>;
#ifdef FUSED  // where a status is a number like any other
using StatusIn = In;
using StatusOut = Out;
#else
using StatusIn = Input<signed char>;
using StatusOut = Output<signed char>;
#endif

// Mirrors gpumse.variables.Status.
constexpr real SOLVED = 0, CAPPED = 1, CLOSED = 2, NOT_CONVERGED = 3;

}  // namespace gpumse
