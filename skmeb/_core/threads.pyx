"""How many OpenMP threads a compiled loop may use."""

import os

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #else
    #define omp_get_max_threads() 1
    #define omp_set_num_threads(count) ((void) (count))
    #endif
    """
    int omp_get_max_threads() nogil
    void omp_set_num_threads(int count) nogil

#: Linux's PF_FORKNOEXEC, and the place of the flags after the name in /proc/self/stat.
_FORKED_FLAG = 0x40
_FLAGS_FIELD = 6


def _was_forked():
    """Tell whether this process is a fork from before this import, which no hook has seen."""
    try:
        with open("/proc/self/stat", "rb") as stat:
            flags = int(stat.read().rpartition(b")")[2].split()[_FLAGS_FIELD])
    except (OSError, IndexError, ValueError):
        return False
    return bool(flags & _FORKED_FLAG)


cdef bint forked = _was_forked()


def _note_fork():
    global forked
    forked = True


# GNU OpenMP hangs in the child of a process that has used it.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


def thread_limit():
    """Return the limit that threadpoolctl or OMP_NUM_THREADS has set; 1 without OpenMP."""
    return omp_get_max_threads()


def set_thread_limit(int count):
    """Set the limit of this thread alone."""
    omp_set_num_threads(count)


def thread_count():
    """Return the size of an OpenMP team: the limit, or 1 after a fork."""
    return 1 if forked else omp_get_max_threads()
