/* Scores of rows in one member ball of BallEnsemble, in single precision.
 *
 * Vector lanes run along the support vectors, never along the rows, and sums have a fixed order.
 * So a row gets the same bits in any batch, and one row costs no more than its share of many.
 */
#ifndef SKMEB_MEMBERS_H
#define SKMEB_MEMBERS_H

#include "vectors.h"

/* Support vectors are stored in panels of shape (n_features, PANEL). A panel stays in the
 * first-level cache while BLOCK_ROWS rows meet it. */
enum { PANEL = 32, BLOCK_ROWS = 8 };

/* The distance to an unused place of a panel. It is finite, so that differences are defined. */
#define ABSENT 1e30f
/* No term is less than 2 ** this times the largest, which keeps clear of subnormal numbers. */
#define LEAST_TERM_POWER -40.0f

#if defined(HAS_TARGETS)
DEFINE_VECTOR(ps, Lanes, 32); /* the plain version splits them */
#else
DEFINE_VECTOR(ps, Lanes, 8 * FILE_WIDTH);
#endif
enum { N_LANES = sizeof(Lanes) / sizeof(float), PARTS = PANEL / N_LANES };

typedef struct {
    ptrdiff_t n_vectors;  /* a multiple of PANEL */
    const float *weights; /* the dual weights; 0 in unused places */
    float gamma;
} Member;

/* 2 ** power for -100 <= power <= 0, to 2e-7. */
INLINE float single_power_of_two(float power) {
    const float shifted = power + 12582912.0f; /* 1.5 * 2**23 rounds to an integer */
    const float x = power - (shifted - 12582912.0f);
    /* The Chebyshev interpolant on [-1/2, 1/2]. */
    float value = 1.3390863e-3f;
    value = value * x + 9.6760319e-3f;
    value = value * x + 5.5503571e-2f;
    value = value * x + 2.4022107e-1f;
    value = value * x + 6.9314719e-1f;
    value = value * x + 1.0000001f;
    uint32_t bits, exponent;
    memcpy(&bits, &value, sizeof bits);
    memcpy(&exponent, &shifted, sizeof exponent);
    bits += exponent << 23;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Distances are not negative, so their bits sort as integers, whose minimum vectorises. */
INLINE int32_t distance_bits(float distance) {
    int32_t bits;
    memcpy(&bits, &distance, sizeof bits);
    return bits;
}

INLINE float distance_of(int32_t bits) {
    float distance;
    memcpy(&distance, &bits, sizeof distance);
    return distance;
}

INLINE int32_t lesser(int32_t first, int32_t second) { return first < second ? first : second; }

INLINE float least_distance(const float *distances, ptrdiff_t count) {
    int32_t least = INT32_MAX;
    for (ptrdiff_t at = 0; at < count; at++) least = lesser(distance_bits(distances[at]), least);
    return distance_of(least);
}

INLINE ptrdiff_t place_of(const float *distances, ptrdiff_t count, float distance) {
    const int32_t wanted = distance_bits(distance), last = (int32_t)count - 1;
    int32_t place = last;
    for (int32_t at = 0; at <= last; at++)
        place = lesser(distance_bits(distances[at]) == wanted ? at : last, place);
    return place;
}

/* Write -log of the sum of weights * exp(-gamma * distances), by log-sum-exp.
 * The term `own` is dropped, unless it is -1 or the only one. `nearest` gets the nearest vector
 * that was used. `distances` is overwritten. */
INLINE void score_row(const Member *member, float *distances, ptrdiff_t own, double *score,
                      ptrdiff_t *nearest) {
    const ptrdiff_t count = member->n_vectors;
    if (own >= 0 && member->weights[1] > 0) distances[own] = ABSENT;
    const float least = least_distance(distances, count);
    *nearest = place_of(distances, count, least);
    const float rate = -1.44269504f * member->gamma;
    const int32_t cutoff = distance_bits(least + LEAST_TERM_POWER / rate);
    float sums[PANEL] = {0};
    for (ptrdiff_t first = 0; first < count; first += PANEL) {
        for (int lane = 0; lane < PANEL; lane++) {
            const int32_t bits = lesser(distance_bits(distances[first + lane]), cutoff);
            const float value = single_power_of_two(rate * (distance_of(bits) - least));
            sums[lane] += member->weights[first + lane] * value;
        }
    }
    for (int width = PANEL / 2; width > 0; width /= 2)
        for (int lane = 0; lane < width; lane++) sums[lane] += sums[lane + width];
    *score = (double)member->gamma * least - logf(sums[0]);
}

/* The l1 distances from two rows to the vectors of one panel. The sums stay in registers. */
INLINE void panel_distances(
    const float *panel, ptrdiff_t n_features, const float *first, const float *second,
    float *first_out, float *second_out) {
    Lanes first_sums[PARTS] = {0}, second_sums[PARTS] = {0};
    for (ptrdiff_t feature = 0; feature < n_features; feature++) {
        UNROLL
        for (int part = 0; part < PARTS; part++) {
            const Lanes values = LOAD(ps, panel + feature * PANEL + part * N_LANES);
            const Lanes first_gap = SUBTRACT(ps, values, REPEAT(ps, first[feature]));
            const Lanes second_gap = SUBTRACT(ps, values, REPEAT(ps, second[feature]));
            first_sums[part] = ADD(ps, first_sums[part], MAGNITUDE(ps, first_gap));
            second_sums[part] = ADD(ps, second_sums[part], MAGNITUDE(ps, second_gap));
        }
    }
    for (int part = 0; part < PARTS; part++) {
        STORE(ps, first_out + part * N_LANES, first_sums[part]);
        STORE(ps, second_out + part * N_LANES, second_sums[part]);
    }
}

/* Score dense rows under the Laplacian kernel.
 * `scratch` holds BLOCK_ROWS * n_vectors numbers. */
INLINE int score_dense_loop(
    const Member *member, const float *panels, const float *rows, ptrdiff_t n_rows,
    ptrdiff_t n_features, float *scratch, const ptrdiff_t *own, double *scores, ptrdiff_t *nearest) {
    const ptrdiff_t count = member->n_vectors;
    for (ptrdiff_t top = 0; top < n_rows; top += BLOCK_ROWS) {
        const ptrdiff_t height = n_rows - top < BLOCK_ROWS ? n_rows - top : BLOCK_ROWS;
        for (ptrdiff_t left = 0; left < count; left += PANEL) {
            for (ptrdiff_t row = 0; row < height; row += 2) {
                const float *first = rows + (top + row) * n_features;
                const float *second = row + 1 < height ? first + n_features : first;
                float *out = scratch + row * count + left;
                panel_distances(panels + left * n_features, n_features, first, second, out,
                                out + count);
            }
        }
        for (ptrdiff_t row = top; row < top + height; row++)
            score_row(member, scratch + (row - top) * count, own[row], scores + row, nearest + row);
    }
    return 0;
}
DISPATCH_AVX2(int, score_dense,
              (const Member *member, const float *panels, const float *rows, ptrdiff_t n_rows,
               ptrdiff_t n_features, float *scratch, const ptrdiff_t *own, double *scores,
               ptrdiff_t *nearest),
              (member, panels, rows, n_rows, n_features, scratch, own, scores, nearest))

#endif
