"""Builds of BLAS whose limit belongs to a thread. SKMEB_BLAS lists the paths of more to try."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

LIBRARIES = [
    *map(str, Path("/usr/lib").glob("*/openblas-openmp/libopenblas.so.0")),
    *filter(None, os.environ.get("SKMEB_BLAS", "").split(os.pathsep)),
]

PROGRAM = """
import ctypes, json, sys, threading
ctypes.CDLL(sys.argv[1]) if sys.argv[1] else None
from threadpoolctl import ThreadpoolController
from skmeb._core.threads import thread_limit
from skmeb._utils.tasks import run_tasks
from skmeb._utils.threads import in_parallel, serial_blas

blas = ThreadpoolController().select(user_api="blas")
both, seen = threading.Barrier(2, timeout=60), {"tasks": []}

def limits():
    return {"blas": [each["num_threads"] for each in blas.info()], "own": thread_limit()}

def together(_):
    both.wait()
    return limits()

ThreadpoolController().limit(limits=3, user_api="openmp")
seen["before"] = limits()
with serial_blas():
    seen["within"] = limits()
    run_tasks(lambda task: seen["tasks"].append(together(task)), [0, 1], 2)
seen["jobs"] = in_parallel(together, [0, 1], 2)
seen["after"] = limits()
print(json.dumps(seen))
"""


@pytest.mark.parametrize("library", ["", *LIBRARIES], ids=lambda path: Path(path).name or "numpy")
def test_blas_is_serial_in_every_worker_and_the_scans_keep_their_threads(library):
    env = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    env |= {"OMP_NUM_THREADS": "4", "MKL_DYNAMIC": "false", "MKL_THREADING_LAYER": "gnu"}
    seen = json.loads(subprocess.check_output([sys.executable, "-c", PROGRAM, library], env=env))
    serial = [1] * len(seen["before"]["blas"])
    if seen["before"]["blas"] == serial:
        pytest.skip("BLAS has one thread already")
    assert [seen["within"], *seen["tasks"]] == [{"blas": serial, "own": 3}] * 3
    assert [job["blas"] for job in seen["jobs"]] == [serial] * 2
    assert seen["after"] == seen["before"]
