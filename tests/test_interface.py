"""What released programs rely on, and the direction of imports."""

import ast
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
from pathlib import Path

import skmeb

SUBMODULES = [
    *("cones", "datasets", "exceptions", "metrics"),
    *("model_selection", "onnx", "plotting", "shapes"),
]
MODULES = ["skmeb", *(f"skmeb.{name}" for name in SUBMODULES)]
SIGNATURES = Path(__file__).with_name("signatures.txt")

#: A part may import only from the parts before it.
LAYERS = [
    *("_core", "_utils", "exceptions", "_numerics", "_rows", "_kernels", "_mwu", "cones"),
    *("_geometry", "shapes", "_problems", "_solvers", "_inputs", "metrics", "_thresholds"),
    *(
        "_estimators",
        "_tables",
        "_ensemble",
        "_series",
        "_functions",
        "datasets",
        "model_selection",
        "plotting",
        "onnx",
        "__init__",
    ),
]


def describe(name, function):
    signature = inspect.signature(function)
    plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
    return f"{name}{inspect.Signature(plain)}"


def signatures():
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            item, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(item):
                yield describe(path, item)
                continue
            yield path
            for method, function in inspect.getmembers(item, inspect.isroutine):
                is_ours = (getattr(function, "__module__", None) or "").startswith("skmeb")
                if is_ours and (method == "__init__" or not method.startswith("_")):
                    yield describe(f"{path}.{method}", function)


def test_public_signatures_are_pinned():
    # To add to the interface, run this file. A line that changes may break a released program.
    assert list(signatures()) == SIGNATURES.read_text("utf-8").splitlines()


def test_the_source_of_every_public_name_can_be_shown():
    for module in map(importlib.import_module, MODULES):
        for name in set(module.__all__) - {"anomaly_auc_scorer"}:
            assert re.search(
                rf"^(class|def) {name}\b", inspect.getsource(getattr(module, name)), re.M
            )


def test_no_estimator_has_more_than_three_bases_of_our_own():
    for name in skmeb.__all__:
        bases = getattr(getattr(skmeb, name), "__mro__", ())[1:]
        assert sum(base.__module__.startswith("skmeb") for base in bases) <= 3


def imports():
    root, graph = Path(skmeb.__file__).parent, {}
    for path in root.rglob("*.py"):
        name = ".".join(["skmeb", *path.relative_to(root).with_suffix("").parts])
        graph[name] = {
            target
            for node in ast.walk(ast.parse(path.read_text("utf-8")))
            if isinstance(node, ast.ImportFrom) and node.module.startswith("skmeb.")
            for target in [node.module, *(f"{node.module}.{alias.name}" for alias in node.names)]
        }
    return graph


def test_imports_run_one_way():
    def layer(name):
        return LAYERS.index(name.split(".")[1])

    graph = imports()
    assert [(a, b) for a in graph for b in graph[a] if layer(b) > layer(a)] == []
    graphlib.TopologicalSorter(graph).prepare()


def test_the_extras_are_not_needed():
    program = f"""
import sys
sys.modules.update(dict.fromkeys(["dask", "distributed", "matplotlib", "onnx", "skl2onnx"]))
import {", ".join(MODULES)}
ball = skmeb.SVDDCV().fit([[0, 0], [1, 1], [0, 1]])
try:
    skmeb.plotting.BallDisplay.from_estimator(ball, [[0, 0]])
except ImportError as error:
    print(error)
"""
    assert "needs Matplotlib" in subprocess.check_output([sys.executable, "-c", program], text=True)


if __name__ == "__main__":
    SIGNATURES.write_text("".join(f"{line}\n" for line in signatures()), "utf-8")
