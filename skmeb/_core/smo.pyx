"""Small quadratic programs with a box and one or two fixed sums, on an explicit matrix.

Minimise c·Kc/2 + p·c with low <= c <= high, keeping the sums of c[:split] and of c[split:].
Both methods start from a feasible `coef` and its `gradient`, and update the two in place.
They stop when no two rows of a group that could trade weight differ in gradient by more than
`target`. The matrix must be scaled to entries of about 1 at most.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, hypot, sqrt
from libc.string cimport memmove, memset
from scipy.linalg.cython_lapack cimport dpstrf


cdef extern from "smo.h" nogil:
    enum:
        POSITION_MASK

    double worst_pair(const double*, const double*, const double*, Py_ssize_t, Py_ssize_t,
                      double, Py_ssize_t*)
    Py_ssize_t best_partner(const double*, const double*, const double*, const double*,
                            Py_ssize_t, Py_ssize_t, Py_ssize_t, double)
    int add_difference(double*, double, const double*, const double*, Py_ssize_t)
    int add_multiple(double*, double, const double*, Py_ssize_t)
    double inner_product(const double*, const double*, Py_ssize_t)
    int rotate(double*, double*, double, double, Py_ssize_t)


MAX_ROWS = POSITION_MASK + 1

# A row whose squared distance from the span of the basis is below this share of its squared
# norm counts as dependent.
cdef double DEPENDENT = 16 * DBL_EPSILON


cdef class Block:
    """One such program. `exchange` is quick when it is well conditioned, `pivot` is exact."""

    cdef const double[:, ::1] matrix
    cdef const double[::1] low, high
    cdef double[::1] coef, gradient, diagonal, rise_bar, fall_bar
    cdef Py_ssize_t size, split
    cdef double[2] level

    # The basis of `pivot`. With E the rows' group indicators, K + lift E Eᵀ is definite on
    # affinely independent rows and equals RᵀR on the basis. `factor` is R, `sums` is (R⁻ᵀE)ᵀ.
    cdef double lift
    cdef double[:, ::1] factor, sums
    cdef double[::1] column, direction, change
    cdef Py_ssize_t[::1] basis
    cdef unsigned char[::1] is_basic
    cdef Py_ssize_t rank
    cdef Py_ssize_t[2] members

    def __init__(self, const double[:, ::1] matrix, double[::1] coef, double[::1] gradient,
                 const double[::1] low, const double[::1] high, Py_ssize_t split):
        self.size, self.split = coef.shape[0], split
        if self.size > MAX_ROWS:
            raise ValueError(f"A block holds at most {MAX_ROWS} rows.")
        self.matrix, self.coef, self.gradient = matrix, coef, gradient
        self.low, self.high = low, high
        self.diagonal = np.diagonal(matrix).copy()
        self.rise_bar, self.fall_bar = np.empty(self.size), np.empty(self.size)
        self.level[0] = self.level[1] = 0
        cdef Py_ssize_t row
        for row in range(self.size):
            self._set(row, coef[row])

    cdef inline void _set(self, Py_ssize_t row, double value) noexcept nogil:
        value = min(max(value, self.low[row]), self.high[row])
        self.coef[row] = value
        self.rise_bar[row] = 0 if value < self.high[row] else INFINITY
        self.fall_bar[row] = 0 if value > self.low[row] else INFINITY

    cdef inline int _group(self, Py_ssize_t row) noexcept nogil:
        return row >= self.split

    cdef inline Py_ssize_t _first(self, int group) noexcept nogil:
        return self.split if group else 0

    cdef inline Py_ssize_t _last(self, int group) noexcept nogil:
        return self.size if group else self.split

    cdef double _violation(self, Py_ssize_t* riser) noexcept nogil:
        """Return the largest gradient difference of any pair, and name its rising row."""
        cdef double worst = 0, found
        cdef Py_ssize_t row
        cdef int group
        for group in range(2):
            row = -1
            found = worst_pair(&self.gradient[0], &self.rise_bar[0], &self.fall_bar[0],
                               self._first(group), self._last(group), self.level[group], &row)
            if row >= 0:
                self.level[group] = self.gradient[row]
            if found > worst:
                worst, riser[0] = found, row
        return worst

    def exchange(self, double target, Py_ssize_t max_steps):
        """Run SMO with second-order pair selection. Tell whether `target` was met.

        This is WSS 2 of Fan, Chen and Lin (JMLR 2005). A step costs O(size).
        """
        cdef Py_ssize_t step, riser = 0
        cdef bint met = False
        with nogil:
            self._violation(&riser)
            for step in range(max_steps):
                met = self._violation(&riser) <= target
                if met or not self._trade(riser):
                    break
                if step % 8192 == 8191:
                    with gil:
                        PyErr_CheckSignals()
        return met

    cdef bint _trade(self, Py_ssize_t riser) noexcept nogil:
        cdef int group = self._group(riser)
        cdef double flat = DBL_EPSILON * self.diagonal[riser] + 1e-100
        cdef Py_ssize_t faller = best_partner(
            &self.gradient[0], &self.fall_bar[0], &self.diagonal[0], &self.matrix[riser, 0],
            self._first(group), self._last(group), riser, flat)
        if faller < 0:
            return False
        cdef double curvature = (self.diagonal[riser] + self.diagonal[faller]
                                 - 2 * self.matrix[riser, faller])
        cdef double above = self.high[riser] - self.coef[riser]
        cdef double below = self.coef[faller] - self.low[faller]
        cdef double step = (self.gradient[faller] - self.gradient[riser]) / max(curvature, flat)
        step = min(step, above, below)
        # Rooms that differ by rounding alone close together, or one would leave dust.
        cdef double reach = step * (1 + 64 * DBL_EPSILON)
        self._set(riser, self.high[riser] if reach >= above else self.coef[riser] + step)
        self._set(faller, self.low[faller] if reach >= below else self.coef[faller] - step)
        add_difference(&self.gradient[0], step, &self.matrix[riser, 0], &self.matrix[faller, 0],
                       self.size)
        return True

    def pivot(self, double target, Py_ssize_t max_steps):
        """Run a primal active-set method with an updated Cholesky factor; as `exchange`.

        Each step solves the linear system of the free rows and searches the line exactly,
        so the objective falls even where the factor has lost its digits. It costs
        O(rank × size).
        """
        cdef Py_ssize_t step, entering = -1, riser = 0
        cdef int newton_steps = 0
        cdef bint met = False, balanced = False
        cdef double imbalance, price
        self._start_basis()
        with nogil:
            for step in range(max_steps):
                if step % 32 == 31:
                    with gil:
                        PyErr_CheckSignals()
                met = self._violation(&riser) <= target
                if met:
                    break
                self._represent_groups()
                imbalance = self._find_levels()
                price = self._price(&entering)
                if not balanced or (imbalance > price / 4 and newton_steps < 2):
                    balanced = self._newton_step()
                    newton_steps = newton_steps + 1 if balanced else 0
                elif price > target / 4 and self._enter(entering, &balanced):
                    newton_steps = 0
                else:
                    break
        return met

    cdef inline double _lifted(self, Py_ssize_t row, Py_ssize_t other) noexcept nogil:
        return self.matrix[row, other] + self.lift * (self._group(row) == self._group(other))

    cdef int _start_basis(self) except -1:
        """Factor the free rows, largest pivot first, as far as they are independent."""
        cdef Py_ssize_t[::1] free = np.flatnonzero(np.add(self.rise_bar, self.fall_bar) == 0)
        cdef int[::1] order = np.empty(self.size, dtype=np.intc)
        cdef double[::1] work = np.empty(2 * self.size)
        cdef int count = free.shape[0], stride = self.size, rank = 0, info = 0, group
        cdef Py_ssize_t row, other
        cdef double least = 0
        self.lift = np.median(self.diagonal) or np.max(self.diagonal) or 1.0
        self.factor, self.sums = np.empty((self.size, self.size)), np.empty((2, self.size))
        self.column, self.direction, self.change = np.empty((3, self.size))
        self.basis = np.empty(self.size, dtype=np.intp)
        self.is_basic = np.zeros(self.size, dtype=np.uint8)
        self.members[0] = self.members[1] = 0
        with nogil:
            for row in range(count):
                for other in range(row, count):
                    self.factor[row, other] = self._lifted(free[row], free[other])
                least = max(least, DEPENDENT * self.factor[row, row])
            if count:
                dpstrf(b"L", &count, &self.factor[0, 0], &stride, &order[0], &rank, &least,
                       &work[0], &info)
            self.rank = rank
            for row in range(rank):
                other = free[order[row] - 1]
                self.basis[row], self.is_basic[other] = other, True
                self.members[self._group(other)] += 1
                for group in range(2):
                    self.sums[group, row] = self._group(other) == group
            for group in range(2):
                self._solve_forward(&self.sums[group, 0])
        return 0

    cdef void _solve_forward(self, double* vector) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.rank):
            vector[at] /= self.factor[at, at]
            add_multiple(vector + at + 1, -vector[at], &self.factor[at, at] + 1, self.rank - at - 1)

    cdef void _solve_backward(self, double* vector) noexcept nogil:
        cdef Py_ssize_t at
        for at in range(self.rank - 1, -1, -1):
            vector[at] -= inner_product(vector + at + 1, &self.factor[at, at] + 1,
                                        self.rank - at - 1)
            vector[at] /= self.factor[at, at]

    cdef void _project(self, Py_ssize_t row) noexcept nogil:
        """Put in `column` what `row` would add to the factor."""
        cdef Py_ssize_t at
        for at in range(self.rank):
            self.column[at] = self._lifted(row, self.basis[at])
        self._solve_forward(&self.column[0])

    cdef void _append(self, Py_ssize_t row) noexcept nogil:
        """Add the row last projected to the basis, unless it is dependent."""
        cdef Py_ssize_t at, rank = self.rank
        cdef int group
        cdef double norm = self._lifted(row, row)
        cdef double height = norm - inner_product(&self.column[0], &self.column[0], rank)
        if self.members[self._group(row)] == 0:
            height = max(height, self.lift)  # so it is without rounding
        elif not height > DEPENDENT * norm:
            return
        height = sqrt(height)
        for at in range(rank):
            self.factor[at, rank] = self.column[at]
        self.factor[rank, rank] = height
        for group in range(2):
            self.sums[group, rank] = ((self._group(row) == group) - inner_product(
                &self.column[0], &self.sums[group, 0], rank)) / height
        self.basis[rank], self.is_basic[row] = row, True
        self.members[self._group(row)] += 1
        self.rank += 1

    cdef void _remove(self, Py_ssize_t place) noexcept nogil:
        """Drop a column of the factor and restore the triangle by Givens rotations."""
        cdef Py_ssize_t at, start
        cdef double length, cosine, sine
        self.is_basic[self.basis[place]] = False
        self.members[self._group(self.basis[place])] -= 1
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

    cdef void _represent_groups(self) noexcept nogil:
        """Give a group with no basic row the one nearest to its level."""
        cdef Py_ssize_t row, nearest
        cdef int group
        for group in range(2):
            nearest = self._first(group)
            if self.members[group] or nearest == self._last(group):
                continue
            for row in range(nearest, self._last(group)):
                if (fabs(self.gradient[row] - self.level[group])
                        < fabs(self.gradient[nearest] - self.level[group])):
                    nearest = row
            self._project(nearest)
            self._append(nearest)

    cdef double _find_levels(self) noexcept nogil:
        """Set each group's level amid its basic gradients; return their largest spread."""
        cdef double[2] least = [INFINITY, INFINITY]
        cdef double[2] most = [-INFINITY, -INFINITY]
        cdef Py_ssize_t at
        cdef int group
        for at in range(self.rank):
            group = self._group(self.basis[at])
            least[group] = min(least[group], self.gradient[self.basis[at]])
            most[group] = max(most[group], self.gradient[self.basis[at]])
        for group in range(2):
            if self.members[group]:
                self.level[group] = (least[group] + most[group]) / 2
        return max(most[0] - least[0], most[1] - least[1])

    cdef inline double _excess(self, Py_ssize_t row) noexcept nogil:
        return self.gradient[row] - self.level[self._group(row)]

    cdef double _price(self, Py_ssize_t* entering) noexcept nogil:
        """Name the row outside the basis that most wants to move, and return how much."""
        cdef double best = 0, gain
        cdef Py_ssize_t row
        for row in range(self.size):
            gain = max(self._excess(row) - self.fall_bar[row],
                       -self._excess(row) - self.rise_bar[row])
            if gain > best and not self.is_basic[row]:
                best, entering[0] = gain, row
        return best

    cdef void _finish_direction(self, int group, double total) noexcept nogil:
        """Turn R⁻ᵀb in `direction` into the step that adds `total` to `group` and 0 elsewhere."""
        cdef double* direction = &self.direction[0]
        cdef double[2] lack, norm
        cdef double cross = inner_product(&self.sums[0, 0], &self.sums[1, 0], self.rank)
        cdef Py_ssize_t[2] largest = [-1, -1]
        cdef Py_ssize_t at
        cdef int side
        for side in range(2):
            lack[side] = (total * (side == group)
                          - inner_product(&self.sums[side, 0], direction, self.rank))
            norm[side] = inner_product(&self.sums[side, 0], &self.sums[side, 0], self.rank)
        if not (self.members[0] and self.members[1]):
            side = self.members[1] > 0
            add_multiple(direction, lack[side] / norm[side], &self.sums[side, 0], self.rank)
        else:
            for side in range(2):
                add_multiple(direction, (lack[side] * norm[1 - side] - lack[1 - side] * cross)
                             / (norm[0] * norm[1] - cross * cross), &self.sums[side, 0], self.rank)
        self._solve_backward(direction)
        # The largest entry of each group absorbs the rounding of its sum.
        for at in range(self.rank):
            side = self._group(self.basis[at])
            if largest[side] < 0 or fabs(direction[at]) > fabs(direction[largest[side]]):
                largest[side] = at
        lack[group], lack[1 - group] = total, 0
        for at in range(self.rank):
            side = self._group(self.basis[at])
            if at != largest[side]:
                lack[side] -= direction[at]
        for side in range(2):
            if largest[side] >= 0:
                direction[largest[side]] = lack[side]

    cdef Py_ssize_t _advance(self, Py_ssize_t count, double longest) noexcept nogil:
        """Search along `direction` on basis[:count].

        Return the place of the row that met its bound, -1 if none did, -2 if no step descends.
        """
        cdef Py_ssize_t at, row, blocker = -1
        cdef double slope = 0, curvature = 0, step, room, move
        memset(&self.change[0], 0, self.size * sizeof(double))
        for at in range(count):
            add_multiple(&self.change[0], self.direction[at], &self.matrix[self.basis[at], 0],
                         self.size)
        for at in range(count):
            slope += self.direction[at] * self._excess(self.basis[at])
            curvature += self.direction[at] * self.change[self.basis[at]]
        step = min(-slope / curvature, longest) if curvature > 0 else longest
        for at in range(count):
            row, move = self.basis[at], self.direction[at]
            room = (self.high[row] if move > 0 else self.low[row]) - self.coef[row]
            if move != 0 and room / move <= step:
                step, blocker = room / move, at
        if not (slope < 0 and step < INFINITY):
            return -2
        for at in range(count):
            row, move = self.basis[at], self.direction[at]
            if at == blocker:
                self._set(row, self.high[row] if move > 0 else self.low[row])
            else:
                self._set(row, self.coef[row] + step * move)
        add_multiple(&self.gradient[0], step, &self.change[0], self.size)
        return blocker

    cdef bint _newton_step(self) noexcept nogil:
        """Move to the minimum over the basic rows. Tell whether no bound was in the way."""
        cdef Py_ssize_t at
        for at in range(self.rank):
            self.direction[at] = -self._excess(self.basis[at])
        self._solve_forward(&self.direction[0])
        self._finish_direction(0, 0)
        at = self._advance(self.rank, 2)
        if at >= 0:
            self._remove(at)
        return at < 0

    cdef bint _enter(self, Py_ssize_t row, bint* balanced) noexcept nogil:
        """Move `row` while the basic gradients stay level. Tell whether that descends."""
        cdef Py_ssize_t at, rank = self.rank
        cdef double sign = -1 if self._excess(row) > 0 else 1
        self._project(row)
        for at in range(rank):
            self.direction[at] = -sign * self.column[at]
        self._finish_direction(self._group(row), -sign)
        self.basis[rank], self.direction[rank] = row, sign
        at = self._advance(rank + 1, INFINITY)
        if at == -1:
            self._append(row)
        elif 0 <= at < rank:
            self._remove(at)
            self._project(row)
            self._append(row)
            balanced[0] = False
        return at != -2
