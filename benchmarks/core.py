"""The compiled loops on one thread, by CPU time.

To compare two builds, set SKMEB_OTHER_BUILD to the folder that holds the other `skmeb` package.
"""

import json
import os
import subprocess
import sys
import time
from functools import partial

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import skmeb
from benchmarks.harness import Row, clock, normal, within
from skmeb._core import build_info, double_double, kernel_tiles, members, scan, smo, sparse_scan
from skmeb._kernels import tiles

TITLE = f"The core's loops: {build_info.COMPILER}, {build_info.INSTRUCTIONS}"
MOST_RATIO = 1.2
N_ROUNDS = 2
SECONDS_PER_LOOP = 0.06
SCANNED_ENTRIES = 400_000
LINE_BYTES = 64
#: Imports the other build first, and then this file from here.
OTHER_BUILD = """
import json, sys
sys.path.insert(0, sys.argv[1])
import skmeb
assert skmeb.__file__.startswith(sys.path.pop(0)), "SKMEB_OTHER_BUILD has no skmeb package"
from benchmarks.core import measure
print(json.dumps(measure()))
"""


def aligned(array):
    """Copy to the start of a cache line. Where an array starts can change a time by 40%."""
    space = np.empty(array.nbytes + LINE_BYTES, dtype=np.uint8)
    start = -space.ctypes.data % LINE_BYTES
    copy = np.ndarray(array.shape, array.dtype, space, start, array.strides)
    copy[:] = array
    return copy


def scans():
    for d, dtype, order in [
        *((d, "float64", "C") for d in (3, 10, 30, 200)),
        *((d, "float32", "C") for d in (3, 10, 200)),
        (30, "float64", "F"),
    ]:
        n = SCANNED_ENTRIES // d
        scanner = scan.Scanner(aligned(normal(n, d).astype(dtype, order=order)))
        name, center = f"{d} {dtype} columns, {order} order", aligned(np.ones(d))
        yield f"Distances, {name}", partial(scanner.distances, center, np.empty(n))
        if d >= 30:
            yield f"Products, {name}", partial(scanner.dot, center, center, np.empty(n))
            yield f"Weighted sum, {name}", partial(scanner.combine, np.ones(n), center)
    X = sparse.csr_array(np.maximum(normal(2000, 1000) - 1.5, 0))
    arguments = X.data, X.indices, X.indptr, np.ones(1000), None, np.empty(2000)
    yield "Distances, sparse rows", partial(sparse_scan.scan, *arguments)


def kernels():
    for name, measure, d in [
        ("RBF", tiles.SQUARES, 5),
        ("RBF", tiles.SQUARES, 50),
        ("Laplacian", tiles.ABSOLUTES, 50),
        ("Cubic", tiles.PRODUCT, 20),
    ]:
        X = normal(1000, d)
        arguments = (measure, 3, 1 / d, 1), X, X, normal(1, 1000), np.zeros((1000, 1))
        yield f"{name} kernel, {d} columns", partial(kernel_tiles.add_dense_product, *arguments)
    X = normal(400, 10)
    yield "Double-double RBF", partial(double_double.rbf_product, 0.1, X, X, np.ones(400))
    own, nearest = np.full(2000, -1, np.intp), np.empty(2000, np.intp)
    for d in (5, 50):
        scorer = members.Scorer(np.ones(256), 0.1, normal(256, d))
        rows = normal(2000, d, 1).astype(np.float32)
        yield f"Ensemble member, {d} columns", partial(scorer.of_rows, rows, own, nearest)


def smo_steps(matrix, gradient):
    n = len(matrix)
    coef, gradient = np.full(n, 1 / n), aligned(gradient)
    smo.Block(matrix, coef, gradient, np.zeros(n), np.ones(n), n).exchange(0, 1000)


def solvers():
    X, matrix = normal(512, 10), aligned(np.empty((512, 512)))
    kernel_tiles.fill_dense_block((tiles.SQUARES, 1, 0.3, 0), X, X, matrix)
    yield "1,000 steps of SMO", partial(smo_steps, matrix, matrix.mean(axis=1))
    for d in (2, 3, 10):
        sets = normal(100_000 // d // 100 * 100, d).reshape(-1, 100, d)
        yield f"Small balls, {d} columns", partial(skmeb.minimum_enclosing_balls, sets)
    yield "Ball of 2,000 × 200", partial(skmeb.minimum_enclosing_ball, normal(2000, 200))
    yield "SVDD of 3,000 × 10", partial(skmeb.SVDD(nu=0.1).fit, normal(3000, 10))


def least_time(function):
    times = []
    while len(times) < 3 or sum(times) < SECONDS_PER_LOOP:
        started, calls = time.process_time(), 0
        while time.process_time() == started or not calls:  # Windows has a coarse clock
            function()
            calls += 1
        times.append((time.process_time() - started) / calls)
    return min(times)


def measure():
    with threadpool_limits(1):
        return {name: least_time(call) for name, call in [*scans(), *kernels(), *solvers()]}


def loops():
    if "SKMEB_OTHER_BUILD" not in os.environ:
        yield from (Row(name, clock(duration)) for name, duration in measure().items())
        return
    command = [sys.executable, "-c", OTHER_BUILD, os.path.abspath(os.environ["SKMEB_OTHER_BUILD"])]
    rounds = [(measure(), json.loads(subprocess.check_output(command))) for _ in range(N_ROUNDS)]
    for name in rounds[0][0]:
        ours, theirs = np.min([(own[name], other[name]) for own, other in rounds], axis=0)
        yield within(name, ours, theirs, MOST_RATIO)


BENCHMARKS = [loops]
