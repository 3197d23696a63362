"""The three linear estimators on points, against CGAL, libsvm and the cost of a pass."""

import ctypes
import subprocess
import tempfile
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.svm import SVC

from benchmarks.harness import (
    Row,
    Skip,
    clock,
    faster,
    normal,
    one_pass,
    passes,
    peak_bytes,
    seconds,
)
from skmeb import HardMarginSVM, MinimumEnclosingBall, SoftSIB, minimum_enclosing_ball
from skmeb.datasets import make_two_clouds

TITLE = "Points"


@cache
def cgal_function(source, name, *options):
    """Compile a C++ file against CGAL, and return its C function that gives a double."""
    with tempfile.TemporaryDirectory() as folder:
        library = Path(folder, "cgal.so")
        flags = ["-O3", "-DNDEBUG", "-std=c++17", "-shared", "-fPIC", *options]
        try:
            subprocess.run(
                ["g++", *flags, source, "-o", library, "-lgmp"], check=True, capture_output=True
            )
        except (OSError, subprocess.CalledProcessError) as error:
            raise Skip("needs g++ and CGAL (Debian: libcgal-dev)") from error
        function = getattr(ctypes.CDLL(str(library)), name)
    function.restype = ctypes.c_double
    return function


def cgal(d):
    return cgal_function(Path(__file__).with_name("cgal_ball.cpp"), "enclose", f"-DDIMENSION={d}")


def cgal_seconds(X):
    times, elapsed = [], ctypes.c_double()
    while sum(times) < 1.5 and len(times) < 2001:
        rows = ctypes.c_void_p(X.ctypes.data)
        radius = cgal(X.shape[1])(rows, ctypes.c_long(len(X)), ctypes.byref(elapsed))
        times.append(elapsed.value)
    assert abs(radius / minimum_enclosing_ball(X).radius - 1) < 1e-8
    return float(np.median(times))


def against_cgal():
    for n, d, times in [(10**6, 3, 8), (10**6, 10, 8), (10**4, 50, 50)]:
        X = normal(n, d)
        ours = seconds(partial(MinimumEnclosingBall().fit, X))
        yield faster(f"Ball, {n:,} × {d}, against CGAL", ours, cgal_seconds(X), times)
    sets = [normal(1000, 3, seed) for seed in range(5)]
    ours = np.mean([seconds(partial(minimum_enclosing_ball, X)) for X in sets])
    theirs = np.mean([cgal_seconds(X) for X in sets])
    yield faster("`minimum_enclosing_ball`, 1,000 × 3, against CGAL", ours, theirs, 1)


def in_passes():
    for name, model, n, d, most in [
        ("Ball", MinimumEnclosingBall(), 10**6, 100, 4),
        ("Ball", MinimumEnclosingBall(), 10**4, 1000, 8),
        ("`SoftSIB(nu=0.01)`", SoftSIB(nu=0.01), 10**6, 100, 12),
        ("`SoftSIB(nu=0.1)`", SoftSIB(nu=0.1), 10**5, 100, 20),
        ("`SoftSIB(nu=0.5)`", SoftSIB(nu=0.5), 10**5, 100, 20),
    ]:
        X = normal(n, d)
        yield passes(f"{name}, {n:,} × {d:,}", seconds(partial(model.fit, X)), one_pass(X), most)
    X = normal(10**6, 100)
    share = peak_bytes(lambda: MinimumEnclosingBall().fit(X)) / X.nbytes
    yield Row("Ball, 1,000,000 × 100, extra memory", f"{share:.1%} of `X`", "10%", share < 0.1)


def against_svc():
    blobs, sides = normal(10**4, 10), np.arange(10**4) % 2
    blobs[:, 0] += 20 * sides
    for name, (X, y), times in [
        ("a cut Gaussian, 100,000 × 64", make_two_clouds(10**5, 64, random_state=0), 50),
        ("two distant blobs, 10,000 × 10", (blobs, sides), 1),
    ]:
        with warnings.catch_warnings(action="ignore"):
            theirs = seconds(partial(SVC(kernel="linear", C=1e10, max_iter=20000).fit, X, y))
        ours = seconds(partial(HardMarginSVM().fit, X, y))
        yield faster(f"`HardMarginSVM`, {name}, against `SVC`", ours, theirs, times)
    ours = seconds(partial(HardMarginSVM().fit, *load_breast_cancer(return_X_y=True)))
    yield Row("`HardMarginSVM`, unscaled breast cancer", clock(ours), "1 s", ours < 1)


BENCHMARKS = [against_cgal, in_passes, against_svc]
