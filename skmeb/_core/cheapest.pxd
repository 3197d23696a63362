# Take rows in the order of their costs, and add up their weights.

cdef inline void add_exactly(double* total, double* lost, double term) noexcept nogil:
    """Add `term` to a sum, and its rounding error to `lost`: Knuth's two-sum."""
    cdef double rounded = total[0] + term
    cdef double added = rounded - total[0]
    lost[0] += (total[0] - (rounded - added)) + (term - added)
    total[0] = rounded


cdef inline void heapify(Py_ssize_t* heap, Py_ssize_t count, const double* costs) noexcept nogil:
    cdef Py_ssize_t at
    for at in range(count // 2 - 1, -1, -1):
        sift_down(heap, count, at, costs)


cdef inline Py_ssize_t pop(Py_ssize_t* heap, Py_ssize_t count, const double* costs) noexcept nogil:
    cdef Py_ssize_t cheapest = heap[0]
    heap[0] = heap[count - 1]
    sift_down(heap, count - 1, 0, costs)
    return cheapest


cdef inline void sift_down(Py_ssize_t* heap, Py_ssize_t count, Py_ssize_t at,
                           const double* costs) noexcept nogil:
    """Restore a binary heap of rows, with the cheapest on top, below the place `at`."""
    cdef Py_ssize_t child = 2 * at + 1, row = heap[at]
    while child < count:
        child += child + 1 < count and costs[heap[child + 1]] < costs[heap[child]]
        if not costs[heap[child]] < costs[row]:
            break
        heap[at] = heap[child]
        at = child
        child = 2 * at + 1
    heap[at] = row
