// What NVRTC gives every kernel, for the host's compiler. It is precompiled once.
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <type_traits>
#include <utility>

#define __CUDACC__ 1
#define __device__
#define __host__
#define __global__
#define __constant__
#define __forceinline__ inline
#define __shared__ alignas(16) static  // blocks run one after another
#define __launch_bounds__(...)

struct Index {
    unsigned x, y, z;
};
extern Index threadIdx, blockIdx, blockDim, gridDim;
constexpr int warpSize = 32;

namespace standin {

// These four are in scheduler.cpp.
extern char dynamic_shared[];
void wait_for_warp();
void wait_for_block();
void run_grid(const unsigned* shape, void (*thread)(void**), void** arguments, bool cooperates);

// As on a device, each argument's bytes are read as the parameter's type, unchecked.
template <class... Parameter, size_t... I>
void call(void (*kernel)(Parameter...), void** arguments, std::index_sequence<I...>) {
    kernel(*(Parameter*)arguments[I]...);
}
template <class... Parameter>
void call(void (*kernel)(Parameter...), void** arguments) {
    call(kernel, arguments, std::index_sequence_for<Parameter...>{});
}

template <class T>
T exchange(T value, int from_lane) {
    static T offered[warpSize];
    offered[threadIdx.x % warpSize] = value;
    wait_for_warp();
    if (from_lane >= 0 && from_lane < warpSize) value = offered[from_lane];
    wait_for_warp();
    return value;
}

template <class T, class Value>
T replace(T* address, Value value) {
    T old = *address;
    *address = value;
    return old;
}

}  // namespace standin

inline void __syncthreads() { standin::wait_for_block(); }
inline void __syncwarp(unsigned = 0) { standin::wait_for_warp(); }
template <class T>
T __shfl_xor_sync(unsigned, T value, int mask, int = warpSize) {
    return standin::exchange(value, (threadIdx.x % warpSize) ^ mask);
}
template <class T>
T __shfl_down_sync(unsigned, T value, int distance, int = warpSize) {
    return standin::exchange(value, threadIdx.x % warpSize + distance);
}

template <class T, class Value>
T atomicAdd(T* address, Value value) {
    return standin::replace(address, *address + value);
}
template <class T, class Value>
T atomicMin(T* address, Value value) {
    return standin::replace(address, value < *address ? value : *address);
}
template <class T, class Value>
T atomicMax(T* address, Value value) {
    return standin::replace(address, value > *address ? value : *address);
}

// CUDA's min and max of floating-point numbers ignore a NaN.
template <class A, class B>
auto min(A a, B b) {
    return b < a || a != a ? b : a;
}
template <class A, class B>
auto max(A a, B b) {
    return b > a || a != a ? b : a;
}
inline float rsqrt(float x) { return 1 / sqrt(x); }
inline double rsqrt(double x) { return 1 / sqrt(x); }
inline double normcdf(double x) { return erfc(-x / sqrt(2.0)) / 2; }

inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __clz(unsigned x) { return x ? __builtin_clz(x) : 32; }
inline unsigned __umulhi(unsigned a, unsigned b) { return (unsigned long long)a * b >> 32; }
inline float __int_as_float(int x) { return __builtin_bit_cast(float, x); }
inline float __uint_as_float(unsigned x) { return __builtin_bit_cast(float, x); }
inline int __float_as_int(float x) { return __builtin_bit_cast(int, x); }
inline unsigned __float_as_uint(float x) { return __builtin_bit_cast(unsigned, x); }
inline double __longlong_as_double(long long x) { return __builtin_bit_cast(double, x); }
inline long long __double_as_longlong(double x) { return __builtin_bit_cast(long long, x); }

// Enough for CuPy's preambles to parse. There is no complex or half-precision arithmetic.
template <class T>
struct complex {
    T real() const { abort(); }
    T imag() const { abort(); }
};

template <class T>
T norm(complex<T>) {
    abort();
}

#include <cupy/carray.cuh>
