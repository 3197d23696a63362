/* The centre of the smallest ball around a few points.
 *
 * Minimise over x the largest power, lift_i - 2 p_i.x + |x|^2, where lift_i = |p_i|^2. The method
 * is a dual active-set method, of the kind of Goldfarb and Idnani's. The centre x is a convex
 * combination of an affinely independent support, whose members have equal power. The point of
 * largest power takes weight until its power is theirs; a member whose weight reaches 0 leaves.
 * A pivot costs a pass over the points, and O(support * d) to update an orthogonal factorisation.
 *
 * An error of e in the powers allows sqrt(e) in the centre. So if a point ties with the support,
 * or the support is nearly flat, the pivots go on from powers taken in double-double arithmetic.
 *
 * Every function takes d, so that the plane and space are compiled with their loops unrolled.
 */
#ifndef SKMEB_BALL_PIVOTS_H
#define SKMEB_BALL_PIVOTS_H

#include <float.h>

#include "linalg.h"
#include "point_sets.h"

/* Shares of the squared size of the set. Violations below the first are left to the refinement, */
#define ROUGH_VIOLATION 1e-13
/* which is run for a point so close to the boundary, or a member of so small a squared height. */
#define TIED_POWER 4e-13
#define FLAT_SUPPORT 1e-4
/* It takes exact powers of the points within this of the boundary, and ends at this violation. */
#define NEAR_BOUNDARY 1e-5
#define FINE_VIOLATION 1e-26
/* Shares of an edge's squared length. Gram-Schmidt is repeated if less than the first is left, */
#define CANCELLED_EDGE 0.1
/* and the edge depends on the others if less than the second is. */
#define DEPENDENT_EDGE (64 * DBL_EPSILON * DBL_EPSILON)
/* A set whose squared size is beyond this, or below its inverse, is rescaled. */
#define MAX_SQUARED_SIZE 1e100
/* The multiply-adds that one set may take, about a tenth of a second. */
#define MAX_BALL_WORK 3e8

enum {
    MAX_BALL_ENTRIES = 1 << 20, /* more are not worth a copy; a power of 2, for the row mask */
    PADDED_ROWS = 4,             /* columns are padded to whole vector registers */
    /* The method is finite but for rounding: this cap on the pivots is a backstop. */
    BASE_BALL_PIVOTS = 100,
    BALL_PIVOTS_PER_MEMBER = 30
};

typedef struct {
    ptrdiff_t n;        /* with the padding, which repeats the first point and never enters */
    ptrdiff_t capacity; /* the largest support, and a slot for the entering point */
    ptrdiff_t size;     /* of the support */
    ptrdiff_t n_held;   /* members that wait to enter again */
    double unit;        /* a power of 2: the length that is 1 in the coordinates here */
    double squared_size;
    double work_left;
    double *columns;    /* d by n: the points less the first */
    double *lifts;
    double *values;     /* scratch, for each point */
    double *x;
    double *anchor;     /* the centre that the refinement starts from; x is then the step */
    /* Edge k runs from member 0 to member k. It is heights[k] + sum of shares[k][l] heights[l]
     * over 0 < l < k, with orthogonal heights. */
    double *heights, *shares;
    double *inverses;   /* of the squared heights; 0 for an edge that depends on those before */
    double *weights;
    double *barycentric;
    double *held_weights;
    ptrdiff_t *members, *held_members;
} BallState;

/* In the plane and in space these unroll. Otherwise they are calls, which keeps the code small. */
INLINE double short_dot(const double *x, const double *y, ptrdiff_t d) {
    if (d != 2 && d != 3) return long_dot(x, y, d);
    return x[0] * y[0] + x[1] * y[1] + (d == 3 ? x[2] * y[2] : 0);
}

INLINE void short_axpy(double *y, double factor, const double *x, ptrdiff_t d) {
    if (d != 2 && d != 3) long_axpy(y, factor, x, d);
    else for (ptrdiff_t j = 0; j < d; j++) y[j] += factor * x[j];
}

INLINE ptrdiff_t max_members(const PointSet *set) {
    return set->n <= set->d ? set->n : set->d + 1;
}

/* About the multiply-adds of a set that takes a few pivots for each member. */
static inline double ball_work(const PointSet *set) {
    const double members = (double)max_members(set);
    const double work = 4 * (double)set->n * (double)set->d * members;
    return work < MAX_BALL_WORK ? work : MAX_BALL_WORK;
}

INLINE size_t doubles_needed(const BallState *s, ptrdiff_t d) {
    return (size_t)((d + 2) * s->n + 2 * d + s->capacity * (d + s->capacity + 4));
}

INLINE void lay_out(BallState *s, ptrdiff_t d, double *memory, ptrdiff_t *indices) {
    s->columns = memory;
    s->lifts = s->columns + d * s->n;
    s->values = s->lifts + s->n;
    s->x = s->values + s->n;
    s->anchor = s->x + d;
    s->heights = s->anchor + d;
    s->shares = s->heights + s->capacity * d;
    s->inverses = s->shares + s->capacity * s->capacity;
    s->weights = s->inverses + s->capacity;
    s->barycentric = s->weights + s->capacity;
    s->held_weights = s->barycentric + s->capacity;
    s->members = indices;
    s->held_members = indices + s->capacity;
}

/* The largest absolute value. NaN is larger than any. */
INLINE double largest_magnitude(const double *values, ptrdiff_t n) {
    int64_t largest = 0;
    for (ptrdiff_t i = 0; i < n; i++) {
        const int64_t bits = bits_of(values[i]) & INT64_MAX;
        largest = bits > largest ? bits : largest;
    }
    return double_of((uint64_t)largest);
}

/* Write every point's squared distance from x, and return the largest. */
INLINE double squared_distances(const BallState *s, ptrdiff_t d, double *out) {
    const ptrdiff_t n = s->n & -PADDED_ROWS; /* tells the compiler that no remainder is left */
    for (ptrdiff_t j = 0; j < d; j++) {
        const double *column = s->columns + j * n, x = s->x[j];
        SIMD
        for (ptrdiff_t i = 0; i < n; i++)
            out[i] = (j ? out[i] : 0) + (column[i] - x) * (column[i] - x);
    }
    return largest_magnitude(out, n);
}

/* Copy the points, at a scale whose squares are safe. Tell whether they are finite. */
INLINE int load_points(BallState *s, ptrdiff_t d, const PointSet *set) {
    for (ptrdiff_t j = 0; j < d; j++) {
        memset(s->columns + (j + 1) * s->n - PADDED_ROWS, 0, PADDED_ROWS * sizeof(double));
        s->x[j] = 0;
    }
    copy_offsets(set, s->columns, s->n);
    s->unit = 1;
    s->squared_size = squared_distances(s, d, s->lifts);
    if (!(s->squared_size > 1 / MAX_SQUARED_SIZE && s->squared_size < MAX_SQUARED_SIZE)) {
        const double largest = largest_magnitude(s->columns, d * s->n);
        if (!(largest <= DBL_MAX)) return 0;
        if (largest > 0) s->unit = ldexp(1, ilogb(largest > DBL_MIN ? largest : DBL_MIN));
        for (ptrdiff_t i = 0; i < d * s->n; i++) s->columns[i] /= s->unit;
        s->squared_size = squared_distances(s, d, s->lifts);
    }
    for (ptrdiff_t i = set->n; i < s->n; i++) s->lifts[i] = -DBL_MAX / 2;
    return 1;
}

/* The power of point i, less |x|^2. */
INLINE double power_of(const BallState *s, ptrdiff_t d, ptrdiff_t i) {
    double power = s->lifts[i];
    for (ptrdiff_t j = 0; j < d; j++) power -= 2 * s->x[j] * s->columns[j * s->n + i];
    return power;
}

/* Subtract from each value twice the product of x with that point's first `count` coordinates. */
INLINE void subtract_products(double *values, const double *columns, ptrdiff_t n, ptrdiff_t count,
                              const double *x) {
    ptrdiff_t j = 0;
    for (; j + 4 <= count; j += 4) { /* four columns for each load and store of a value */
        const double *column = columns + j * n;
        const double x0 = x[j], x1 = x[j + 1], x2 = x[j + 2], x3 = x[j + 3];
        SIMD
        for (ptrdiff_t i = 0; i < n; i++)
            values[i] -= 2 * (x0 * column[i] + x1 * column[n + i] + x2 * column[2 * n + i] +
                              x3 * column[3 * n + i]);
    }
    for (; j < count; j++) long_axpy(values, -2 * x[j], columns + j * n, n);
}

/* Return the point of about the largest power, if that is above `level`, or else -1.
 * Leaves each point's power, less `level`, in `values`. */
INLINE ptrdiff_t worst_violator(BallState *s, ptrdiff_t d, double level) {
    const ptrdiff_t n = s->n & -PADDED_ROWS;
    const int64_t row_mask = MAX_BALL_ENTRIES - 1;
    const double *lifts = s->lifts, *columns = s->columns;
    double *values = s->values;
    /* The last three columns are added in the loop that searches. */
    const ptrdiff_t first = d > 3 ? d - 3 : 0;
    if (first) {
        memcpy(values, lifts, n * sizeof(double));
        subtract_products(values, columns, n, first, s->x);
        lifts = values;
        columns += first * n;
    }
    const double *x = s->x + first;
    const double x0 = 2 * x[0], x1 = d > 1 ? 2 * x[1] : 0, x2 = d > 2 ? 2 * x[2] : 0;
    int64_t worst = -1;
    SIMD_REDUCTION(max : worst)
    for (ptrdiff_t i = 0; i < n; i++) {
        double violation = lifts[i] - level - x0 * columns[i];
        if (d > 1) violation -= x1 * columns[n + i];
        if (d > 2) violation -= x2 * columns[2 * n + i];
        values[i] = violation;
        /* Positive doubles are ordered as their bits are. The lowest bits carry the row. */
        const int64_t key = (bits_of(violation) & ~row_mask) | i;
        worst = key > worst ? key : worst;
    }
    s->work_left -= (double)(n * d);
    return worst > row_mask ? (ptrdiff_t)(worst & row_mask) : -1;
}

/* Orthogonalise edge k against those before it, and return its squared height. */
INLINE double factor_edge(BallState *s, ptrdiff_t d, ptrdiff_t k) {
    double *height = s->heights + k * d, *shares = s->shares + k * s->capacity;
    for (ptrdiff_t j = 0; j < d; j++)
        height[j] = s->columns[j * s->n + s->members[k]] - s->columns[j * s->n + s->members[0]];
    const double edge = short_dot(height, height, d);
    double square = edge;
    for (int pass = 0; pass < 3; pass++) {
        const double before = square;
        for (ptrdiff_t l = 1; l < k; l++) {
            const double share = short_dot(s->heights + l * d, height, d) * s->inverses[l];
            short_axpy(height, -share, s->heights + l * d, d);
            shares[l] = pass ? shares[l] + share : share;
        }
        square = k > d ? 0 : short_dot(height, height, d);
        if (square > CANCELLED_EDGE * before || square <= DEPENDENT_EDGE * edge) break;
    }
    s->work_left -= (double)(2 * k * d);
    if (square <= DEPENDENT_EDGE * edge || square < DBL_MIN) square = 0;
    s->inverses[k] = square ? 1 / square : 0;
    return square;
}

/* Find the barycentric coordinates of member k's projection on the hull of those before it. */
INLINE void project_member(BallState *s, ptrdiff_t k) {
    double rest = 1;
    for (ptrdiff_t l = k - 1; l > 0; l--) {
        double coordinate = s->shares[k * s->capacity + l];
        for (ptrdiff_t later = l + 1; later < k; later++)
            coordinate -= s->barycentric[later] * s->shares[later * s->capacity + l];
        s->barycentric[l] = coordinate;
        rest -= coordinate;
    }
    s->barycentric[0] = rest;
}

/* Put edge k + 1 in the place of edge k, which has left, by a Givens rotation without roots.
 * Height k + 1 becomes the part of their plane that the later edges still need. */
INLINE void advance_edge(BallState *s, ptrdiff_t d, ptrdiff_t k) {
    double *shares = s->shares + k * s->capacity, *next_shares = shares + s->capacity;
    double *height = s->heights + k * d, *next_height = height + d;
    const double share = next_shares[k];
    const double square = 1 / s->inverses[k], next_square = 1 / s->inverses[k + 1];
    const double inverse = 1 / (next_square + share * share * square);
    const double kept = next_square * inverse, turned = share * square * inverse;
    for (ptrdiff_t j = 0; j < d; j++) {
        const double first = height[j], second = next_height[j];
        height[j] = second + share * first;
        next_height[j] = kept * first - turned * second;
    }
    s->inverses[k + 1] = s->inverses[k] / kept;
    s->inverses[k] = inverse;
    for (ptrdiff_t l = 1; l < k; l++) shares[l] = next_shares[l];
    for (ptrdiff_t later = k + 2; later < s->size; later++) {
        double *pair = s->shares + later * s->capacity + k;
        const double first = pair[0], second = pair[1];
        pair[0] = turned * first + kept * second;
        pair[1] = first - share * second;
    }
    s->work_left -= (double)(4 * (d + s->size));
}

INLINE void remove_member(BallState *s, ptrdiff_t d, ptrdiff_t slot) {
    if (slot == 0) /* the edges now start from member 1, so each loses edge 1 */
        for (ptrdiff_t k = 2; k < s->size; k++) s->shares[k * s->capacity + 1] -= 1;
    for (ptrdiff_t k = slot; k + 1 < s->size; k++) {
        s->members[k] = s->members[k + 1];
        s->weights[k] = s->weights[k + 1];
        if (k) advance_edge(s, d, k);
    }
    s->size--;
}

/* Move weight to point i, which has `weight` already, until its power is that of the support.
 *
 * A step t moves x by t times the point's height over the support, which keeps the members'
 * powers equal. Only in the refinement can the power be too low, and the step negative.
 */
INLINE void enter_point(BallState *s, ptrdiff_t d, ptrdiff_t i, double weight) {
    while (s->size) {
        const ptrdiff_t k = s->size;
        s->members[k] = i;
        const double square = factor_edge(s, d, k);
        project_member(s, k);
        const double violation = power_of(s, d, i) - power_of(s, d, s->members[0]);
        const double sign = violation < 0 ? -1 : 1;
        double step = square ? fabs(violation) * s->inverses[k] / 2 : DBL_MAX;
        ptrdiff_t leaving = -1;
        if (sign < 0 && weight < step) {
            step = weight;
            leaving = k;
        }
        for (ptrdiff_t l = 0; l < k; l++)
            if (s->weights[l] < step * sign * s->barycentric[l]) {
                step = s->weights[l] / (sign * s->barycentric[l]);
                leaving = l;
            }
        step *= sign;
        for (ptrdiff_t l = 0; l < k; l++) {
            const double left = s->weights[l] - step * s->barycentric[l];
            s->weights[l] = left > 0 ? left : 0;
        }
        weight += step;
        if (square) short_axpy(s->x, step, s->heights + k * d, d);
        if (leaving == k) return;
        if (leaving < 0) break;
        remove_member(s, d, leaving);
    }
    s->members[s->size] = i;
    s->weights[s->size++] = weight;
}

/* Return the point whose power is most above the support's, by more than `slack`; or else -1. */
INLINE ptrdiff_t price_points(BallState *s, ptrdiff_t d, double slack) {
    /* The rounding of the powers grows with x. */
    const double noise = 16 * DBL_EPSILON * sqrt(short_dot(s->x, s->x, d) * s->squared_size);
    double level = -DBL_MAX;
    for (ptrdiff_t k = 0; k < s->size; k++) {
        const double power = power_of(s, d, s->members[k]);
        level = power > level ? power : level;
    }
    return worst_violator(s, d, level + slack + noise);
}

INLINE int needs_refinement(const BallState *s) {
    const double tied = -TIED_POWER * s->squared_size;
    int64_t on_boundary = 0;
    for (ptrdiff_t i = 0; i < (s->n & -PADDED_ROWS); i++) on_boundary += s->values[i] > tied;
    for (ptrdiff_t k = 1; k < s->size; k++)
        if (s->inverses[k] * s->squared_size * FLAT_SUPPORT > 1) return 1;
    return on_boundary != s->size;
}

/* The squared distance of point i, as its owner stores it, from the anchor. */
INLINE Pair exact_square(const BallState *s, ptrdiff_t d, const PointSet *set, ptrdiff_t i) {
    const double factor = 1 / s->unit;
    Pair square = pair_of(0, 0);
    for (ptrdiff_t j = 0; j < d; j++) {
        const Pair offset = exact_offset(set, i, j);
        Pair difference = exact_sum(offset.high * factor, -s->anchor[j]);
        difference = exact_sum(difference.high, difference.low + offset.low * factor);
        square = pair_sum(square, pair_product(difference, difference));
    }
    return square;
}

/* Make x a step from the present centre, and the lifts the powers there, less the support's.
 * Both are then tiny, and so is their rounding. */
INLINE void start_refinement(BallState *s, ptrdiff_t d, const PointSet *set) {
    for (ptrdiff_t j = 0; j < d; j++) {
        s->anchor[j] = s->x[j];
        s->x[j] = 0;
    }
    const Pair level = exact_square(s, d, set, s->members[0]);
    const double least = -NEAR_BOUNDARY * s->squared_size;
    for (ptrdiff_t i = 0; i < set->n; i++) {
        s->lifts[i] = s->values[i];
        if (s->values[i] > least) {
            const Pair square = exact_square(s, d, set, i);
            s->lifts[i] = (square.high - level.high) + (square.low - level.low);
        }
    }
    /* The members' powers now differ, so they must enter again, with the weights that they have. */
    while (s->size > 1) {
        s->size--;
        s->held_members[s->n_held] = s->members[s->size];
        s->held_weights[s->n_held++] = s->weights[s->size];
    }
}

/* Leave the centre in x, and tell whether it was reached. */
INLINE int find_center(BallState *s, ptrdiff_t d, const PointSet *set) {
    const ptrdiff_t furthest = worst_violator(s, d, 0);
    s->size = 1;
    s->n_held = 0;
    s->members[0] = furthest < 0 ? 0 : furthest;
    s->weights[0] = 1;
    if (furthest < 0) return 1; /* all points are the same */
    for (ptrdiff_t j = 0; j < d; j++) s->x[j] = s->columns[j * s->n + furthest];
    int is_refining = 0;
    ptrdiff_t pivots_left = BASE_BALL_PIVOTS + BALL_PIVOTS_PER_MEMBER * s->capacity;
    while (pivots_left-- && s->work_left > 0 && s->size < s->capacity) {
        const double slack = (is_refining ? FINE_VIOLATION : ROUGH_VIOLATION) * s->squared_size;
        ptrdiff_t entering;
        double weight = 0;
        if (s->n_held) {
            entering = s->held_members[--s->n_held];
            weight = s->held_weights[s->n_held];
        } else {
            entering = price_points(s, d, slack);
        }
        if (entering >= 0) {
            enter_point(s, d, entering, weight);
        } else if (is_refining) {
            short_axpy(s->x, 1, s->anchor, d);
            return 1;
        } else if (needs_refinement(s)) {
            start_refinement(s, d, set);
            is_refining = 1;
        } else {
            return 1;
        }
    }
    return 0;
}

#endif
