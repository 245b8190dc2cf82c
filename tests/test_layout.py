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
    "_core.tables",
    "_core.problem",
    "_core.graph control._norms",
    "_core.qsd",
    "_core.method",
    "_core.strategy",
    "_arrays _types _warnings _statement _workers",
    "expressions callbacks",
    "minimize multistart solver problem options result _observer _solve",
    "io sos branch_and_bound",
    "control._lti",
    "control._full_order control._verification",
    "control._requirements",
    "control._parametrisation",
    "control._local_search",
    "control._multistart",
    "control._outer",
    "control",
    "cli plot cvxpy capi kernels __init__ __main__ _core.__init__",
]


def module_of(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts)


MODULES = set(map(module_of, SOURCES))


def layer_of(module):
    matches = [
        (len(name), index)
        for index, names in enumerate(LAYERS)
        for name in names.split()
        if f"{module}.".startswith(f"{name}.")
    ]
    return max(matches)[1]


def imports_of(path):
    """The modules that it names, also as in ``from package import module``."""
    # An import that only a type checker makes is no dependency.
    found, text = [], re.sub(r"if TYPE_CHECKING:\n(    .*\n|\n)+", "", path.read_text())
    statement = r"^\s*from sdpfilter\.?([\w.]*) c?import (\([^)]*\)|.*)"
    for package, names in re.findall(statement, text, re.MULTILINE):
        for name in re.findall(r"(\w+)(?: as \w+)?", re.sub("#.*", "", names)):
            inner = f"{package}.{name}".lstrip(".")
            is_module = inner in MODULES or f"{inner}.__init__" in MODULES
            found.append(inner if is_module else package or "__init__")
    return found + re.findall(r"^\s*c?import sdpfilter\.([\w.]+)", text, re.MULTILINE)


@pytest.mark.parametrize("path", SOURCES, ids=lambda path: path.name)
def test_imports_point_downward(path):
    own, found = module_of(path), imports_of(path)
    assert [name for name in found if layer_of(name) > layer_of(own)] == []
    assert not (own.startswith("_core") and any(name.startswith("control") for name in found))


def test_a_module_imported_from_its_package_is_seen(tmp_path):
    source = tmp_path / "source.py"
    source.write_text("from sdpfilter import (\n    io,\n    plot as p,\n)\nimport sdpfilter.cli\n")
    assert imports_of(source) == ["io", "plot", "cli"]


def test_verification_uses_nothing_of_the_searchs_plant():
    of_the_search = ("realise", "cascade", "shared_poles", "conditioning", "conditioned", "modes")
    for path in (PACKAGE / "control" / "_verification").glob("*.py"):
        assert not [name for name in imports_of(path) if name.endswith(of_the_search)]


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
        "starts synthesis blocks cuts designer job knobs metric optimum orders outcome peaks "
        "problem realisation reduction requirements riccati systems tuning",
        "expressions.": "atoms compiler expression leaves program symbols terms",
        "io.": "errors mat matrices penlab plants reports sdpa text",
    }
    for prefix, names in released.items():
        for name in names.split():
            assert importlib.import_module(f"sdpfilter.{prefix}{name}").__doc__
