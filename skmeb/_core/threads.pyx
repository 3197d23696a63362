"""How many OpenMP threads a compiled loop may use."""

import os

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #else
    #define omp_get_max_threads() 1
    #endif
    """
    int omp_get_max_threads() nogil

cdef bint forked = False


def _note_fork():
    global forked
    forked = True


# GNU OpenMP hangs in the child of a process that has used it.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def thread_limit():
    """Return the limit that threadpoolctl or OMP_NUM_THREADS has set; 1 without OpenMP."""
    return omp_get_max_threads()


def thread_count():
    """Return the size of an OpenMP team: the limit, or 1 after a fork."""
    return 1 if forked else omp_get_max_threads()
