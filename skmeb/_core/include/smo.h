/* The vector loops of smo.pyx.
 *
 * Compilers do not vectorise a floating-point argmax. A positive double orders as its bits do,
 * so these loops put the position in the low bits of a score and take an integer maximum.
 */
#ifndef SKMEB_SMO_H
#define SKMEB_SMO_H

#include "kernel_dispatch.h"

enum { POSITION_MASK = 8191 };

LOOP_INLINE int64_t ranked(double score, int64_t position) {
    return (bits_of(score) & ~(int64_t)POSITION_MASK) | position;
}

/* Find the row that may rise with the least gradient, and the row that may fall with the
 * greatest. A bar is 0 where the move is allowed and infinite elsewhere. level is a gradient
 * near those two. Returns their difference, or 0 if no pair can improve. */
LOOP_INLINE double worst_pair_loop(const double *gradient, const double *rise_bar,
                                   const double *fall_bar, int64_t first, int64_t last,
                                   double level, ptrdiff_t *riser) {
    int64_t rise = INT64_MIN, fall = INT64_MIN;
    for (int64_t at = first; at < last; at++) {
        int64_t up = bits_of(level - gradient[at] - rise_bar[at]);
        int64_t down = bits_of(gradient[at] - level - fall_bar[at]);
        /* Negative doubles order backwards. */
        up = ((up < 0 ? up ^ INT64_MAX : up) & ~(int64_t)POSITION_MASK) | at;
        down = ((down < 0 ? down ^ INT64_MAX : down) & ~(int64_t)POSITION_MASK) | at;
        rise = up > rise ? up : rise;
        fall = down > fall ? down : fall;
    }
    if (first == last) return 0;
    rise &= POSITION_MASK;
    fall &= POSITION_MASK;
    *riser = rise;
    if (rise_bar[rise] != 0 || fall_bar[fall] != 0) return 0;
    return gradient[fall] - gradient[rise];
}
DISPATCH(double, worst_pair,
         (const double *gradient, const double *rise_bar, const double *fall_bar, int64_t first,
          int64_t last, double level, ptrdiff_t *riser),
         (gradient, rise_bar, fall_bar, first, last, level, riser))

/* The row whose fall, against the rise of riser, gains most to second order; -1 if none. */
LOOP_INLINE ptrdiff_t best_partner_loop(const double *gradient, const double *fall_bar,
                                        const double *diagonal, const double *row, int64_t first,
                                        int64_t last, ptrdiff_t riser, double flat) {
    const double least = gradient[riser], own = diagonal[riser];
    int64_t best = 0;
    for (int64_t at = first; at < last; at++) {
        const double slope = gradient[at] - least - fall_bar[at];
        const double curvature = fabs(own + diagonal[at] - 2 * row[at]) + flat;
        const int64_t rank = ranked(slope * fabs(slope) / curvature, at);
        best = rank > best ? rank : best;
    }
    return best > POSITION_MASK ? best & POSITION_MASK : -1;
}
DISPATCH(ptrdiff_t, best_partner,
         (const double *gradient, const double *fall_bar, const double *diagonal,
          const double *row, int64_t first, int64_t last, ptrdiff_t riser, double flat),
         (gradient, fall_bar, diagonal, row, first, last, riser, flat))

LOOP_INLINE int add_difference_loop(double *target, double factor, const double *plus,
                                    const double *minus, ptrdiff_t size) {
#pragma omp simd
    for (ptrdiff_t at = 0; at < size; at++) target[at] += factor * (plus[at] - minus[at]);
    return 0;
}
DISPATCH(int, add_difference,
         (double *target, double factor, const double *plus, const double *minus, ptrdiff_t size),
         (target, factor, plus, minus, size))

/* BLAS has the next three, but may wake its threads for each of these short calls. */
LOOP_INLINE int add_multiple_loop(double *target, double factor, const double *source,
                                  ptrdiff_t size) {
#pragma omp simd
    for (ptrdiff_t at = 0; at < size; at++) target[at] += factor * source[at];
    return 0;
}
DISPATCH(int, add_multiple, (double *target, double factor, const double *source, ptrdiff_t size),
         (target, factor, source, size))

LOOP_INLINE double inner_product_loop(const double *left, const double *right, ptrdiff_t size) {
    double sums[8] = {0}, total = 0;
    ptrdiff_t at = 0;
    for (; at + 8 <= size; at += 8)
#pragma omp simd
        for (int lane = 0; lane < 8; lane++) sums[lane] += left[at + lane] * right[at + lane];
    for (; at < size; at++) total += left[at] * right[at];
    return total + ((sums[0] + sums[4]) + (sums[1] + sums[5])) +
           ((sums[2] + sums[6]) + (sums[3] + sums[7]));
}
DISPATCH(double, inner_product, (const double *left, const double *right, ptrdiff_t size),
         (left, right, size))

LOOP_INLINE int rotate_loop(double *upper, double *lower, double cosine, double sine,
                            ptrdiff_t size) {
#pragma omp simd
    for (ptrdiff_t at = 0; at < size; at++) {
        const double above = upper[at], below = lower[at];
        upper[at] = cosine * above + sine * below;
        lower[at] = cosine * below - sine * above;
    }
    return 0;
}
DISPATCH(int, rotate, (double *upper, double *lower, double cosine, double sine, ptrdiff_t size),
         (upper, lower, cosine, sine, size))

#endif
