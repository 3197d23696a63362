import os
from pathlib import Path

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import skmeb  # noqa: F401  (loads the thread pools that are limited below)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

if "PYTEST_XDIST_WORKER" in os.environ:  # the workers already fill the cores
    threadpool_limits(1)


@pytest.fixture(scope="session")
def shared_data():
    if "SKMEB_DATA" not in os.environ:
        pytest.skip("SKMEB_DATA does not name the folder of public data")
    return Path(os.environ["SKMEB_DATA"])


@pytest.fixture
def any_thread_count(monkeypatch):
    """Let `threadpool_limits` ask for more threads than there are CPUs."""
    monkeypatch.setenv("OMP_NUM_THREADS", "1")  # OpenMP has read it already
