"""Print the table of results: ``python -m benchmarks [group or group.function ...]``."""

import importlib
import sys

from benchmarks.harness import Row, Skip, refuse_slow_blas

GROUPS = [
    "points",
    "small_balls",
    "solvers",
    "routes",
    "shapes",
    "kernels",
    "real_classifiers",
    "classifiers",
    "peers",
    "real_anomalies",
    "cells",
    "series",
    "ensemble",
    "labels",
    "detection",
    "large",
    "awkward",
    "wide",
    "core",
]


def main(chosen):
    refuse_slow_blas()
    for name in chosen or GROUPS:
        group, _, only = name.partition(".")
        module = importlib.import_module(f"benchmarks.{group}")
        print(f"\n## {module.TITLE}\n\n| Task | Measured | Target | |\n|---|---|---|---|")
        for function in module.BENCHMARKS:
            try:
                for row in function() if only in ("", function.__name__) else ():
                    print(row, flush=True)
            except Skip as reason:
                print(Row(function.__name__, f"skipped: {reason}"), flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
