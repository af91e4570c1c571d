"""Draw failure rates, what post-selection gains, or a syndrome that SSF stops on."""

import argparse
import math
import warnings
from pathlib import Path
from typing import Any

from .._codes.hgp import require_code
from .._core.inputs import one_probability, whole_number
from .._decoders.product.decoder import Decoder
from .._plots.curves import marked_curves, rate_curves
from .._plots.derived import per_qubit, sums_of_bases
from .._plots.drawing import (
    draw_rates,
    draw_stopping_syndrome,
    draw_trade_offs,
    new_figure,
    trade_offs,
)
from .._rare_events.records import holds_estimates, read_runs
from .._sampling.rows import read_together
from .._sampling.stopping import covering_lines, halted_shots
from .arguments import add_code_arguments, add_decoder_arguments, load_code
from .output import refuse_overlap, replacing

_SHOTS_TO_FIND_A_HALT = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(required=True, metavar="KIND")
    rates = kinds.add_parser("rates", help="failure rate against p, with 95%% intervals")
    rates.add_argument(
        "results", nargs="+", type=Path, metavar="FILE", help="from simulate or estimate"
    )
    rates.add_argument("--per-round", action="store_true", help="for noisy syndromes")
    rates.add_argument(
        "--per-qubit",
        action="store_true",
        help="for each logical qubit: the observables' mean rate",
    )
    rates.add_argument(
        "--divide-by-k", action="store_true", help="for each logical qubit, as if they failed apart"
    )
    rates.add_argument("--sum-bases", action="store_true", help="add the Z and the X memory")
    rates.set_defaults(run=plot_rates)
    gaps = kinds.add_parser("gaps", help="failure rate against the share of shots discarded")
    gaps.add_argument("results", nargs="+", type=Path, metavar="CSV", help="from simulate --gaps")
    gaps.set_defaults(run=plot_gaps)
    syndrome = kinds.add_parser("syndrome", help="a stopping syndrome and the lines that cover it")
    add_code_arguments(syndrome, default="peg34_900")
    add = syndrome.add_argument
    add("-p", "--error-rate", type=float, default=0.03, metavar="P", help="(default: 0.03)")
    add("-m", "--method", default="ssf", help="the method that is to halt (default: ssf)")
    add_decoder_arguments(syndrome)
    add("--seed", type=int, default=0, help="chooses the shots; the first halt is drawn")
    syndrome.set_defaults(run=plot_syndrome)
    for name, kind in (("rates", rates), ("gaps", gaps), ("syndrome", syndrome)):
        kind.add_argument(
            "-o",
            "--out",
            type=Path,
            default=Path(f"{name}.png"),
            metavar="IMAGE",
            help=f".png, .pdf or .svg (default: {name}.png)",
        )


def plot_rates(arguments: argparse.Namespace) -> None:
    estimated = [path for path in arguments.results if holds_estimates(path)]
    rows = read_together(path for path in arguments.results if path not in estimated)
    usable = [row for row in rows if row.stats.shots and not math.isnan(row.stats.error_rate)]
    if len(usable) < sum(bool(row.stats.shots) for row in rows) and (usable or estimated):
        warnings.warn("rows with no 'p' in their json_metadata are left out", stacklevel=1)
    marked, meaning = marked_curves(usable, read_runs(estimated), arguments.sum_bases), ""
    if not marked:
        raise ValueError("there is nothing to plot: expected rows with 'p' in their json_metadata")
    if arguments.per_qubit or arguments.divide_by_k:
        marked, meaning = per_qubit(marked, arguments.divide_by_k)
    if arguments.sum_bases:
        marked = sums_of_bases(marked)
    curves = {label: [each.point for each in curve] for label, curve in marked.items()}
    if arguments.per_round and not all(each.rounds for curve in curves.values() for each in curve):
        raise ValueError("--per-round expects 'rounds' in the json_metadata of every row")
    figure = new_figure()
    draw_rates(axes := figure.subplots(), curves, arguments.per_round)
    if meaning:
        axes.set_ylabel(f"{axes.get_ylabel()}\nfor each logical qubit")
        axes.set_title(f"For each logical qubit: {meaning}", fontsize="small")
        print(f"the rate for each logical qubit is {meaning}")
    _save(figure, arguments.out, arguments.results)


def plot_gaps(arguments: argparse.Namespace) -> None:
    rows = [row for row in read_together(arguments.results) if row.stats.gap_counts]
    if not rows:
        raise ValueError("there are no gaps to plot: expected rows from simulate --gaps")
    curves = {
        f"{label}, p = {stats.error_rate:g}": trade_offs(stats)
        for label, curve in rate_curves(rows).items()
        for stats in curve
    }
    figure = new_figure()
    draw_trade_offs(figure.subplots(), curves)
    _save(figure, arguments.out, arguments.results)


def _save(figure: Any, path: Path, inputs: list[Any]) -> None:
    path = path if path.suffix else path.with_name(f"{path.name}.png")  # as matplotlib names it
    refuse_overlap(inputs, [path])
    with replacing(path) as file:
        figure.savefig(file, format=path.suffix[1:], bbox_inches="tight")
    print(f"wrote {path}")


def plot_syndrome(arguments: argparse.Namespace) -> None:
    figure = new_figure(6.5, 5.6)
    code, rate = require_code(load_code(arguments)), one_probability(arguments.error_rate)
    settings: dict[str, Any] = {"error_rate": rate, "error_type": arguments.error_type or "Z"}
    decoder = Decoder(code, arguments.method, **settings, **dict(arguments.option))
    seed = whole_number(arguments.seed, "--seed", 0)
    halt = next(halted_shots(decoder, rate, _SHOTS_TO_FIND_A_HALT, seed), None)
    if halt is None:
        raise ValueError(
            f"{decoder.method} did not halt in {_SHOTS_TO_FIND_A_HALT} shots; try a higher -p"
        )
    grid = halt[1]
    lines = sum(map(len, covering_lines(grid)))
    axes = figure.subplots()
    draw_stopping_syndrome(axes, grid)
    axes.set_title(
        f"{decoder.method} stops on [[{code.n},{code.k}]] at p = {rate:g}\n"
        f"unsatisfied checks: {grid.sum()}, covering lines: {lines}"
    )
    _save(figure, arguments.out, arguments.code)
