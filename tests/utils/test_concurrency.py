import multiprocessing
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from ctypes.util import find_library

import pytest
from joblib import parallel_config
from sklearn.base import clone
from threadpoolctl import threadpool_limits

from skmeb import SVDD, HardMarginSVM, MinimumEnclosingBall, SoftSIB
from skmeb._utils.threads import in_parallel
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
@pytest.mark.usefixtures("any_thread_count")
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
from skmeb._utils.threads import serial_blas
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
@pytest.mark.usefixtures("any_thread_count")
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


INTERRUPTED_WORKERS = """
import os, signal, sys, threading, time, traceback, numpy as np, skmeb
from skmeb.model_selection import sweep
signal.signal(signal.SIGINT, signal.default_int_handler)
rng = np.random.default_rng(0)
X, y = rng.standard_normal((90_000, 10)), rng.integers(3, size=90_000)
def is_working():
    names = set()
    for frame in sys._current_frames().values():
        names |= {each.f_code.co_name for each, _ in traceback.walk_stack(frame)}
    return "_work" in names
def interrupt():
    while not is_working():
        time.sleep(0.01)
    time.sleep(0.3)
    os.kill(os.getpid(), signal.SIGINT)
for fit in [
    lambda: skmeb.ReducedHullSVM(kernel="rbf", nu=0.5, n_jobs=2).fit(X, y),
    lambda: sweep(skmeb.SVDD(), {"nu": [0.3, 0.5, 0.7, 0.9]}, X, n_jobs=2),
    lambda: sweep(skmeb.SVDDCV(contamination=1e-3, n_jobs=2), {"cv": [4, 5]}, X, n_jobs=2),
    lambda: skmeb.SVDDCV(contamination=1e-3, cv=5, n_jobs=2).fit(X),
]:
    threading.Thread(target=interrupt, daemon=True).start()
    try:
        fit()
    except KeyboardInterrupt:
        started = time.process_time()
        while is_working():
            time.sleep(0.01)
        print(time.process_time() - started)
"""


@posix_only
def test_ctrl_c_stops_the_workers():
    command = [sys.executable, "-c", INTERRUPTED_WORKERS]
    seconds = subprocess.check_output(command, text=True, timeout=120).split()
    assert [float(each) < 1 for each in seconds] == [True] * 4


def test_joblibs_configuration_is_obeyed():
    both = threading.Barrier(2, timeout=10)
    with parallel_config(n_jobs=2):
        assert sorted(in_parallel(lambda _: both.wait(), [0, 1], None)) == [0, 1]
        assert (
            in_parallel(lambda _: threading.get_ident(), [0, 1], 1) == [threading.get_ident()] * 2
        )


LIMITED = """
import threading, threadpoolctl
from skmeb._core.threads import thread_limit
from skmeb._utils.tasks import run_tasks
from skmeb._utils import threads
threads.cpu_count = lambda: 8
both, seen = threading.Barrier(2), []
with threadpoolctl.threadpool_limits(1):
    seen += threads.in_parallel(lambda _: thread_limit(), [0, 1], 2)
    run_tasks(lambda _: (both.wait(), seen.append(thread_limit())), [0, 1], 2)
print(*seen)
"""


def test_workers_obey_the_callers_thread_limit():
    env = os.environ | {"OMP_NUM_THREADS": "8"}
    output = subprocess.check_output([sys.executable, "-c", LIMITED], text=True, env=env)
    assert output.split() == ["1"] * 4


IMPORTED_AFTER_FORK = """
import ctypes, os, signal, numpy as np
# A team in the system's OpenMP, which skmeb links to, as another library would start it.
nothing = ctypes.CFUNCTYPE(None, ctypes.c_void_p)(lambda _: None)
ctypes.CDLL("libgomp.so.1").GOMP_parallel(nothing, None, 2, 0)
import sklearn.base
if os.fork() == 0:
    signal.alarm(20)
    import skmeb
    skmeb.MinimumEnclosingBall().fit(np.random.default_rng(0).normal(size=(100_000, 10)))
    os._exit(0)
print(os.wait()[1])
"""


@pytest.mark.skipif(sys.platform != "linux" or not find_library("gomp"), reason="needs GNU OpenMP")
def test_a_forked_child_can_import_and_fit():
    env = os.environ | {"OMP_NUM_THREADS": "2"}
    command = [sys.executable, "-W", "ignore", "-c", IMPORTED_AFTER_FORK]
    assert subprocess.check_output(command, text=True, env=env).split() == ["0"]
