"""Small quadratic programs with a box and one or two fixed sums, on an explicit matrix.

Minimise c·Kc/2 + p·c with low <= c <= high, keeping the sums of two groups, c[:split] and
c[split:]. With the gradient g = Kc + p, the KKT violation is the largest g[j] - g[i] over rows of
one group with c[i] < high[i] and c[j] > low[j]. At the optimum it is at most 0, and g equals the
multiplier of the group's sum on every free row, that is, every row strictly between its bounds.

`Block.exchange` is SMO with the second-order pair selection WSS 2 of Fan, Chen and Lin (JMLR 2005).
A step costs O(size). The paper has one sum. With two, the pair is taken in the group with the
greater violation. The paper's least curvature τ is a constant; here it is relative to K[i, i].

`Block.pivot` is a primal active-set method with an updated Cholesky factor, from no paper. A step
costs O(rank × size). It serves ill-conditioned matrices, on which SMO needs too many steps.

Both start from a feasible `coef` and its `gradient`, update the two in place, and stop at a KKT
violation of `target`. The matrix must be scaled to entries of about 1 at most.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.string cimport memmove, memset
from scipy.linalg.cython_lapack cimport dpstrf

from skmeb._core.linalg cimport axpy, dot, rotate


cdef extern from "smo.h" nogil:
    enum:
        POSITION_MASK

    double violating_pair(const double*, const double*, const double*, Py_ssize_t, Py_ssize_t,
                          double, Py_ssize_t*)
    Py_ssize_t best_partner(const double*, const double*, const double*, const double*,
                            Py_ssize_t, Py_ssize_t, Py_ssize_t, double)
    int add_difference(double*, double, const double*, const double*, Py_ssize_t)


MAX_ROWS = POSITION_MASK + 1

# A row whose squared distance from the span of the basis is below this share of its squared
# norm counts as dependent.
cdef double DEPENDENT = 16 * DBL_EPSILON
# Keeps τ positive for a row with K[i, i] = 0.
cdef double MIN_TAU = 1e-100
# A step within this share of a bound goes to the bound, or it would leave a coefficient that is
# only rounding.
cdef double AT_BOUND = 64 * DBL_EPSILON
# A violation counts if it is this share of the one it is compared with.
cdef double SIGNIFICANT = 0.25
# The exact Newton step is 1. An inexact factor may call for a longer one, up to this.
cdef double MAX_NEWTON_LENGTH = 2

cdef enum:
    # Steps between checks for Ctrl-C, some milliseconds.
    SMO_STEPS_PER_CHECK = 8192
    PIVOTS_PER_CHECK = 32
    # More Newton steps on one basis would only repeat its rounding.
    MAX_NEWTON_STEPS = 2
    # What `_line_search` returns if no row has met a bound.
    UNBLOCKED = -1
    NO_DESCENT = -2


cdef class Block:
    """One such program. `exchange` is quick when it is well conditioned, `pivot` is exact."""

    def __init__(self, const double[:, ::1] matrix, double[::1] coef, double[::1] gradient,
                 const double[::1] low, const double[::1] high, Py_ssize_t split):
        self.size = coef.shape[0]
        if self.size > MAX_ROWS:
            raise ValueError(f"A block holds at most {MAX_ROWS} rows.")
        self.matrix = matrix
        self.coef = coef
        self.gradient = gradient
        self.low = low
        self.high = high
        self.diagonal = np.empty(self.size)
        self.rise_barrier = np.empty(self.size)
        self.fall_barrier = np.empty(self.size)
        self.load(self.size, split)

    cdef void load(self, Py_ssize_t size, Py_ssize_t split) noexcept nogil:
        """Take the program that now stands in the first `size` rows of the arrays."""
        cdef Py_ssize_t row
        self.size = size
        self.split = split
        self.multiplier[0] = self.multiplier[1] = 0
        for row in range(size):
            self.diagonal[row] = self.matrix[row, row]
            self._set(row, self.coef[row])

    cdef inline void _set(self, Py_ssize_t row, double value) noexcept nogil:
        value = min(max(value, self.low[row]), self.high[row])
        self.coef[row] = value
        self.rise_barrier[row] = 0 if value < self.high[row] else INFINITY
        self.fall_barrier[row] = 0 if value > self.low[row] else INFINITY

    cdef inline int _group(self, Py_ssize_t row) noexcept nogil:
        return row >= self.split

    cdef inline Py_ssize_t _first(self, int group) noexcept nogil:
        return self.split if group else 0

    cdef inline Py_ssize_t _last(self, int group) noexcept nogil:
        return self.size if group else self.split

    cdef double _kkt_violation(self, Py_ssize_t* rising) noexcept nogil:
        """Return the KKT violation, and name the rising row of the pair that attains it."""
        cdef double worst = 0, found
        cdef Py_ssize_t row
        cdef int group
        for group in range(2):
            row = -1
            found = violating_pair(&self.gradient[0], &self.rise_barrier[0], &self.fall_barrier[0],
                                   self._first(group), self._last(group), self.multiplier[group],
                                   &row)
            if row >= 0:
                self.multiplier[group] = self.gradient[row]
            if found > worst:
                worst = found
                rising[0] = row
        return worst

    def exchange(self, double target, Py_ssize_t max_steps):
        """Run SMO. Tell whether `target` was met."""
        cdef bint met
        with nogil:
            met = self.run_smo(target, max_steps)
        return met

    cdef bint run_smo(self, double target, Py_ssize_t max_steps) except -1 nogil:
        cdef Py_ssize_t step, rising = 0
        self._kkt_violation(&rising)
        for step in range(max_steps):
            if self._kkt_violation(&rising) <= target:
                return True
            if not self._pair_step(rising):
                break
            if (step + 1) % SMO_STEPS_PER_CHECK == 0:
                with gil:
                    PyErr_CheckSignals()
        return False

    cdef bint _pair_step(self, Py_ssize_t rising) noexcept nogil:
        """Minimise over `rising` and its best partner. Tell whether it has one."""
        cdef int group = self._group(rising)
        cdef double tau = DBL_EPSILON * self.diagonal[rising] + MIN_TAU
        cdef Py_ssize_t falling = best_partner(
            &self.gradient[0], &self.fall_barrier[0], &self.diagonal[0], &self.matrix[rising, 0],
            self._first(group), self._last(group), rising, tau)
        if falling < 0:
            return False
        cdef double curvature = (self.diagonal[rising] + self.diagonal[falling]
                                 - 2 * self.matrix[rising, falling])
        cdef double above = self.high[rising] - self.coef[rising]
        cdef double below = self.coef[falling] - self.low[falling]
        cdef double step = (self.gradient[falling] - self.gradient[rising]) / max(curvature, tau)
        step = min(step, above, below)
        cdef double padded = step * (1 + AT_BOUND)
        self._set(rising, self.high[rising] if padded >= above else self.coef[rising] + step)
        self._set(falling, self.low[falling] if padded >= below else self.coef[falling] - step)
        add_difference(&self.gradient[0], step, &self.matrix[rising, 0],
                       &self.matrix[falling, 0], self.size)
        return True

    def pivot(self, double target, Py_ssize_t max_steps):
        """Run the active-set method. Tell whether `target` was met.

        A step minimises over the basic rows or, if they are stationary, lets the row with the
        largest reduced gradient enter. The line search is exact, so the objective falls even
        where the factor has lost its digits.
        """
        cdef bint met
        self.reserve_basis()
        self.penalty = np.median(self.diagonal) or np.max(self.diagonal) or 1.0
        with nogil:
            met = self.run_pivots(target, max_steps)
        return met

    cdef bint run_pivots(self, double target, Py_ssize_t max_steps) except -1 nogil:
        """Do `pivot`, given `reserve_basis` and a `penalty` of the size of the diagonal."""
        cdef Py_ssize_t step, entering = -1, rising = 0
        cdef int newton_steps = 0
        cdef bint is_stationary = False
        cdef double basic_range, price
        self._start_basis()
        for step in range(max_steps):
            if (step + 1) % PIVOTS_PER_CHECK == 0:
                with gil:
                    PyErr_CheckSignals()
            if self._kkt_violation(&rising) <= target:
                return True
            self._cover_groups()
            basic_range = self._estimate_multipliers()
            price = self._price(&entering)
            if not is_stationary or (basic_range > SIGNIFICANT * price
                                     and newton_steps < MAX_NEWTON_STEPS):
                is_stationary = self._newton_step()
                newton_steps = newton_steps + 1 if is_stationary else 0
            elif price > SIGNIFICANT * target and self._enter(entering, &is_stationary):
                newton_steps = 0
            else:
                break
        return False

    cdef inline double _augmented(self, Py_ssize_t row, Py_ssize_t other) noexcept nogil:
        return self.matrix[row, other] + self.penalty * (self._group(row) == self._group(other))

    cdef int reserve_basis(self) except -1:
        """Allocate what the pivots need, for as many rows as the arrays have."""
        cdef Py_ssize_t capacity = self.coef.shape[0]
        self.factor = np.empty((capacity, capacity))
        self.sums = np.empty((2, capacity))
        self.column, self.direction, self.change = np.empty((3, capacity))
        self.basis, self.free = np.empty((2, capacity), dtype=np.intp)
        self.order = np.empty(capacity, dtype=np.intc)
        self.is_basic = np.empty(capacity, dtype=np.uint8)
        return 0

    cdef void _start_basis(self) noexcept nogil:
        """Factor the free rows, largest pivot first, as far as they are independent."""
        cdef int count = 0, stride = self.factor.shape[1], rank = 0, info = 0, group
        cdef Py_ssize_t row, other
        cdef double least = 0
        cdef double* work = &self.sums[0, 0]
        self.n_basic[0] = self.n_basic[1] = 0
        for row in range(self.size):
            self.is_basic[row] = False
            if self.rise_barrier[row] + self.fall_barrier[row] == 0:
                self.free[count] = row
                count += 1
        for row in range(count):
            for other in range(row, count):
                self.factor[row, other] = self._augmented(self.free[row], self.free[other])
            least = max(least, DEPENDENT * self.factor[row, row])
        if count:
            dpstrf(b"L", &count, &self.factor[0, 0], &stride, &self.order[0], &rank, &least, work,
                   &info)
        self.rank = rank
        for row in range(rank):
            other = self.free[self.order[row] - 1]
            self.basis[row] = other
            self.is_basic[other] = True
            self.n_basic[self._group(other)] += 1
            for group in range(2):
                self.sums[group, row] = self._group(other) == group
        for group in range(2):
            self._solve_forward(&self.sums[group, 0])

    cdef void _solve_forward(self, double* vector) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.rank):
            vector[at] /= self.factor[at, at]
            axpy(vector + at + 1, -vector[at], &self.factor[at, at] + 1, self.rank - at - 1)

    cdef void _solve_backward(self, double* vector) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.rank - 1, -1, -1):
            vector[at] -= dot(vector + at + 1, &self.factor[at, at] + 1, self.rank - at - 1)
            vector[at] /= self.factor[at, at]

    cdef void _project(self, Py_ssize_t row) noexcept nogil:
        """Put in `column` what `row` would add to the factor."""
        cdef Py_ssize_t at
        for at in range(self.rank):
            self.column[at] = self._augmented(row, self.basis[at])
        self._solve_forward(&self.column[0])

    cdef void _append(self, Py_ssize_t row) noexcept nogil:
        """Add the row last projected to the basis, unless it is dependent."""
        cdef Py_ssize_t at, rank = self.rank
        cdef int group
        cdef double norm = self._augmented(row, row)
        cdef double height = norm - dot(&self.column[0], &self.column[0], rank)
        if self.n_basic[self._group(row)] == 0:
            height = max(height, self.penalty)  # which holds in exact arithmetic
        elif not height > DEPENDENT * norm:
            return
        height = sqrt(height)
        for at in range(rank):
            self.factor[at, rank] = self.column[at]
        self.factor[rank, rank] = height
        for group in range(2):
            self.sums[group, rank] = ((self._group(row) == group) - dot(
                &self.column[0], &self.sums[group, 0], rank)) / height
        self.basis[rank] = row
        self.is_basic[row] = True
        self.n_basic[self._group(row)] += 1
        self.rank += 1

    cdef void _remove(self, Py_ssize_t place) noexcept nogil:
        """Drop a column of the factor and restore the triangle by Givens rotations."""
        cdef Py_ssize_t at, start
        cdef double length, cosine, sine
        self.is_basic[self.basis[place]] = False
        self.n_basic[self._group(self.basis[place])] -= 1
        self.rank -= 1
        for at in range(self.rank + 1):
            start = max(place, at - 1)
            memmove(&self.factor[at, start], &self.factor[at, start] + 1,
                    (self.rank - start) * sizeof(double))
        for at in range(place, self.rank):
            self.basis[at] = self.basis[at + 1]
            length = hypot(self.factor[at, at], self.factor[at + 1, at])
            cosine, sine = self.factor[at, at] / length, self.factor[at + 1, at] / length
            rotate(&self.factor[at, at], &self.factor[at + 1, at], cosine, sine, self.rank - at)
            rotate(&self.sums[0, at], &self.sums[0, at + 1], cosine, sine, 1)
            rotate(&self.sums[1, at], &self.sums[1, at + 1], cosine, sine, 1)

    cdef void _cover_groups(self) noexcept nogil:
        """Give a group with no basic row the one whose gradient is nearest its multiplier."""
        cdef Py_ssize_t row, nearest
        cdef int group
        for group in range(2):
            nearest = self._first(group)
            if self.n_basic[group] or nearest == self._last(group):
                continue
            for row in range(nearest, self._last(group)):
                if (fabs(self.gradient[row] - self.multiplier[group])
                        < fabs(self.gradient[nearest] - self.multiplier[group])):
                    nearest = row
            self._project(nearest)
            self._append(nearest)

    cdef double _estimate_multipliers(self) noexcept nogil:
        """Set each multiplier to the midrange of its basic gradients; return the widest range."""
        cdef double[2] least = [INFINITY, INFINITY]
        cdef double[2] most = [-INFINITY, -INFINITY]
        cdef Py_ssize_t at
        cdef int group
        for at in range(self.rank):
            group = self._group(self.basis[at])
            least[group] = min(least[group], self.gradient[self.basis[at]])
            most[group] = max(most[group], self.gradient[self.basis[at]])
        for group in range(2):
            if self.n_basic[group]:
                self.multiplier[group] = (least[group] + most[group]) / 2
        return max(most[0] - least[0], most[1] - least[1])

    cdef inline double _reduced_gradient(self, Py_ssize_t row) noexcept nogil:
        return self.gradient[row] - self.multiplier[self._group(row)]

    cdef double _price(self, Py_ssize_t* entering) noexcept nogil:
        """Return the largest reduced gradient of a non-basic row that may move, and name it."""
        cdef double best = 0, gain
        cdef Py_ssize_t row
        for row in range(self.size):
            gain = max(self._reduced_gradient(row) - self.fall_barrier[row],
                       -self._reduced_gradient(row) - self.rise_barrier[row])
            if gain > best and not self.is_basic[row]:
                best = gain
                entering[0] = row
        return best

    cdef void _finish_direction(self, int group, double total) noexcept nogil:
        """Turn R⁻ᵀb in `direction` into the step that adds `total` to `group` and 0 elsewhere."""
        cdef double* direction = &self.direction[0]
        cdef double[2] residual, norm
        cdef double cross = dot(&self.sums[0, 0], &self.sums[1, 0], self.rank)
        cdef Py_ssize_t[2] largest = [-1, -1]
        cdef Py_ssize_t at
        cdef int side
        for side in range(2):
            residual[side] = (total * (side == group)
                              - dot(&self.sums[side, 0], direction, self.rank))
            norm[side] = dot(&self.sums[side, 0], &self.sums[side, 0], self.rank)
        if not (self.n_basic[0] and self.n_basic[1]):
            side = self.n_basic[1] > 0
            axpy(direction, residual[side] / norm[side], &self.sums[side, 0], self.rank)
        else:
            for side in range(2):
                axpy(direction, (residual[side] * norm[1 - side] - residual[1 - side] * cross)
                     / (norm[0] * norm[1] - cross * cross), &self.sums[side, 0], self.rank)
        self._solve_backward(direction)
        # The largest entry of each group absorbs the rounding of its sum.
        for at in range(self.rank):
            side = self._group(self.basis[at])
            if largest[side] < 0 or fabs(direction[at]) > fabs(direction[largest[side]]):
                largest[side] = at
        residual[group], residual[1 - group] = total, 0
        for at in range(self.rank):
            side = self._group(self.basis[at])
            if at != largest[side]:
                residual[side] -= direction[at]
        for side in range(2):
            if largest[side] >= 0:
                direction[largest[side]] = residual[side]

    cdef Py_ssize_t _line_search(self, Py_ssize_t count, double longest) noexcept nogil:
        """Search along `direction` on basis[:count].

        Return the place of the row that met its bound, or UNBLOCKED, or NO_DESCENT.
        """
        cdef Py_ssize_t at, row, blocker = UNBLOCKED
        cdef double slope = 0, curvature = 0, step, slack, move
        memset(&self.change[0], 0, self.size * sizeof(double))
        for at in range(count):
            axpy(&self.change[0], self.direction[at], &self.matrix[self.basis[at], 0], self.size)
        for at in range(count):
            slope += self.direction[at] * self._reduced_gradient(self.basis[at])
            curvature += self.direction[at] * self.change[self.basis[at]]
        step = min(-slope / curvature, longest) if curvature > 0 else longest
        for at in range(count):
            row = self.basis[at]
            move = self.direction[at]
            slack = (self.high[row] if move > 0 else self.low[row]) - self.coef[row]
            if move != 0 and slack / move <= step:
                step = slack / move
                blocker = at
        if not (slope < 0 and step < INFINITY):
            return NO_DESCENT
        for at in range(count):
            row = self.basis[at]
            move = self.direction[at]
            if at == blocker:
                self._set(row, self.high[row] if move > 0 else self.low[row])
            else:
                self._set(row, self.coef[row] + step * move)
        axpy(&self.gradient[0], step, &self.change[0], self.size)
        return blocker

    cdef bint _newton_step(self) noexcept nogil:
        """Move to the minimum over the basic rows. Tell whether no bound was in the way."""
        cdef Py_ssize_t at
        for at in range(self.rank):
            self.direction[at] = -self._reduced_gradient(self.basis[at])
        self._solve_forward(&self.direction[0])
        self._finish_direction(0, 0)
        at = self._line_search(self.rank, MAX_NEWTON_LENGTH)
        if at >= 0:
            self._remove(at)
        return at < 0

    cdef bint _enter(self, Py_ssize_t row, bint* is_stationary) noexcept nogil:
        """Move `row` and keep each group's basic gradients equal. Tell whether that descends."""
        cdef Py_ssize_t at, rank = self.rank
        cdef double sign = -1 if self._reduced_gradient(row) > 0 else 1
        self._project(row)
        for at in range(rank):
            self.direction[at] = -sign * self.column[at]
        self._finish_direction(self._group(row), -sign)
        self.basis[rank] = row
        self.direction[rank] = sign
        at = self._line_search(rank + 1, INFINITY)
        if at == UNBLOCKED:
            self._append(row)
        elif 0 <= at < rank:
            self._remove(at)
            self._project(row)
            self._append(row)
            is_stationary[0] = False
        return at != NO_DESCENT
