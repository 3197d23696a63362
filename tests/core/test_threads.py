"""What threads share. Without the GIL, these tests run them at the same time."""

import os
import pickle
import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from threadpoolctl import threadpool_info, threadpool_limits

import skmeb
from skmeb._core.scan import Scanner
from skmeb._core.threads import HAS_OPENMP, thread_count, thread_limit
from skmeb._utils.threads import limited_openmp
from tests.core.test_loops import normal

N_THREADS = 4
CLASSES = np.arange(300) % 5
X = normal(300, 5) + 5 * np.eye(5)[CLASSES]
MODELS = [
    skmeb.MinimumEnclosingBall(),
    skmeb.SoftSIB(),
    skmeb.SVDD(nu=0.1),
    skmeb.ReducedHullSVM(nu=0.3, kernel="rbf"),
    skmeb.BallEnsemble(random_state=0),
]


def at_once(function):
    """Return what `function(number)` gives in each of several threads that start together."""
    start = threading.Barrier(N_THREADS, timeout=60)

    def call(number):
        start.wait()
        return function(number)

    with ThreadPoolExecutor(N_THREADS) as pool:
        return list(pool.map(call, range(N_THREADS)))


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="has the GIL")
def test_the_import_leaves_the_gil_off():
    program = "import sys, skmeb; print(sys._is_gil_enabled())"
    env = {name: value for name, value in os.environ.items() if name != "PYTHON_GIL"}
    assert subprocess.check_output([sys.executable, "-c", program], env=env).split() == [b"False"]


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_threads_may_share_the_data_and_a_fitted_model(model, form):
    data = form(X)
    fitted = clone(model).fit(data, CLASSES)
    expected = fitted.decision_function(data)
    for own in at_once(lambda _: clone(model).fit(data, CLASSES)):
        assert_allclose(own.decision_function(data), expected, atol=1e-5)
    for _ in range(3):
        shared = pickle.loads(pickle.dumps(fitted))  # its caches are empty
        for scores in at_once(lambda _, shared=shared: shared.decision_function(data)):
            assert_allclose(scores, expected, atol=1e-12)


def test_threads_may_share_a_scanner():
    scanner = Scanner(X[::2])

    def scan(number):
        out = np.empty((200, len(X) // 2))
        for distances in out:
            scanner.distances(X[number], distances)
        return out

    for number, found in enumerate(at_once(scan)):
        assert_array_equal(found, scan(number))


@pytest.mark.usefixtures("any_thread_count")
def test_a_limit_belongs_to_its_thread_and_leaves_openmp_alone():
    inside = threading.Barrier(N_THREADS, timeout=60)

    def limits(number):
        before = thread_limit()
        with limited_openmp(1 if number else before):
            inside.wait()
            seen = thread_limit()
            inside.wait()
        return seen == (1 if number else before) and thread_limit() == before

    with threadpool_limits(3, "openmp"):
        assert at_once(limits) == [True] * N_THREADS
        pools = threadpool_info()
        with limited_openmp(2), limited_openmp(5):
            assert thread_limit() == 2
            assert threadpool_info() == pools
        assert thread_limit() == 3  # without OpenMP too
        assert thread_count() == (3 if HAS_OPENMP else 1)


@pytest.mark.usefixtures("any_thread_count")
def test_show_versions_tells_the_threads_in_use(capsys):
    with threadpool_limits(3, "openmp"):
        skmeb.show_versions()
    lines = dict(line.strip().split(": ", 1) for line in capsys.readouterr().out.splitlines())
    assert lines["skmeb"] == skmeb.__version__
    assert lines["numpy"] == np.__version__
    assert lines["threads"] == f"{3 if HAS_OPENMP else 1} for scans, 3 for kernels and ensembles"
    assert lines["OpenMP"].startswith("yes" if HAS_OPENMP else "no")
    assert lines["compiler"].split()[0] in {"GCC", "Clang", "Apple", "MSVC"}


@pytest.mark.parametrize(("asked", "expected"), [({}, 1), ({"OMP_NUM_THREADS": "3"}, 3)])
def test_a_cpu_quota_caps_the_threads_unless_the_environment_sets_them(asked, expected):
    program = (
        "import skmeb, threadpoolctl; threadpoolctl.threadpool_limits(3, 'openmp');"
        "print(skmeb._core.threads.thread_limit())"
    )
    env = {name: value for name, value in os.environ.items() if name != "OMP_NUM_THREADS"}
    env |= asked | {"LOKY_MAX_CPU_COUNT": "1"}  # joblib takes it as it takes a container's quota
    assert int(subprocess.check_output([sys.executable, "-c", program], env=env)) == expected
