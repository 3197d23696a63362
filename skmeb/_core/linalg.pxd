cdef extern from "linalg.h" nogil:
    double dot(const double* x, const double* y, Py_ssize_t n)
    void axpy(double* y, double factor, const double* x, Py_ssize_t n)
    void rotate(double* x, double* y, double cosine, double sine, Py_ssize_t n)
