import json
import os
import subprocess
import sys

import pytest
from checks import PLANT, SDPA

import sdpfilter as sf
from sdpfilter._observer import Observer
from sdpfilter.cli import main


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "p.dat-s").write_text(SDPA)
    (tmp_path / "plant.json").write_text(json.dumps(PLANT))


def test_the_module_runs():
    def run(*arguments):
        return subprocess.check_output([sys.executable, "-m", "sdpfilter", *arguments], text=True)

    assert run("--version") == f"sdpfilter {sf.__version__}\n"
    assert "OPTIMAL" in run("demo")


def test_json_and_output_agree(capsys, tmp_path):
    assert main(["solve", "p.dat-s", "--json", "--output", "out.json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report == json.loads((tmp_path / "out.json").read_text())
    assert (report["format"], report["format_version"]) == ("sdpfilter-result", 1)
    assert report["status"] == "OPTIMAL" and report["x"] == pytest.approx([2, 0.5], abs=1e-5)


def test_design_and_unsolved_exit_codes(capsys):
    assert main(["design", "plant.json", "--objective", "hinf", "--max-gain", "2", "--json"]) == 0
    assert abs(json.loads(capsys.readouterr().out)["gain"][0][0]) <= 2
    assert main(["design", "plant.json", "--decay-rate", "50", "--json"]) == 1
    assert json.loads(capsys.readouterr().out)["value"] is None
    assert main(["solve", "p.dat-s", "--maxiter", "0"]) == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("solve absent.dat-s", "absent.dat-s: No such file"),
        ("solve plant.json", "sdpfilter design"),
        ("design p.dat-s", "MAT, NPZ or JSON"),
        ("solve p.dat-s --tol 5", "tol must be"),
        ("solve p.dat-s -o nowhere/out.json", "--output"),
        ("solve p.dat-s -o p.dat-s", "overwrite"),
        ("demo --plot picture.txt", "--plot"),
        ("design plant.json --order -1", "order"),
    ],
)
def test_a_mistake_is_one_line(capsys, arguments, cause):
    assert main(arguments.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


def test_ctrl_c_prints_and_saves_the_best_point(capsys, tmp_path, monkeypatch):
    def interrupt(self, x, row):
        if row["kind"]:
            raise KeyboardInterrupt

    monkeypatch.setattr(Observer, "__call__", interrupt)
    assert main(["demo", "-o", "out.json"]) == 130
    report = json.loads((tmp_path / "out.json").read_text())
    assert "STOPPED" in capsys.readouterr().out and report["nit"] == 1 and not report["success"]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(descriptor):
        raise OSError("disk full")

    (tmp_path / "out.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    assert main(["solve", "p.dat-s", "-o", "out.json"]) == 2
    assert (tmp_path / "out.json").read_text() == "old" and len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("command", ["demo", "solve p.dat-s", "design plant.json"])
def test_pictures(tmp_path, command):
    pytest.importorskip("matplotlib")
    assert main([*command.split(), "--plot", "picture.PNG"]) == 0
    assert (tmp_path / "picture.PNG").read_bytes().startswith(b"\x89PNG")
