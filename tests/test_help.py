"""Every public name explains itself, and its examples run."""

import dataclasses
import doctest
import importlib
import inspect

import pytest
from checks import ROOT

import sdpfilter as sf
from sdpfilter import _types, control, kernels, sos
from sdpfilter.options import Options

KERNELS = ["SparseDerivatives", "adjoint", "apply", "filter_accepts", "violation"]
NAMES = [
    *(("sdpfilter", name) for name in [*sf.__all__, "abs", "max", "min"]),
    *((control.__name__, name) for name in control.__all__),
    *((sos.__name__, name) for name in sos.__all__),
    *((kernels.__name__, name) for name in KERNELS),
    *(
        ("sdpfilter.plot", name)
        for name in ("closed_loop", "convergence", "filter_path", "level_set", "summary")
    ),
]
MADE_BY_US = (sf.Expression, sf.Result, sf.Status, control.Design, sos.Certificate)


@pytest.fixture(params=NAMES, ids=lambda item: item[1])
def public(request):
    module, name = request.param
    if module.endswith("plot"):
        pytest.importorskip("matplotlib")
    return getattr(importlib.import_module(module), name)


def test_it_has_sections_and_its_examples_run(public):
    text = inspect.getdoc(public)
    assert "\n---" in text and "docs/" not in text
    examples = doctest.DocTestParser().get_doctest(text, {}, public.__name__, None, 0)
    assert doctest.DocTestRunner().run(examples).failed == 0


def test_each_argument_is_described_and_typed(public):
    if public in MADE_BY_US or public.__module__ == kernels.__name__:
        assert inspect.getdoc(public).count("\n---") >= 1
        return
    for argument in inspect.signature(public).parameters.values():
        assert argument.name in inspect.getdoc(public)
        assert argument.annotation not in ("Any", inspect.Parameter.empty)


def test_results_and_options_describe_their_fields():
    fields = [item.name for item in dataclasses.fields(control.Design) if item.name[0] != "_"]
    options = [item.name for item in dataclasses.fields(Options)]
    result = sf.minimize(lambda x: x @ x, [1], bounds=[(0, 2)])
    for owner, names in ((control.Design, fields), (sf.Result, result), (sf.Solver, options)):
        assert [name for name in names if name not in owner.__doc__] == []
    assert sorted(_types.SolverOptions.__annotations__) == sorted(options)


def test_the_api_reference_is_complete():
    text = (ROOT / "docs" / "api.rst").read_text(encoding="utf-8")
    assert [
        n for module, n in NAMES if f":: {n}" not in text and f":: {module}\n   :" not in text
    ] == []
