"""The paper's results on halts, lines and failure rates."""

from collections import Counter
from itertools import product
from typing import Any

import numpy as np

import hgp_fast as hf

from .harness import Row, Run, rate_cells
from .internals import covering_lines, draw_rates, halted_shots, new_figure

# As printed, by qubits and p: the shares of stopping syndromes on 1, 2 and more lines.
_LINES = {
    (900, 0.01): (0.955, 0.016, 0.027),
    (1600, 0.01): (0.96, 0.022, 0.021),
    (3600, 0.01): (0.97, 0.02, 0.01),
    (900, 0.02): (0.81, 0.05, 0.13),
    (1600, 0.02): (0.79, 0.09, 0.12),
    (3600, 0.02): (0.79, 0.12, 0.09),
    (900, 0.03): (0.57, 0.10, 0.32),
    (1600, 0.03): (0.50, 0.15, 0.34),
    (3600, 0.03): (0.44, 0.21, 0.35),
}
_HALT_FRACTION = 0.999
_HEADLINE = {"ssf": 5e-2, "ssf+pal": 4e-4}  # 3,600 qubits at p = 1%
_FLOODING = {"bp_schedule": "flooding", "bp_rounds": 30}
_THREE_FOUR = ("peg34_900", "peg34_1600", "peg34_3600")


def lines(run: Run) -> None:
    """The paper's table of halts, and of the lines that cover a stopping syndrome."""
    rows = []
    limits: dict[str, Any] = {"max_failures": run.size(20, 300, 5000), "shots": 10**6}
    points = product(run.rates(0.01, 0.02, 0.03), run.codes(*_THREE_FOUR).items())
    for rate, (name, code) in run.each(points):
        stats = hf.simulate(code, "ssf", error_rate=rate, seed=run.seed, **limits)
        halts = halted_shots(hf.Decoder(code, "ssf"), rate, stats.shots, run.seed)
        covers = Counter(min(sum(map(len, covering_lines(grid))), 3) for _, grid in halts)
        printed = _LINES.get((code.n, rate))
        row: Row = {
            "code": name,
            "p": rate,
            "failures": stats.failures,
            "halt fraction": stats.halts / max(stats.failures, 1),
            "halt fraction (paper)": printed and _HALT_FRACTION,
        }
        for count, label in enumerate(("1 line", "2 lines", "3+ lines"), 1):
            row[label] = covers[count] / max(stats.halts, 1)
            row[f"{label} (paper)"] = printed and printed[count - 1]
        rows.append(row)
    run.table("Stopping syndromes of SSF", rows)


def lemma(run: Run) -> None:
    """The line lemma: whether SSF stays on the line of a line-like syndrome."""
    rows, rng = [], np.random.default_rng(run.seed)
    for (name, code), side in run.each(
        product(run.codes("peg34_3600", "peg56_3904").items(), (0, 1))
    ):
        layout, decoder = code._product("Z"), hf.Decoder(code, "ssf")
        flips = decoder._first_stage().record_flips()
        syndromes = run.size(20, 500, 20_000)
        total = strays = 0
        for _ in range(syndromes):
            grid = np.zeros(layout.grid_shape, dtype=np.uint8)
            grid_lines = grid if side else grid.T
            lane = int(rng.integers(len(grid_lines)))
            grid_lines[lane] = rng.random(grid_lines.shape[1]) < rng.random()
            flips.clear()
            decoder.decode(grid.ravel())
            on_line = set(layout.qubits_on_line(side, lane).tolist())
            total += len(flips)
            strays += sum(not on_line.issuperset(flip) for flip in flips)
        line = "row" if side else "column"
        rows.append(
            {
                "code": name,
                "line": line,
                "syndromes": syndromes,
                "flips": total,
                "off the line": strays,
            }
        )
    run.table("The line lemma", rows)


def pal(run: Run) -> None:
    """The paper's headline, and what moves PAL towards it."""
    rows = []
    for (name, code), rate in product(
        run.codes("peg_48_3_4", "peg34_3600").items(), run.rates(0.01)
    ):
        priors = hf.calibrate_pal(
            code, error_rate=rate, shots=run.size(200, 5000, 50_000), seed=run.seed + 1
        )
        variants: list[tuple[str, str, dict[str, Any]]] = [
            ("ssf", "", {}),
            ("ssf+pal", "OSD-CS", {}),
            ("ssf+pal", "calibrated: {:.3f}, {:.3f}".format(*priors), {"pal_priors": priors}),
            ("ssf+pal", "OSD order 0", {"pal_osd_order": 0}),
            ("ssf+pal", "exhaustive OSD", {"pal_osd_method": "osd_e"}),
            ("ssf+repair", "", {}),
        ]
        for method, label, options in run.each(variants):
            stats = hf.simulate(
                code,
                method,
                error_rate=rate,
                shots=run.size(200, 10_000, 10**6),
                seed=run.seed,
                workers=1,
                **options,
            )
            printed = _HEADLINE.get(method) if (code.n, rate) == (3600, 0.01) else None
            row = {"code": name, "p": rate, "method": method, "setting": label, **rate_cells(stats)}
            rows.append(row | {"paper": printed, "us per shot": 1e6 * stats.seconds_per_shot})
    run.table("SSF, PAL and repair", rows)


def curves(run: Run) -> None:
    """The paper's curves: SSF and BP+SSF, alone, with PAL and with repair."""
    families: list[tuple[str, str, tuple[str, ...], tuple[float, ...], dict[str, Any]]] = [
        ("ssf-34", "ssf", _THREE_FOUR, (0.005, 0.01, 0.02, 0.03), {}),
        (
            "ssf-56",
            "ssf",
            ("peg56_3904", "peg56_6100", "peg56_11956"),
            (0.01, 0.015, 0.02, 0.025),
            {},
        ),
        ("bp-34", "bp+ssf", _THREE_FOUR, (0.02, 0.03, 0.04, 0.05), _FLOODING),
    ]
    limits: dict[str, Any] = {
        "shots": run.size(10, 300, 300_000),
        "max_failures": run.size(5, 15, 100),
    }
    for title, base, names, rates, options in families:
        codes = run.codes(*names[: run.size(1, 2, 3)])
        methods = [base, f"{base}+pal", f"{base}+repair"]
        results = {
            name: hf.simulate(
                code,
                methods,
                error_rate=run.rates(*rates),
                seed=run.seed,
                progress=True,
                **limits,
                **options,
            )
            for name, code in codes.items()
        }
        rows = [
            {"code": name, "p": stats.error_rate, "method": stats.method, "halts": stats.halts}
            | rate_cells(stats)
            for name, points in results.items()
            for stats in points
        ]
        run.table(title, rows)
        figure = new_figure(10.5, 3.8)
        for axes, method in zip(figure.subplots(1, 3, sharey=True), methods, strict=True):
            draw_rates(
                axes,
                {name: [s for s in found if s.method == method] for name, found in results.items()},
            )
            axes.set_title(method)
            axes.label_outer()
        run.figure(figure, title)
