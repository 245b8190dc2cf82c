"""The direction of imports and cimports, and the files that the build lists."""

import graphlib
import importlib
import re

import pytest
from checks import ROOT

PACKAGE = ROOT / "src" / "sdpfilter"
SOURCES = sorted(path for path in PACKAGE.rglob("*") if path.suffix in (".py", ".pyx", ".pxd"))
LAYERS = [  # each may import itself and those before it
    "_core.runtime",
    "_core.linalg",
    "_core.problem",
    "_core.graph control._norms",
    "_core.qsd",
    "_core.method",
    "_core.strategy",
    "_arrays _warnings _statement _workers",
    "expressions callbacks",
    "minimize multistart solver problem options result _observer",
    "io",
    "control",
    "cli plot cvxpy capi kernels __init__ __main__ _core.__init__",
]


def module_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


def layer_of(module):
    matches = [
        (len(name), index)
        for index, names in enumerate(LAYERS)
        for name in names.split()
        if f"{module}.".startswith(f"{name}.")
    ]
    return max(matches)[1]


def imports_of(path):
    return re.findall(r"^\s*from sdpfilter\.([\w.]+) c?import", path.read_text(), re.MULTILINE)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_imports_point_downward(path):
    own, found = module_of(path), imports_of(path)
    assert [name for name in found if layer_of(name) > layer_of(own)] == []
    assert not (own.startswith("_core") and any(name.startswith("control") for name in found))


def test_no_modules_import_each_other():
    graph = {}
    for path in SOURCES:
        graph.setdefault(module_of(path), set()).update(set(imports_of(path)) - {module_of(path)})
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(graph)


def test_every_source_is_in_its_folders_build_file():
    for path in SOURCES:
        listed = (path.parent / "meson.build").read_text()
        assert f"'{path.name}'" in listed or f"'{path.stem}'" in listed, path


def test_released_paths_stay_importable():
    released = {
        "": "cli options problem result solver kernels capi",
        "callbacks.": "check differences evaluator functions jax_derivatives pieces statement",
        "control.": "conditioning examples formulations norms plant search space specification "
        "starts synthesis",
        "expressions.": "atoms compiler expression leaves program symbols terms",
        "io.": "errors mat matrices penlab plants reports sdpa text",
    }
    for prefix, names in released.items():
        for name in names.split():
            assert importlib.import_module(f"sdpfilter.{prefix}{name}").__doc__
