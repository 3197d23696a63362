/* Run-time choice of instruction set, and the two vector loops built on it. */
#ifndef SKMEB_VECTOR_H
#define SKMEB_VECTOR_H

#include <math.h>
#include <stddef.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define CLONED __attribute__((target_clones("avx512f", "fma", "default")))
#else
#define CLONED
#endif

#if defined(__GNUC__)
#define INLINE static inline __attribute__((always_inline))
#else
#define INLINE static __forceinline
#endif

/* Not BLAS: its threads would wake for every long vector and then spin beside ours. */
CLONED static inline double vector_dot(const double *a, const double *b, ptrdiff_t n) {
    /* Four sums at once hide the latency of the additions. */
    const ptrdiff_t q = n / 16 * 4;
    double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
#pragma omp simd reduction(+ : s0, s1, s2, s3)
    for (ptrdiff_t j = 0; j < q; j++) {
        s0 += a[j] * b[j];
        s1 += a[q + j] * b[q + j];
        s2 += a[2 * q + j] * b[2 * q + j];
        s3 += a[3 * q + j] * b[3 * q + j];
    }
    for (ptrdiff_t j = 4 * q; j < n; j++) s0 += a[j] * b[j];
    return (s0 + s1) + (s2 + s3);
}

CLONED static inline void vector_add(double *target, double factor, const double *a, ptrdiff_t n) {
#pragma omp simd
    for (ptrdiff_t j = 0; j < n; j++) target[j] += factor * a[j];
}

CLONED static inline void vector_rotate(double *a, double *b, double cosine, double sine, ptrdiff_t n) {
#pragma omp simd
    for (ptrdiff_t j = 0; j < n; j++) {
        const double first = a[j], second = b[j];
        a[j] = cosine * first + sine * second;
        b[j] = cosine * second - sine * first;
    }
}

#endif
