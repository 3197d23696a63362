/* Passes over a tile of dense rows. Each subtracts the origin first and sums in float64.
 *
 * The INLINE functions take flags that are constants at every call, so the compiler makes
 * one vectorised loop for each type, layout and small dimension.
 */
#ifndef SKMEB_SCAN_H
#define SKMEB_SCAN_H

#include "dispatch.h"

#define MOST_TILE_ROWS 2048 /* their results stay in the first-level cache */

typedef struct {
    const void *data;
    ptrdiff_t n, d;
    ptrdiff_t row_step, column_step; /* in elements */
    int single;                      /* float32 rather than float64 */
} Tile;

INLINE ptrdiff_t row_start(Tile x, ptrdiff_t i) { return i * x.row_step; }

INLINE double entry(const void *data, ptrdiff_t at, int single) {
    return single ? ((const float *)data)[at] : ((const double *)data)[at];
}

/* One term of a squared distance, or of a dot product with `direction`. */
#define TERM(at, j) \
    (shifted = entry(x.data, at, single) - origin[j], shifted * (square ? shifted : direction[j]))

INLINE void sum_narrow(Tile x, ptrdiff_t d, const double *origin, const double *direction,
                       double *__restrict out, int single, int square) {
    for (ptrdiff_t i = 0; i < x.n; i++) {
        double sum = 0, shifted;
        for (ptrdiff_t j = 0; j < d; j++) sum += TERM(i * d + j, j);
        out[i] = sum;
    }
}

INLINE void sum_by_rows(Tile x, ptrdiff_t step, const double *origin, const double *direction,
                        double *out, int single, int square) {
    /* Four rows at once, a quarter tile apart, keep four memory streams in flight. A short
     * last group repeats its final row, so every row is summed in the same order. */
    const ptrdiff_t quarter = (x.n + 3) / 4, last = x.n - 1;
    for (ptrdiff_t i0 = 0; i0 < quarter; i0++) {
        const ptrdiff_t i1 = i0 + quarter < last ? i0 + quarter : last;
        const ptrdiff_t i2 = i1 + quarter < last ? i1 + quarter : last;
        const ptrdiff_t i3 = i2 + quarter < last ? i2 + quarter : last;
        const ptrdiff_t at0 = row_start(x, i0), at1 = row_start(x, i1);
        const ptrdiff_t at2 = row_start(x, i2), at3 = row_start(x, i3);
        double s0 = 0, s1 = 0, s2 = 0, s3 = 0;
        SIMD_REDUCTION(+ : s0, s1, s2, s3)
        for (ptrdiff_t j = 0; j < x.d; j++) {
            double shifted;
            s0 += TERM(at0 + j * step, j);
            s1 += TERM(at1 + j * step, j);
            s2 += TERM(at2 + j * step, j);
            s3 += TERM(at3 + j * step, j);
        }
        out[i0] = s0, out[i1] = s1, out[i2] = s2, out[i3] = s3;
    }
}

INLINE void sum_by_columns(Tile x, const double *origin, const double *direction,
                           double *__restrict out, int single, int square) {
    for (ptrdiff_t i = 0; i < x.n; i++) out[i] = 0;
    for (ptrdiff_t j = 0; j < x.d; j++)
        for (ptrdiff_t i = 0; i < x.n; i++) {
            double shifted;
            out[i] += TERM(i + j * x.column_step, j);
        }
}

INLINE void sum_terms(Tile x, const double *origin, const double *direction, double *out,
                      int single, int square) {
#define NARROW(d) case d: sum_narrow(x, d, origin, direction, out, single, square); return;
    if (x.column_step == 1 && x.row_step == x.d) switch (x.d) {
        NARROW(1) NARROW(2) NARROW(3) NARROW(4) NARROW(5) NARROW(6) NARROW(7) NARROW(8)
        NARROW(9) NARROW(10) NARROW(11) NARROW(12) NARROW(13) NARROW(14) NARROW(15) NARROW(16)
    }
    if (x.column_step == 1) sum_by_rows(x, 1, origin, direction, out, single, square);
    else if (x.row_step == 1) sum_by_columns(x, origin, direction, out, single, square);
    else sum_by_rows(x, x.column_step, origin, direction, out, single, square);
}

/* For a row whose squares overflow or underflow. Not finite only if the distance is not. */
static double rescaled_distance(Tile x, ptrdiff_t i, const double *origin) {
    double largest = 0, sum = 0;
    for (ptrdiff_t j = 0; j < x.d; j++) {
        const double size =
            fabs(entry(x.data, row_start(x, i) + j * x.column_step, x.single) - origin[j]);
        if (!(size < INFINITY)) return size;
        if (size > largest) largest = size;
    }
    for (ptrdiff_t j = 0; largest > 0 && j < x.d; j++) {
        const double ratio =
            (entry(x.data, row_start(x, i) + j * x.column_step, x.single) - origin[j]) / largest;
        sum += ratio * ratio;
    }
    return largest * sqrt(sum);
}

/* Outside this range a distance may have lost digits, or overflowed, when it was squared. */
#define SMALLEST_SAFE 1e-140
#define LARGEST_SAFE 1e140

/* This and tile_dot return how many results are not finite. */
INLINE ptrdiff_t tile_distances_loop(Tile x, const double *center, double *out) {
    double unsafe = 0;
    ptrdiff_t bad = 0;
    if (x.single) sum_terms(x, center, center, out, 1, 1);
    else sum_terms(x, center, center, out, 0, 1);
    SIMD_REDUCTION(+ : unsafe)
    for (ptrdiff_t i = 0; i < x.n; i++) {
        out[i] = sqrt(out[i]);
        unsafe += ((out[i] > SMALLEST_SAFE) & (out[i] < LARGEST_SAFE)) ? 0.0 : 1.0;
    }
    for (ptrdiff_t i = 0; unsafe > 0 && i < x.n; i++)
        if (!(out[i] > SMALLEST_SAFE && out[i] < LARGEST_SAFE)) {
            out[i] = rescaled_distance(x, i, center);
            bad += !(out[i] < INFINITY);
        }
    return bad;
}
DISPATCH_AVX512(ptrdiff_t, tile_distances, (Tile x, const double *center, double *out),
                (x, center, out))

INLINE ptrdiff_t tile_dot_loop(Tile x, const double *origin, const double *direction, double *out) {
    double bad = 0;
    if (x.single) sum_terms(x, origin, direction, out, 1, 0);
    else sum_terms(x, origin, direction, out, 0, 0);
    SIMD_REDUCTION(+ : bad)
    for (ptrdiff_t i = 0; i < x.n; i++) bad += fabs(out[i]) < INFINITY ? 0.0 : 1.0;
    return (ptrdiff_t)bad;
}
DISPATCH_AVX512(ptrdiff_t, tile_dot,
                (Tile x, const double *origin, const double *direction, double *out),
                (x, origin, direction, out))

INLINE void add_by_rows(Tile x, ptrdiff_t step, const double *origin, const double *weights,
                        double *__restrict total, int single) {
    const ptrdiff_t quarter = x.n / 4;
    for (ptrdiff_t i = 0; i < quarter; i++) {
        const double w0 = weights[i], w1 = weights[i + quarter];
        const double w2 = weights[i + 2 * quarter], w3 = weights[i + 3 * quarter];
        if (w0 == 0 && w1 == 0 && w2 == 0 && w3 == 0) continue;
        const ptrdiff_t at0 = row_start(x, i), at1 = row_start(x, i + quarter);
        const ptrdiff_t at2 = row_start(x, i + 2 * quarter), at3 = row_start(x, i + 3 * quarter);
        for (ptrdiff_t j = 0; j < x.d; j++)
            total[j] += w0 * (entry(x.data, at0 + j * step, single) - origin[j]) +
                        w1 * (entry(x.data, at1 + j * step, single) - origin[j]) +
                        w2 * (entry(x.data, at2 + j * step, single) - origin[j]) +
                        w3 * (entry(x.data, at3 + j * step, single) - origin[j]);
    }
    for (ptrdiff_t i = 4 * quarter; i < x.n; i++)
        for (ptrdiff_t j = 0; j < x.d; j++)
            total[j] += weights[i] * (entry(x.data, row_start(x, i) + j * step, single) - origin[j]);
}

INLINE void add_rows(Tile x, const double *origin, const double *weights, double *total,
                     int single) {
    if (x.column_step == 1) add_by_rows(x, 1, origin, weights, total, single);
    else if (x.row_step != 1) add_by_rows(x, x.column_step, origin, weights, total, single);
    else for (ptrdiff_t j = 0; j < x.d; j++) {
        double sum = 0;
        SIMD_REDUCTION(+ : sum)
        for (ptrdiff_t i = 0; i < x.n; i++)
            sum += weights[i] * (entry(x.data, i + j * x.column_step, single) - origin[j]);
        total[j] += sum;
    }
}

/* total += weights @ (x - origin). */
INLINE int tile_combine_loop(Tile x, const double *origin, const double *weights, double *total) {
    if (x.single) add_rows(x, origin, weights, total, 1);
    else add_rows(x, origin, weights, total, 0);
    return 0;
}
DISPATCH_AVX512(int, tile_combine,
                (Tile x, const double *origin, const double *weights, double *total),
                (x, origin, weights, total))

INLINE void write_offsets(Tile x, ptrdiff_t step, const ptrdiff_t *rows, const double *origin,
                          const double *factors, double *__restrict out, int single) {
    for (ptrdiff_t i = 0; i < x.n; i++) {
        const ptrdiff_t at = row_start(x, rows[i]);
        for (ptrdiff_t j = 0; j < x.d; j++)
            out[i * x.d + j] = factors[i] * (entry(x.data, at + j * step, single) - origin[j]);
    }
}

/* out = factors[:, None] * (x[rows] - origin), for x.n row numbers. */
INLINE int tile_offsets_loop(Tile x, const ptrdiff_t *rows, const double *origin,
                             const double *factors, double *out) {
    if (x.column_step == 1 && !x.single) write_offsets(x, 1, rows, origin, factors, out, 0);
    else write_offsets(x, x.column_step, rows, origin, factors, out, x.single);
    return 0;
}
DISPATCH_AVX2(int, tile_offsets,
              (Tile x, const ptrdiff_t *rows, const double *origin, const double *factors,
               double *out),
              (x, rows, origin, factors, out))

#endif
