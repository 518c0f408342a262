// What CUDA C++ takes for granted, for g++.
#include <assert.h>
#include <math.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>

#include <type_traits>
#include <utility>

#define __CUDACC_VER_MAJOR__ 13
#define __host__
#define __device__
#define __global__
#define __constant__
#define __shared__ static  // Blocks run one after the other.
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __align__(n) __attribute__((aligned(n)))

// Threads, which threads.cpp runs.

struct dim3 { unsigned x, y, z; };
constexpr int warpSize = 32;
extern "C" {
extern dim3 threadIdx, blockIdx, blockDim, gridDim;
extern char sim_shared[48 << 10];  // For `extern __shared__`.
extern unsigned sim_thread;        // The flat index within the block.
extern char sim_slots[1024][16];   // What each thread shows to its warp.
void sim_wait(unsigned lanes);     // For these lanes of the warp, or with 0 for the block.
}

// An entry runs a kernel for one thread, on the addresses of its arguments.
template <auto kernel, class... A, size_t... I>
void sim_call(void** arguments, void (*)(A...), std::index_sequence<I...>) {
    kernel(*(std::remove_reference_t<A>*)arguments[I]...);
}
template <class... A> std::index_sequence_for<A...> sim_places(void (*)(A...)) { return {}; }
#define SIM_ENTRY(name, ...)                                                     \
    extern "C" [[gnu::flatten]] void sim_entry_##name(void** arguments) {        \
        sim_call<__VA_ARGS__>(arguments, __VA_ARGS__, sim_places(__VA_ARGS__));  \
    }

inline void __syncthreads() { sim_wait(0); }
inline void __syncwarp(unsigned lanes = ~0u) { sim_wait(lanes); }
inline void __threadfence() {}
inline void __threadfence_block() {}

// Shuffles read from a lane of the same group of `width` lanes.
template <class T> T __shfl_sync(unsigned lanes, T value, int lane, int width = 32) {
    static_assert(sizeof value <= sizeof sim_slots[0]);
    memcpy(sim_slots[sim_thread], &value, sizeof value);
    sim_wait(lanes);
    memcpy(&value, sim_slots[sim_thread / width * width + (lane & (width - 1))], sizeof value);
    sim_wait(lanes);
    return value;
}
template <class T> T sim_shift(unsigned lanes, T value, int by, int width) {
    int lane = sim_thread % width, other = lane + by;
    return __shfl_sync(lanes, value, 0 <= other && other < width ? other : lane, width);
}
template <class T> T __shfl_up_sync(unsigned lanes, T value, int by, int width = 32) {
    return sim_shift(lanes, value, -by, width);
}
template <class T> T __shfl_down_sync(unsigned lanes, T value, int by, int width = 32) {
    return sim_shift(lanes, value, by, width);
}
template <class T> T __shfl_xor_sync(unsigned lanes, T value, int bits, int width = 32) {
    int lane = sim_thread % 32, other = lane ^ bits;
    return __shfl_sync(lanes, value, other / width > lane / width ? lane : other);
}
inline unsigned __ballot_sync(unsigned lanes, int vote) {
    sim_slots[sim_thread][0] = vote != 0;
    sim_wait(lanes);
    unsigned votes = 0, first = sim_thread & ~31u, size = blockDim.x * blockDim.y * blockDim.z;
    for (unsigned i = 0; i < 32 && first + i < size; i++)
        votes |= (sim_slots[first + i][0] & 1u) << i;
    sim_wait(lanes);
    return votes & lanes;
}
inline int __any_sync(unsigned lanes, int vote) { return __ballot_sync(lanes, vote) != 0; }
inline int __all_sync(unsigned lanes, int vote) { return __ballot_sync(lanes, !vote) == 0; }

// Atomics, which need no care as only one thread runs at a time.

#define SIM_ATOMIC(T, name, result) \
    inline T name(T* at, T value) { T old = *at; *at = result; return old; }
#define SIM_NUMBER_ATOMICS(T) SIM_ATOMIC(T, atomicAdd, old + value) SIM_ATOMIC(T, atomicExch, value)
#define SIM_INTEGER_ATOMICS(T)                                                        \
    SIM_NUMBER_ATOMICS(T) SIM_ATOMIC(T, atomicSub, old - value)                       \
    SIM_ATOMIC(T, atomicMin, value < old ? value : old)                               \
    SIM_ATOMIC(T, atomicMax, value > old ? value : old)                               \
    SIM_ATOMIC(T, atomicAnd, old & value) SIM_ATOMIC(T, atomicOr, old | value)        \
    SIM_ATOMIC(T, atomicXor, old ^ value)                                             \
    inline T atomicCAS(T* at, T expected, T value) {                                  \
        return atomicExch(at, *at == expected ? value : *at);                         \
    }
SIM_NUMBER_ATOMICS(float) SIM_NUMBER_ATOMICS(double)
SIM_INTEGER_ATOMICS(int) SIM_INTEGER_ATOMICS(unsigned) SIM_INTEGER_ATOMICS(unsigned long long)
SIM_ATOMIC(long long, atomicMin, value < old ? value : old)
SIM_ATOMIC(long long, atomicMax, value > old ? value : old)

// Arithmetic beyond <math.h>.

#define SIM_CAST(name, From, To) \
    inline To name(From x) { To y; memcpy(&y, &x, sizeof y); return y; }
SIM_CAST(__float_as_int, float, int) SIM_CAST(__int_as_float, int, float)
SIM_CAST(__float_as_uint, float, unsigned) SIM_CAST(__uint_as_float, unsigned, float)
SIM_CAST(__double_as_longlong, double, long long) SIM_CAST(__longlong_as_double, long long, double)

template <class A, class B>
using sim_number = std::enable_if_t<std::is_arithmetic_v<A> && std::is_arithmetic_v<B>,
                                    decltype(A() + B())>;
// Like fmin and fmax, these pass over a NaN.
template <class A, class B> sim_number<A, B> min(A a, B b) { return b < a || a != a ? b : a; }
template <class A, class B> sim_number<A, B> max(A a, B b) { return b > a || a != a ? b : a; }
template <class T> T __ldg(const T* at) { return *at; }
template <class T> auto rsqrt(T x) { return 1 / sqrt(x); }
inline float rsqrtf(float x) { return rsqrt(x); }
inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }
inline int __ffs(int x) { return __builtin_ffs(x); }
inline double __dadd_rn(double a, double b) { return a + b; }
inline double __dsub_rn(double a, double b) { return a - b; }
inline double __dmul_rn(double a, double b) { return a * b; }
inline double __fma_rn(double a, double b, double c) { return fma(a, b, c); }
