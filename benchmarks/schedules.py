"""The default schedule of a CSS code, from shuffled matrices, against others for the same code."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import hgp_fast as hf

from .css_codes import BICYCLES, Layers, bicycle, cornucopia, shuffled
from .harness import Row, Run, rate_cells, timed


class _Case(NamedTuple):
    code: hf.CssCode
    layers: Layers | None  # its authors'
    rate: float
    rounds: int


def against_published(run: Run) -> None:
    """Failures in both memories, beside the authors' layers or else the sequential schedule."""
    rows: list[Row] = []
    cases = _cases(run)
    for case in run.each(cases):
        rows += _compared(run, case, case.layers or "sequential", "circuit", case.rate)
        run.table("Schedules under circuit noise", rows, show=case is cases[-1])


def other_noises(run: Run) -> None:
    """The default schedule beside the sequential one, where idling costs less or nothing."""
    rows: list[Row] = []
    for case in run.each(_cases(run)):
        for noise, factor in (("si1000", 0.7), ("no_idle", 1.7)):
            rate = float(f"{factor * case.rate:.2g}")
            rows += _compared(run, case._replace(rounds=3), "sequential", noise, rate)
    run.table("Schedules under other noises", rows)


def searches(run: Run) -> None:
    """The time to find a schedule, and the distance that a long search then finds."""
    rows = []
    large = [bicycle(48, 30)[0], hf.HgpCode(hf.peg(44, 3, 4, seed=1)), cornucopia(1044)[0]]
    codes = [case.code for case in _cases(run)]
    codes += [] if run.choices.use("--css") else run.size([], large, large)
    # Another order than in the other parts, whose schedules are remembered.
    for code in run.each(shuffled(each, run.seed + 1) for each in codes):
        settings: dict[str, Any] = {"rounds": 2, "error_rate": 0.001, "both_bases": False}
        _, seconds = timed(lambda: hf.memory_circuit(code, **settings))  # noqa: B023
        row: Row = {"code": _name(code), "seconds": seconds}
        for basis in "ZX" if code.n <= 600 else "":
            for schedule in ("staggered", "sequential"):
                circuit = hf.memory_circuit(code, basis=basis, schedule=schedule, **settings)
                found = hf.lightest_logical(circuit, effort=run.size(1, 2, 16), seed=run.seed)
                row[f"{schedule}, {basis}"] = len(found)
        rows.append(row)
    run.table("Searches for schedules, and bounds on the distance", rows)


def _cases(run: Run) -> list[_Case]:
    """The user's codes have a rate of 0.002, unless another is given."""
    if files := run.choices.use("--css"):
        codes = map(_load, files)
        return [_Case(code, None, rate, 6) for code in codes for rate in run.rates(0.002)]
    if run.mode == "tiny":
        return [_Case(*bicycle(3, 3), 0.005, 2)]
    return [
        _Case(*bicycle(*BICYCLES[72]), 0.002, 6),
        _Case(*bicycle(*BICYCLES[144]), 0.005, 6),
        _Case(*cornucopia(252), 0.001, 4),
    ]


def _load(path: Path) -> hf.CssCode:
    """One file with both matrices, in any format that `load_matrix` reads."""
    return hf.CssCode(*(hf.load_matrix(path, select=each) for each in range(2)))


def _name(code: hf.CssCode) -> str:
    return f"[[{code.n},{code.k}]]"


def _compared(run: Run, case: _Case, other: Any, noise: str, rate: float) -> Iterator[Row]:
    settings: dict[str, Any] = {"noise": noise, "error_rate": rate, "rounds": case.rounds}
    settings |= {"seed": run.seed, "max_failures": run.size(1, 100, 400), "workers": 1}
    for basis in "ZX":
        theirs = hf.simulate(case.code, schedule=other, basis=basis, **settings)
        ours = hf.simulate(shuffled(case.code, run.seed), basis=basis, **settings)
        yield {
            "code": _name(case.code),
            "noise": noise,
            "p": rate,
            "rounds": case.rounds,
            "basis": basis,
            **rate_cells(ours),
            "against": other if isinstance(other, str) else "its paper's layers",
            "its shots": theirs.shots,
            "its failures": theirs.failures,
            "ratio": ours.failure_rate / theirs.failure_rate,
        }
