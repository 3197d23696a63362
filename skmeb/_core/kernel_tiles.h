/* Kernel values of dense rows, in tiles that never leave the first-level cache.
 *
 * Distances are summed from differences, so they keep their digits far from the origin, and
 * every row goes through the same operations whichever batch it is in.
 */
#ifndef SKMEB_KERNEL_TILES_H
#define SKMEB_KERNEL_TILES_H

#include "kernel_dispatch.h"

#ifdef _OPENMP
#include <omp.h>
static inline int allowed_threads(void) { return omp_get_max_threads(); }
#else
static inline int allowed_threads(void) { return 1; }
#endif

enum { PRODUCT, SQUARES, ABSOLUTES };
enum { GROUP = 4, TILE_ROWS = 32, TILE_VECTORS = 32 };

/* exp(-gamma * sum) of SQUARES or ABSOLUTES, or (gamma * PRODUCT + coef0) ** degree. */
typedef struct {
    int measure, degree;
    double gamma, coef0;
} Formula;

/* The sums over features for LANES rows and GROUP vectors, all held in registers. */
#if defined(__GNUC__)
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef int64_t FourBits __attribute__((vector_size(32)));
#define MAGNITUDE(four) ((Four)((FourBits)(four) & INT64_MAX))
#else
typedef double Four; /* without vector types, the same code takes one row at a time */
#define MAGNITUDE(four) fabs(four)
#endif
enum { WIDTH = sizeof(Four) / sizeof(double), LANES = 2 * WIDTH };

#define ADD_TERM(sum, own, other)                                    \
    if (measure == PRODUCT) sum += own * other;                      \
    else if (measure == SQUARES) sum += (own - other) * (own - other); \
    else sum += MAGNITUDE(own - other)

LOOP_INLINE void measure_group(const int measure, const double *panel, const double **vectors,
                               ptrdiff_t n_features, double *tile) {
    const Four zero = {0};
    Four sums[GROUP][2] = {{zero, zero}, {zero, zero}, {zero, zero}, {zero, zero}};
    for (ptrdiff_t feature = 0; feature < n_features; feature++) {
        const Four *own = (const Four *)(panel + feature * LANES);
        const Four first = own[0], second = own[1];
#pragma GCC unroll 4
        for (int vector = 0; vector < GROUP; vector++) {
            const double other = vectors[vector][feature];
            ADD_TERM(sums[vector][0], first, other);
            ADD_TERM(sums[vector][1], second, other);
        }
    }
#pragma GCC unroll 4
    for (int vector = 0; vector < GROUP; vector++) {
        ((Four *)(tile + vector * TILE_ROWS))[0] = sums[vector][0];
        ((Four *)(tile + vector * TILE_ROWS))[1] = sums[vector][1];
    }
}

LOOP_INLINE void measure_tile(const int measure, const double *panels, const double *vectors,
                              ptrdiff_t n_vectors, ptrdiff_t n_features, double *tile) {
    for (ptrdiff_t first = 0; first < n_vectors; first += GROUP) {
        const double *group[GROUP];
        for (int vector = 0; vector < GROUP; vector++)
            group[vector] = vectors + (first + vector < n_vectors ? first + vector : first) * n_features;
        for (int row = 0; row < TILE_ROWS; row += LANES)
            measure_group(measure, panels + row * n_features, group, n_features,
                          tile + first * TILE_ROWS + row);
    }
}

/* 2 ** power for -200 <= power <= 0, to two units in the last place. */
LOOP_INLINE double power_of_two(double power) {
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

LOOP_INLINE int apply_formula_loop(const Formula *formula, double *values, ptrdiff_t count) {
    const double gamma = formula->gamma, coef0 = formula->coef0;
    if (formula->measure != PRODUCT) {
        const double rate = -1.4426950408889634 * gamma;
#pragma omp simd
        for (ptrdiff_t at = 0; at < count; at++) {
            const double power = rate * values[at];
            values[at] = power < -200.0 ? -200.0 : power; /* keeps clear of subnormal numbers */
        }
#pragma omp simd
        for (ptrdiff_t at = 0; at < count; at++) values[at] = power_of_two(values[at]);
        return 0;
    }
    for (ptrdiff_t first = 0; first < count; first += 256) {
        const ptrdiff_t size = count - first < 256 ? count - first : 256;
        double base[256], *result = values + first;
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
DISPATCH(int, apply_formula, (const Formula *formula, double *values, ptrdiff_t count),
         (formula, values, count))

/* Transpose up to TILE_ROWS rows into panels of LANES rows, padded with the last row. */
LOOP_INLINE void pack_rows(const double *rows, ptrdiff_t n_rows, ptrdiff_t n_features,
                           double *panels) {
    for (ptrdiff_t row = 0; row < TILE_ROWS; row++) {
        const double *source = rows + (row < n_rows ? row : n_rows - 1) * n_features;
        double *target = panels + (row - row % LANES) * n_features + row % LANES;
        for (ptrdiff_t feature = 0; feature < n_features; feature++)
            target[feature * LANES] = source[feature];
    }
}

LOOP_INLINE void weigh_tile(const double *tile, const double *factors, ptrdiff_t width,
                            double *out) {
    const Four zero = {0};
    for (int row = 0; row < TILE_ROWS; row += 4 * WIDTH) {
        Four sums[4] = {zero, zero, zero, zero};
        for (ptrdiff_t vector = 0; vector < width; vector++)
#pragma GCC unroll 4
            for (int part = 0; part < 4; part++)
                sums[part] += factors[vector] * ((const Four *)(tile + vector * TILE_ROWS + row))[part];
#pragma GCC unroll 4
        for (int part = 0; part < 4; part++) ((Four *)(out + row))[part] = sums[part];
    }
}

/* With coef (n_outputs, n_vectors), add K @ coef.T to out (n_rows, n_outputs).
 * With coef NULL, write K.T to out, whose rows are n_outputs apart.
 * panels is scratch space for TILE_ROWS * n_features numbers. */
LOOP_INLINE int dense_tiles_loop(const Formula *formula, const double *rows, ptrdiff_t n_rows,
                                 const double *vectors, ptrdiff_t n_vectors, ptrdiff_t n_features,
                                 const double *coef, ptrdiff_t n_outputs, double *panels,
                                 double *out) {
    double space[TILE_VECTORS * TILE_ROWS + 8];
    double *tile = space + (-(uintptr_t)space % 64) / sizeof(double);
    for (ptrdiff_t top = 0; top < n_rows; top += TILE_ROWS) {
        const ptrdiff_t height = n_rows - top < TILE_ROWS ? n_rows - top : TILE_ROWS;
        pack_rows(rows + top * n_features, height, n_features, panels);
        for (ptrdiff_t left = 0; left < n_vectors; left += TILE_VECTORS) {
            const ptrdiff_t width = n_vectors - left < TILE_VECTORS ? n_vectors - left : TILE_VECTORS;
            const double *first = vectors + left * n_features;
            if (formula->measure == SQUARES)
                measure_tile(SQUARES, panels, first, width, n_features, tile);
            else if (formula->measure == ABSOLUTES)
                measure_tile(ABSOLUTES, panels, first, width, n_features, tile);
            else
                measure_tile(PRODUCT, panels, first, width, n_features, tile);
            apply_formula_loop(formula, tile, width * TILE_ROWS);
            if (coef == NULL) {
                for (ptrdiff_t vector = 0; vector < width; vector++)
                    memcpy(out + (left + vector) * n_outputs + top, tile + vector * TILE_ROWS,
                           height * sizeof(double));
                continue;
            }
            for (ptrdiff_t output = 0; output < n_outputs; output++) {
                const double *factors = coef + output * n_vectors + left;
                double sums[TILE_ROWS];
                weigh_tile(tile, factors, width, sums);
                for (ptrdiff_t row = 0; row < height; row++)
                    out[(top + row) * n_outputs + output] += sums[row];
            }
        }
    }
    return 0;
}
DISPATCH(int, dense_tiles,
         (const Formula *formula, const double *rows, ptrdiff_t n_rows, const double *vectors,
          ptrdiff_t n_vectors, ptrdiff_t n_features, const double *coef, ptrdiff_t n_outputs,
          double *panels, double *out),
         (formula, rows, n_rows, vectors, n_vectors, n_features, coef, n_outputs, panels, out))

#endif
