/* Kernel values of dense rows, in tiles that never leave the first-level cache.
 *
 * Distances are summed from differences, so they keep their digits far from the origin, and
 * every row goes through the same operations whichever batch it is in.
 */
#ifndef SKMEB_KERNEL_TILES_H
#define SKMEB_KERNEL_TILES_H

#include "vectors.h"

enum { PRODUCT, SQUARES, ABSOLUTES };
enum { GROUP = 4, TILE_ROWS = 32, TILE_VECTORS = 32 };
/* The doubles in a line of the processor's cache. */
enum { LINE_WORDS = 8 };
/* Values raised to a power together: their bases fit on the stack. */
enum { POWER_BATCH = 256 };
/* No value is less than 2 ** this, which keeps clear of subnormal numbers. */
#define LEAST_POWER -200.0

/* exp(-gamma * sum) of SQUARES or ABSOLUTES, or (gamma * PRODUCT + coef0) ** degree. */
typedef struct {
    int measure, degree;
    double gamma, coef0;
} Formula;

/* 2 ** power for LEAST_POWER <= power <= 0, to two units in the last place. */
INLINE double power_of_two(double power) {
    const double shifted = power + 6755399441055744.0; /* 1.5 * 2**52 rounds to an integer */
    const double x = power - (shifted - 6755399441055744.0), square = x * x;
    /* The Chebyshev interpolant on [-1/2, 1/2], as two chains that run side by side. */
    double odd = 4.4549605981865186e-10, even = 7.072585949269223e-09;
    odd = odd * square + 1.0178062445845774e-07;
    even = even * square + 1.321544258792169e-06;
    odd = odd * square + 1.525273382983612e-05;
    even = even * square + 0.0001540353044173605;
    odd = odd * square + 0.0013333558146416936;
    even = even * square + 0.009618129107606888;
    odd = odd * square + 0.0555041086648216;
    even = even * square + 0.24022650695910097;
    odd = odd * square + 0.6931471805599453;
    const double fraction = 1.0 + x * (odd + x * even);
    return double_of((uint64_t)bits_of(fraction) + ((uint64_t)bits_of(shifted) << 52));
}

INLINE int apply_formula_loop(const Formula *formula, double *values, ptrdiff_t count) {
    const double gamma = formula->gamma, coef0 = formula->coef0;
    if (formula->measure != PRODUCT) {
        const double rate = -1.4426950408889634 * gamma;
        SIMD
        for (ptrdiff_t at = 0; at < count; at++) {
            const double power = rate * values[at];
            values[at] = power < LEAST_POWER ? LEAST_POWER : power;
        }
#if defined(__clang__) /* it loads the coefficients anew in each pass, so let a pass do more */
#pragma clang loop interleave_count(4)
#else
        SIMD
#endif
        for (ptrdiff_t at = 0; at < count; at++) values[at] = power_of_two(values[at]);
        return 0;
    }
    for (ptrdiff_t first = 0; first < count; first += POWER_BATCH) {
        const ptrdiff_t size = count - first < POWER_BATCH ? count - first : POWER_BATCH;
        double base[POWER_BATCH], *result = values + first;
        for (ptrdiff_t at = 0; at < size; at++) {
            base[at] = gamma * result[at] + coef0;
            result[at] = 1.0;
        }
        for (int degree = formula->degree; degree > 0; degree >>= 1) {
            if (degree & 1)
                for (ptrdiff_t at = 0; at < size; at++) result[at] *= base[at];
            if (degree > 1)
                for (ptrdiff_t at = 0; at < size; at++) base[at] *= base[at];
        }
    }
    return 0;
}
DISPATCH_AVX2(int, apply_formula, (const Formula *formula, double *values, ptrdiff_t count),
              (formula, values, count))

#define ADD_TERM(sum, own, other)                                                   \
    do {                                                                            \
        const Pack gap = SUBTRACT(pd, own, REPEAT(pd, other));                      \
        if (measure == PRODUCT) sum = ADD_PRODUCT(pd, sum, own, REPEAT(pd, other)); \
        else if (measure == SQUARES) sum = ADD_PRODUCT(pd, sum, gap, gap);          \
        else sum = ADD(pd, sum, MAGNITUDE(pd, gap));                                \
    } while (0)

#define DENSE_TILES_PARAMETERS                                                            \
    (const Formula *formula, const double *rows, ptrdiff_t n_rows, const double *vectors, \
     ptrdiff_t n_vectors, ptrdiff_t n_features, const double *coef, ptrdiff_t n_outputs,  \
     double *panels, double *out)

#define WIDTH FILE_WIDTH
#if defined(IN_AVX2_FILE)
#define VERSION(name) name##_avx2
#define TARGET
#else
#define VERSION(name) name##_plain
#define TARGET static inline
#endif
#include "kernel_tile_loops.h"

#if defined(HAS_TARGETS)
#define WIDTH 4
#define VERSION(name) name##_avx2
#define TARGET AVX2_TARGET static inline
#include "kernel_tile_loops.h"

#define WIDTH 8
#define VERSION(name) name##_avx512
#define TARGET AVX512_TARGET static inline
#include "kernel_tile_loops.h"
#elif defined(CAN_DISPATCH)
int dense_tiles_avx2 DENSE_TILES_PARAMETERS;
#endif

#define dense_tiles UP_TO_AVX512(dense_tiles)

#endif
