"""Draw failure rates from a results file, or a syndrome that SSF stops on."""

import argparse
import json
import math
import warnings
from pathlib import Path
from typing import Any

from .._core.inputs import one_probability, whole_number
from .._product.decoder import Decoder
from .._simulation.plots import draw_rates, draw_stopping_syndrome, new_figure
from .._simulation.rows import Row, read_together, summed
from .._simulation.stats import Stats
from .._simulation.stopping import covering_lines, halted_shots
from .arguments import add_code_arguments, add_decoder_arguments, load_code

_SHOTS_TO_FIND_A_HALT = 100_000


def configure(parser: argparse.ArgumentParser) -> None:
    kinds = parser.add_subparsers(required=True, metavar="KIND")
    rates = kinds.add_parser("rates", help="failure rate against p, with 95%% intervals")
    rates.add_argument("results", nargs="+", type=Path, metavar="CSV", help="from simulate --out")
    rates.add_argument("--per-round", action="store_true", help="for noisy syndromes")
    rates.set_defaults(run=plot_rates)
    syndrome = kinds.add_parser("syndrome", help="a stopping syndrome and the lines that cover it")
    add_code_arguments(syndrome, default="peg34_900")
    add = syndrome.add_argument
    add("-p", "--error-rate", type=float, default=0.03, metavar="P", help="(default: 0.03)")
    add("-m", "--method", default="ssf", help="the method that is to halt (default: ssf)")
    add_decoder_arguments(syndrome)
    add("--seed", type=int, default=0, help="chooses the shots; the first halt is drawn")
    syndrome.set_defaults(run=plot_syndrome)
    for name, kind in (("rates", rates), ("syndrome", syndrome)):
        kind.add_argument(
            "-o", "--out", type=Path, default=Path(f"{name}.png"), metavar="IMAGE",
            help=f".png, .pdf or .svg (default: {name}.png)",
        )  # fmt: skip


def plot_rates(arguments: argparse.Namespace) -> None:
    rows = read_together(arguments.results)
    usable = [row for row in rows if row.stats.shots and not math.isnan(row.stats.error_rate)]
    if not usable:
        raise ValueError("there is nothing to plot: expected rows with 'p' in their json_metadata")
    if len(usable) < sum(bool(row.stats.shots) for row in rows):
        warnings.warn("rows with no 'p' in their json_metadata are left out", stacklevel=1)
    if arguments.per_round and not all(row.stats.rounds for row in usable):
        raise ValueError("--per-round expects 'rounds' in the json_metadata of every row")
    figure = new_figure()
    draw_rates(figure.subplots(), _curves(usable), arguments.per_round)
    figure.savefig(arguments.out, bbox_inches="tight")
    print(f"wrote {arguments.out}")


def _curves(rows: list[Row]) -> dict[str, list[Stats]]:
    """Seeds add up. Any other setting that differs makes a curve of its own, and labels it."""
    settings = [
        {key: json.dumps(value).strip('"') for key, value in row.metadata.items()} for row in rows
    ]
    names = [_name(row, each) for row, each in zip(rows, settings, strict=True)]
    curves: dict[str, dict[float, Stats]] = {}
    for row, own, name in zip(rows, settings, names, strict=True):
        namesakes = [each for each, other in zip(settings, names, strict=True) if other == name]
        # A circuit's priors change with its p, so they set apart only circuits with one p.
        at_this_rate = [each for each in namesakes if each["p"] == own["p"]]
        label = name
        for key in sorted(own.keys() - {"p", "seed"}):
            rivals = at_this_rate if key == "priors" else namesakes
            if own[key] != "{}" and any(each.get(key) != own[key] for each in rivals):
                label += f", {key} {own[key][:8] if key in ('code', 'priors') else own[key]}"
        curve, rate = curves.setdefault(label, {}), row.stats.error_rate
        curve[rate] = summed(curve[rate], row.stats) if rate in curve else row.stats
    return {label: list(curve.values()) for label, curve in curves.items()}


def _name(row: Row, settings: dict[str, str]) -> str:
    name = row.stats.method
    if {"n", "k"} <= settings.keys():
        name = f"[[{settings['n']},{settings['k']}]] {name}"
    elif row.is_ours and "circuit" in settings:
        name = f"circuit {settings['circuit'][:8]} {name}"
    if "noise" in settings:
        name += f", {settings['noise']} noise"
    return name + (f", {row.stats.rounds} rounds" if row.stats.rounds else "")


def plot_syndrome(arguments: argparse.Namespace) -> None:
    figure = new_figure(6.5, 5.6)
    code, rate = load_code(arguments), one_probability(arguments.error_rate)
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
    figure.savefig(arguments.out, bbox_inches="tight")
    print(f"wrote {arguments.out}")
