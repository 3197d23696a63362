# The loops of kernel_tiles.h.

cdef extern from "kernel_tiles.h" nogil:
    enum:
        PRODUCT, SQUARES, ABSOLUTES, TILE_ROWS

    ctypedef struct Formula:
        int measure
        int degree
        double gamma
        double coef0

    int apply_formula(const Formula*, double*, Py_ssize_t)
    int dense_tiles(const Formula*, const double*, Py_ssize_t, const double*, Py_ssize_t,
                    Py_ssize_t, const double*, Py_ssize_t, double*, double*)


cdef inline Formula as_formula(formula):
    cdef Formula result
    result.measure, result.degree, result.gamma, result.coef0 = formula
    return result
