"""Describe the installation."""

import platform
import sys
from importlib import metadata

from threadpoolctl import threadpool_info

from skmeb._core import build_info
from skmeb._core.threads import HAS_OPENMP, thread_count, thread_limit
from skmeb._utils.persistence import public

VERSION = "0.2.0"

_DEPENDENCIES = ("numpy", "scipy", "scikit-learn", "joblib", "narwhals", "threadpoolctl")


@public("skmeb")
def show_versions() -> None:
    """Print the versions, the compiler, and the instructions and threads in use.

    The threads are those that a fit started here would use, under the present limits of
    `threadpoolctl` and ``OMP_NUM_THREADS``.
    """
    has_gil = getattr(sys, "_is_gil_enabled", lambda: True)()
    lines = [
        ("skmeb", VERSION),
        ("python", f"{platform.python_version()}, GIL {'on' if has_gil else 'off'}"),
        *((name, _version(name)) for name in _DEPENDENCIES),
        ("system", platform.platform()),
        ("compiler", _compiler()),
        ("instructions", build_info.INSTRUCTIONS),
        ("OpenMP", "yes" if HAS_OPENMP else "no: built without it, so scans use one thread"),
        ("threads", f"{thread_count()} for scans, {thread_limit()} for kernels and ensembles"),
        *(
            ("thread pool", f"{pool['prefix']}, limit {pool['num_threads']}")
            for pool in threadpool_info()
        ),
    ]
    width = max(len(name) for name, _ in lines)
    for name, text in lines:
        print(f"{name:>{width}}: {text}")


def _version(distribution: str) -> str:
    try:
        return metadata.version(distribution)
    except metadata.PackageNotFoundError:  # a frozen program keeps no metadata
        return "unknown"


def _compiler() -> str:
    if build_info.AVX2_COMPILER == build_info.COMPILER:
        return build_info.COMPILER
    return f"{build_info.COMPILER}, and {build_info.AVX2_COMPILER} for AVX2"
