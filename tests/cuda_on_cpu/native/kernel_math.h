// For kernels: the C library's mathematics, and what CUDA has beyond it.
#pragma once

#define _GLIBCXX_BITS_SPECFUN_H  // leaves out templates that would slow every compilation
#define gamma glibc_gamma        // kernels are free to use this name
#include <math.h>
#undef gamma
#include <assert.h>
#include <stddef.h>
#include <stdio.h>
#include <string.h>

#include <initializer_list>
#include <type_traits>

namespace cuda_on_cpu {

template <class To, class From> To same_bits(From from) {
  To to;
  return memcpy(&to, &from, sizeof to), to;
}

template <class A, class B>
using Number = std::enable_if_t<std::is_arithmetic_v<A> && std::is_arithmetic_v<B>,
                                decltype(A() + B())>;

}  // namespace cuda_on_cpu

// As on a GPU, these ignore a NaN.
template <class A, class B> cuda_on_cpu::Number<A, B> min(A a, B b) {
  cuda_on_cpu::Number<A, B> x = a, y = b;
  return y < x || x != x ? y : x;
}
template <class A, class B> cuda_on_cpu::Number<A, B> max(A a, B b) {
  cuda_on_cpu::Number<A, B> x = a, y = b;
  return y > x || x != x ? y : x;
}

inline int __popc(unsigned x) { return __builtin_popcount(x); }
inline int __popcll(unsigned long long x) { return __builtin_popcountll(x); }
inline int __clz(int x) { return x ? __builtin_clz(x) : 32; }
inline int __clzll(long long x) { return x ? __builtin_clzll(x) : 64; }

#define SAME_BITS(name, From, To) \
  inline To name(From x) { return cuda_on_cpu::same_bits<To>(x); }
SAME_BITS(__float_as_int, float, int)
SAME_BITS(__float_as_uint, float, unsigned)
SAME_BITS(__int_as_float, int, float)
SAME_BITS(__uint_as_float, unsigned, float)
SAME_BITS(__double_as_longlong, double, long long)
SAME_BITS(__longlong_as_double, long long, double)
#undef SAME_BITS

// CuPy brings its own half type where CUDA's is missing, and builds it on these four.
inline unsigned short __float2half_rn(float x) {
  return cuda_on_cpu::same_bits<unsigned short>(_Float16(x));
}
inline float __half2float(unsigned short bits) { return cuda_on_cpu::same_bits<_Float16>(bits); }
inline float __ushort_as_half(unsigned short bits) { return __half2float(bits); }
template <class Half> unsigned short __half_as_ushort(Half x) { return __float2half_rn(x); }

namespace cuda_on_cpu {

// The x <= 0 at which the normal distribution function is p <= 1/2: Newton's method on its
// logarithm, which is concave, so that the steps from the left never overshoot.
inline long double lower_normal_quantile(long double p) {
  if (!(p > 0)) return p == 0 ? -INFINITY : NAN;
  long double x = -sqrtl(-2 * logl(p));
  for (int round = 0; round < 100; ++round) {
    long double tail = erfcl(-x * M_SQRT1_2l) / 2, density = expl(-x * x / 2) / sqrtl(2 * M_PIl);
    long double step = logl(p / tail) * tail / density;
    x += step;
    if (step <= 1e-18L * (1 - x)) break;
  }
  return p == 0.5L ? 0 : x;
}

}  // namespace cuda_on_cpu

inline double normcdfinv(double p) {
  using cuda_on_cpu::lower_normal_quantile;
  return p <= 0.5 ? lower_normal_quantile(p) : -lower_normal_quantile(1.0L - p);
}
inline float normcdfinvf(float p) { return normcdfinv(p); }
inline double rsqrt(double x) { return 1 / sqrtl(x); }
