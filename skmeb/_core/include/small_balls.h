/* The smallest ball around a few points, with its bounds, and without Python.
 *
 * The bounds do not trust the pivots, and allow for the worst case of rounding.
 */
#ifndef SKMEB_SMALL_BALLS_H
#define SKMEB_SMALL_BALLS_H

#include <stdlib.h>

#include "ball_pivots.h"

/* A set that needs no more is solved without an allocation. */
enum { STACK_DOUBLES = 2048 };

typedef enum {
    BALL_CONVERGED,
    BALL_ROUNDED, /* solved, with valid bounds, but no double is close enough to the centre */
    BALL_UNSOLVED /* too large, not finite or not proved; nothing that was written counts */
} BallStatus;

typedef struct {
    double tol;         /* the relative gap that must be proved */
    double rounded_tol; /* and how far the rounding of the centre may widen it */
} BallTolerances;

typedef struct {
    double *center;
    double lower, upper;
    ptrdiff_t *support; /* with `weights`, NULL or with space for min(n, d + 1) members */
    double *weights;
    ptrdiff_t n_support;
} SmallBall;

/* No ball around the support is smaller than its weighted deviation from its weighted mean. */
INLINE double support_deviation(BallState *s, ptrdiff_t d) {
    double total = 0, squares = 0, bias = 0;
    for (ptrdiff_t k = 0; k < s->size; k++) total += s->weights[k];
    for (ptrdiff_t k = 0; k < s->size; k++) s->weights[k] /= total;
    for (ptrdiff_t j = 0; j < d; j++) {
        double mean = 0, square = 0;
        for (ptrdiff_t k = 0; k < s->size; k++) {
            const double offset = s->columns[j * s->n + s->members[k]] - s->x[j];
            mean += s->weights[k] * offset;
            square += s->weights[k] * offset * offset;
        }
        squares += square;
        bias += mean * mean;
    }
    return squares > bias ? sqrt(squares - bias) : 0;
}

/* Write the centre in the owner's coordinates, and move x to it. Return how far x has moved. */
INLINE double round_center(BallState *s, ptrdiff_t d, const PointSet *set, double *center) {
    double moved = 0;
    for (ptrdiff_t j = 0; j < d; j++) {
        const Pair first = exact_entry(set->data + j * set->column_step, set->type);
        const Pair origin = exact_sum(first.high, first.low);
        center[j] = origin.high + (origin.low + s->x[j] * s->unit);
        const double x = ((center[j] - origin.high) - origin.low) / s->unit;
        moved += (x - s->x[j]) * (x - s->x[j]);
        s->x[j] = x;
    }
    return sqrt(moved);
}

INLINE BallStatus certify_ball(BallState *s, ptrdiff_t d, const PointSet *set,
                               BallTolerances tolerances, SmallBall *ball) {
    /* In epsilons of the radius: 2 for the offsets of a point and the centre from the first point,
     * d / 4 for the sum of squares, and a half each for the difference, root and product. */
    const double error = ceil(3.5 + (double)d / 4) * DBL_EPSILON;
    const double lower = support_deviation(s, d) * (1 - error - (double)s->size * DBL_EPSILON);
    const double moved = round_center(s, d, set, ball->center);
    const double upper = sqrt(squared_distances(s, d, s->values)) * (1 + error);
    ball->lower = lower * s->unit;
    ball->upper = upper * s->unit;
    if (upper > 0 && ball->lower <= DBL_MIN) { /* those products were rounded */
        ball->lower = nextafter(ball->lower, 0);
        ball->upper = nextafter(ball->upper, 1 + ball->upper);
    }
    if (!(upper <= (lower + moved) * (1 + tolerances.tol) && ball->upper <= DBL_MAX))
        return BALL_UNSOLVED;
    const int is_close = ball->upper <= ball->lower * (1 + tolerances.rounded_tol);
    return is_close ? BALL_CONVERGED : BALL_ROUNDED;
}

/* Write the members of positive weight, in the order of the rows. */
INLINE void write_support(const BallState *s, SmallBall *ball) {
    ball->n_support = 0;
    for (ptrdiff_t k = 0; k < s->size; k++) {
        if (!(s->weights[k] > 0)) continue;
        ptrdiff_t slot = ball->n_support++;
        for (; slot && ball->support[slot - 1] > s->members[k]; slot--) {
            ball->support[slot] = ball->support[slot - 1];
            ball->weights[slot] = ball->weights[slot - 1];
        }
        ball->support[slot] = s->members[k];
        ball->weights[slot] = s->weights[k];
    }
}

INLINE BallStatus enclose_in(ptrdiff_t d, const PointSet *set, BallTolerances tolerances,
                             SmallBall *ball) {
    double stack[STACK_DOUBLES];
    ptrdiff_t stack_indices[2 * (3 + 2)]; /* twice the capacity in three dimensions */
    BallState s;
    s.n = (set->n + PADDED_ROWS - 1) & -PADDED_ROWS;
    s.capacity = (d <= 3 ? d + 1 : max_members(set)) + 1;
    s.work_left = MAX_BALL_WORK;
    const size_t needed = doubles_needed(&s, d);
    double *memory = needed <= STACK_DOUBLES ? stack : (double *)malloc(needed * sizeof(double));
    ptrdiff_t *indices =
        d <= 3 ? stack_indices : (ptrdiff_t *)malloc(2 * s.capacity * sizeof(ptrdiff_t));
    BallStatus status = BALL_UNSOLVED;
    if (memory && indices) {
        lay_out(&s, d, memory, indices);
        if (load_points(&s, d, set) && find_center(&s, d, set) && s.size <= max_members(set))
            status = certify_ball(&s, d, set, tolerances, ball);
        if (status != BALL_UNSOLVED && ball->support) write_support(&s, ball);
    }
    if (memory != stack) free(memory);
    if (indices != stack_indices) free(indices);
    return status;
}

/* The set must have a point and a coordinate. */
INLINE BallStatus enclose_small_loop(const PointSet *set, BallTolerances tolerances,
                                     SmallBall *ball) {
    if ((double)set->n * (double)set->d > MAX_BALL_ENTRIES) return BALL_UNSOLVED;
    if (set->d == 2) return enclose_in(2, set, tolerances, ball);
    if (set->d == 3) return enclose_in(3, set, tolerances, ball);
    return enclose_in(set->d, set, tolerances, ball);
}
DISPATCH_AVX2(BallStatus, enclose_small,
              (const PointSet *set, BallTolerances tolerances, SmallBall *ball),
              (set, tolerances, ball))

#endif
