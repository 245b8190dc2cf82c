"""The examples, and the code in the README and docs."""

import re
import runpy
import shutil
import subprocess
import sys
from dataclasses import fields

import pytest
from checks import ROOT

import sdpfilter as sf
from sdpfilter.options import Options

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def require_imports(code):
    for name in ("control", "cvxpy", "jax"):
        if re.search(rf"^import {name}\b", code, re.MULTILINE):
            pytest.importorskip(name)
    if "import plot" in code:
        pytest.importorskip("matplotlib")


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_example(path, capsys):
    require_imports(path.read_text())
    runpy.run_path(str(path))  # each asserts its own answer
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_page(page, tmp_path, monkeypatch):
    text = page.read_text(encoding="utf-8")
    for link in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / link).exists(), link
    code = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    require_imports(code)
    monkeypatch.chdir(tmp_path)
    exec(compile(code, page.name, "exec"), {})


def test_the_reference_is_complete():
    text = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    result = sf.minimize(lambda x: x @ x, [1])
    names = [*(field.name for field in fields(Options)), *sf.Status.__members__, *result]
    assert [name for name in names if f"`{name}`" not in text] == []


def test_a_cython_module_builds_against_the_package_and_solves(tmp_path):
    pytest.importorskip("Cython")
    pytest.importorskip("setuptools")
    shutil.copytree(ROOT / "examples" / "compiled", tmp_path, dirs_exist_ok=True)
    subprocess.run(
        [sys.executable, "setup.py", "-q", "build_ext", "--inplace"], cwd=tmp_path, check=True
    )
    check = """if True:
        import disc, numpy as np
        first, second = disc.solve_each([(3, 4), (3.03, 4)])
        assert first.success and np.allclose(first.x, [-0.6, -0.8], atol=1e-5)
        assert np.isclose(np.trace(first.multipliers[2]), 5)
        assert second.success and second.subproblems == 0
        print(disc.distance_outside(3, 4))
    """
    assert float(
        subprocess.check_output([sys.executable, "-c", check], cwd=tmp_path)
    ) == pytest.approx(4)
