"""The command line: ``sdpfilter solve``, ``sdpfilter design`` and ``sdpfilter demo``."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

import sdpfilter
from sdpfilter import control
from sdpfilter.control._requirements.specification import OBJECTIVES
from sdpfilter.control.examples import mass_spring_chain
from sdpfilter.io.reports import as_json, write_atomically

SOLVED, UNSOLVED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130
_PICTURES = (".png", ".pdf", ".svg")
_EXIT_CODES = "exit codes: 0 solved, 1 not solved, 2 bad input, 130 interrupted"


def _parser() -> argparse.ArgumentParser:
    common = argparse.ArgumentParser(add_help=False)
    common.add_argument("--json", action="store_true", help="print the result as JSON, and no log")
    common.add_argument("-q", "--quiet", action="store_true", help="print no iteration log")
    common.add_argument("-o", "--output", type=Path, metavar="FILE", help="save the result as JSON")
    common.add_argument("--plot", type=Path, metavar="FILE", help="save a PNG, PDF or SVG picture")
    common.add_argument("--time-limit", type=float, metavar="SECONDS", help="default: none")
    parser = argparse.ArgumentParser(
        prog="sdpfilter",
        epilog=_EXIT_CODES,
        allow_abbrev=False,
        description="Solve nonlinear semidefinite programs.",
    )
    parser.add_argument("--version", action="version", version=f"sdpfilter {sdpfilter.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, run: Any, text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name,
            parents=[common],
            help=text,
            description=text,
            epilog=_EXIT_CODES,
            allow_abbrev=False,
        )
        added.set_defaults(run=run)
        return added

    solve = command("solve", _solve, "solve the problem in an SDPA or PENLAB file")
    solve.add_argument("file", type=Path, metavar="FILE", help=".dat-s, .dat-s.gz or .mat")
    solve.add_argument("--tol", type=float, help="tolerance on the KKT conditions (default 1e-6)")
    solve.add_argument("--maxiter", type=int, help="most steps (default 1000)")
    solve.add_argument(
        "--global", dest="globally", action="store_true", help="prove a global minimum"
    )
    solve.add_argument("--gap", type=float, help="relative, for --global (default 1e-3)")
    design = command("design", _design, "design a controller u = F y for a plant")
    design.add_argument("file", type=Path, metavar="PLANT", help=".mat, .npz or .json")
    design.add_argument("--objective", choices=OBJECTIVES, default="h2", help="default: h2")
    design.add_argument("--order", type=int, default=0, help="controller states (default 0)")
    design.add_argument("--max-gain", type=float, metavar="G", help="keep each entry within +-G")
    design.add_argument("--decay-rate", type=float, metavar="RATE", help="least rate of decay")
    design.add_argument("--hinf-bound", type=float, metavar="BOUND", help="on the H-infinity norm")
    design.add_argument("--starts", type=int, help="default: 24, fewer for large plants")
    design.add_argument("--seed", type=int, default=0, help="default: 0")
    command("demo", _demo, "damp a mass-spring chain by solving a bilinear matrix inequality")
    return parser


def _run_solver(
    problem: sdpfilter.Problem, x0: Any, arguments: Any, **options: Any
) -> tuple[Any, bool]:
    """The result, and whether Ctrl-C cut it short."""
    logs = not (arguments.json or arguments.quiet)
    solver = sdpfilter.Solver(problem, disp=logs, time_limit=arguments.time_limit, **options)
    result: sdpfilter.Result | None
    try:
        result, interrupted = solver.solve(x0), False
    except KeyboardInterrupt:
        result, interrupted = solver.best_so_far(), True
        if result is None:
            raise
    if not arguments.json and (interrupted or not logs):
        print(result)
    return result, interrupted


def _solve_globally(arguments: Any) -> tuple[Any, bool]:
    if arguments.maxiter is not None:
        raise ValueError("--maxiter does not apply to --global; use --time-limit")
    options = {} if arguments.gap is None else {"gap": arguments.gap}
    result = sdpfilter.solve_globally(
        sdpfilter.read(arguments.file),
        time_limit=arguments.time_limit,
        disp=not (arguments.json or arguments.quiet),
        tol=arguments.tol,
        **options,
    )
    if arguments.quiet and not arguments.json:
        print(result)
    return result, result.status == sdpfilter.Status.STOPPED


def _solve(arguments: Any) -> tuple[Any, bool]:
    if arguments.globally:
        return _solve_globally(arguments)
    if arguments.gap is not None:
        raise ValueError("--gap needs --global")
    return _run_solver(
        sdpfilter.read(arguments.file),
        None,
        arguments,
        tol=arguments.tol,
        maxiter=arguments.maxiter,
    )


def _design(arguments: Any) -> tuple[Any, bool]:
    plant, interrupted = control.Plant.load(arguments.file), False
    if arguments.max_gain is not None and not arguments.max_gain >= 0:
        raise ValueError(f"--max-gain must be at least 0, got {arguments.max_gain}")
    if not (arguments.json or arguments.quiet):
        print(f"Designing for {plant}, objective {arguments.objective}.", flush=True)
    names = ("objective", "order", "decay_rate", "hinf_bound", "starts", "seed", "time_limit")
    try:
        result = control.design(
            plant, bounds=arguments.max_gain, **{name: getattr(arguments, name) for name in names}
        )
    except control.DesignInterrupted as interrupt:
        result, interrupted = interrupt.design, True
    if not arguments.json:
        print(result)
        if result.gain is not None:  # in full, since there is no other way to see it here
            print(f"\n{'F = [[Dk, Ck], [Bk, Ak]]' if result.order else 'F'}:\n{result.gain}")
    return result, interrupted


def _demo(arguments: Any) -> tuple[Any, bool]:
    plant = mass_spring_chain()
    form = control.h2_bmi(plant)
    if not arguments.json:
        print(
            "Three masses on springs, barely damped. A force on the last mass, fed back from its\n"
            "position and velocity (u = F y), is to minimise the H2 norm of the chain's motion.\n"
            f"As a bilinear matrix inequality: {form.problem}\n"
        )
    result, interrupted = _run_solver(form.problem, form.start(), arguments)
    if not arguments.json:
        gain = form.gain(result.x)
        before, after = (
            np.linalg.eigvals(plant.closed_loop(g)[0]).real.max() for g in (0 * gain, gain)
        )
        print(
            f"\nF = {gain.round(4).tolist()}. The slowest pole's real part moves from "
            f"{before:.4f} to {after:.4f}."
        )
    return result, interrupted


def _check_targets(arguments: Any) -> None:
    """Fail before the solve, not after it."""
    taken = [arguments.file.resolve()] if "file" in arguments else []
    for flag, path in (("--output", arguments.output), ("--plot", arguments.plot)):
        if path is None:
            continue
        if path.is_dir() or not path.resolve().parent.is_dir():
            raise ValueError(f"{flag} {path}: not a file in an existing folder")
        if not os.access(path if path.exists() else path.resolve().parent, os.W_OK):
            raise ValueError(f"{flag} {path}: no permission to write")
        if path.resolve() in taken:
            raise ValueError(f"{flag} {path} would overwrite another file of this command")
        taken.append(path.resolve())
    if arguments.plot is not None:
        if arguments.plot.suffix.lower() not in _PICTURES:
            raise ValueError(
                f"--plot {arguments.plot}: the name must end in {', '.join(_PICTURES)}"
            )
        import sdpfilter.plot  # noqa: F401


def _save(result: Any, arguments: Any) -> None:
    if arguments.output is not None:
        write_atomically(arguments.output, as_json(result).encode())
    if arguments.plot is None:
        return
    is_design = isinstance(result, control.Design)
    if is_design and result.gain is None and result._attempt is None:
        print("sdpfilter: there is no controller to plot", file=sys.stderr)
        return
    from sdpfilter import plot

    picture = io.BytesIO()
    figure = plot.closed_loop(result) if is_design else plot.summary(result)
    figure.savefig(picture, format=arguments.plot.suffix[1:].lower())
    write_atomically(arguments.plot, picture.getvalue())


def main(argv: Sequence[str] | None = None) -> int:
    arguments = _parser().parse_args(argv)
    try:
        _check_targets(arguments)
        result, interrupted = arguments.run(arguments)
        try:
            if arguments.json:
                print(as_json(result), end="", flush=True)
        finally:
            _save(result, arguments)
    except KeyboardInterrupt:
        print("sdpfilter: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return UNSOLVED
    except (ImportError, MemoryError, OSError, ValueError) as error:
        cause = str(error)
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        print(f"sdpfilter: error: {cause}", file=sys.stderr)
        return BAD_INPUT
    return INTERRUPTED if interrupted else SOLVED if result.success else UNSOLVED
