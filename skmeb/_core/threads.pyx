"""How many threads a fit may use.

threadpoolctl and OMP_NUM_THREADS set OpenMP's limit, which is only read here: with MSVC it belongs
to the whole process. The limit that skmeb gives one of its workers is kept beside it.
"""

import os
import threading
from functools import cache

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

cdef extern from *:
    """
    #ifdef _OPENMP
    #include <omp.h>
    #define WITH_OPENMP 1
    #else
    #define omp_get_max_threads() 1
    #define WITH_OPENMP 0
    #endif
    """
    int omp_get_max_threads() nogil
    const bint WITH_OPENMP

HAS_OPENMP = WITH_OPENMP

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


# GNU OpenMP would hang in a forked child, so there the scans use one thread.
cdef bint forked = _was_forked()


def _note_fork():
    global forked
    forked = True


# GNU OpenMP hangs in the child of a process that has used it.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)


class _Own(threading.local):
    limit = None
    pinned = None


cdef object own = _Own()


@cache
def _other_runtimes():
    return ThreadpoolController().select(user_api="openmp").lib_controllers


@cache
def _default_limit():
    outermost = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    return max(int(outermost), 1) if outermost.isdecimal() else cpu_count()


@cache
def _usable_cpus():
    return cpu_count()


cdef int openmp_limit() except -1:
    if WITH_OPENMP:
        return omp_get_max_threads()
    # threadpoolctl sets the limit of scikit-learn's OpenMP too.
    return min([runtime.num_threads for runtime in _other_runtimes()] or [_default_limit()])


def users_limit():
    """Return OpenMP's limit, within the usable CPUs unless OMP_NUM_THREADS is set."""
    if own.pinned is not None:
        return own.pinned
    limit = openmp_limit()
    # OpenMP counts the host's CPUs, and joblib also reads a container's quota.
    if limit <= _usable_cpus() or os.environ.get("OMP_NUM_THREADS"):
        return limit
    return _usable_cpus()


def pin_users_limit(count):
    """Read `count` for OpenMP's limit in this thread, or stop with None. Return the previous."""
    previous = own.pinned
    own.pinned = count
    return previous


def thread_limit():
    """Return how many threads this one may keep busy."""
    limit = own.limit
    return users_limit() if limit is None else min(limit, users_limit())


def set_thread_limit(count):
    """Set skmeb's own limit for this thread, or lift it with None. Return the previous one."""
    previous = own.limit
    own.limit = count
    return previous


def thread_count():
    """Return the size of an OpenMP team: the limit, or 1 after a fork or without OpenMP."""
    return thread_limit() if WITH_OPENMP and not forked else 1
