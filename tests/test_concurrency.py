import multiprocessing
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from skmeb import SVDD, HardMarginSVM, MinimumEnclosingBall, SoftSIB
from skmeb.datasets import make_two_clouds

X, y = make_two_clouds(30_000, 15, random_state=0)  # large enough for the scans to use threads
MODELS = [MinimumEnclosingBall(), SoftSIB(), HardMarginSVM(), SVDD(nu=0.01, gamma=0.01)]
posix_only = pytest.mark.skipif(sys.platform == "win32", reason="needs fork and signals")


def optimum(estimator):
    return clone(estimator).fit(X, y).upper_bound_


@pytest.fixture(scope="module")
def serial():
    with threadpool_limits(1):
        return pytest.approx(list(map(optimum, MODELS)), rel=1e-8)


@pytest.mark.parametrize("threads", [2, 3])
def test_the_number_of_threads_changes_nothing(threads, serial):
    with threadpool_limits(threads, "openmp"):
        assert list(map(optimum, MODELS)) == serial


def test_fits_at_once_agree(serial):
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(optimum, MODELS * 2))
    assert found[:4] == serial
    assert found[4:] == serial


OVERLAPPING = """
import threading, threadpoolctl
from skmeb._numerics.threads import serial_blas
before, inside, done = threadpoolctl.threadpool_info(), threading.Event(), threading.Event()
def later():
    with serial_blas():
        inside.set(), done.wait()
with serial_blas():
    (thread := threading.Thread(target=later)).start(), inside.wait()
done.set(), thread.join()
print(sorted(map(str, before)) == sorted(map(str, threadpoolctl.threadpool_info())))
"""


def test_blas_gets_its_threads_back_whichever_fit_ends_last():
    # In a fresh process, since the test runner limits the threads itself.
    assert subprocess.check_output([sys.executable, "-c", OVERLAPPING], text=True).split() == [
        "True"
    ]


@posix_only
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_can_fit(serial):
    with threadpool_limits(2, "openmp"):
        optimum(MODELS[0])
        with multiprocessing.get_context("fork").Pool(1) as pool:
            assert pool.map_async(optimum, MODELS).get(timeout=120) == serial


INTERRUPTED = """
import os, signal, threading, numpy as np, skmeb
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
for model, X in [
    (skmeb.SVDD(nu=0.5), rng.standard_normal((10**6, 10))),
    (skmeb.MinimumEnclosingBall(), np.eye(5000)),
]:
    threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
    try:
        model.fit(X)
    except KeyboardInterrupt:
        print(hasattr(model, "radius_"))
"""


@posix_only
def test_ctrl_c_stops_a_long_fit():
    output = subprocess.check_output([sys.executable, "-c", INTERRUPTED], text=True, timeout=120)
    assert output.split() == ["False", "False"]
