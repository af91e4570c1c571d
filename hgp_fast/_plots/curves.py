"""Sort the rows of results files, and estimates, into labelled curves."""

import json
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from .._rare_events.records import Run
from .._rare_events.summary import estimates_of
from .._sampling.rows import Row
from .._sampling.stats import Stats, summed


class Marked(NamedTuple):
    """A point, with what its row says of it."""

    point: Any
    basis: str
    logical_qubits: int | None


def rate_curves(rows: list[Row], runs: Sequence[Run] = ()) -> dict[str, list[Any]]:
    curves = marked_curves(rows, runs, False)
    return {label: [each.point for each in curve] for label, curve in curves.items()}


def marked_curves(
    rows: list[Row], runs: Sequence[Run], joins_bases: bool
) -> dict[str, list[Marked]]:
    """Counted seeds add up. Any other setting that differs makes a curve, and labels it."""
    # A run with gaps repeats the shots of one without.
    longest: dict[str, Row] = {}
    for row in sorted(rows, key=lambda row: row.stats.shots):
        twin = json.dumps([row.stats.method, {**row.metadata, "gaps": 0}], sort_keys=True)
        longest[twin if row.is_ours else row.strong_id] = row
    kept = {row.strong_id for row in longest.values()}
    points: list[tuple[Any, dict[str, Any], bool]] = [
        (row.stats, row.metadata, row.is_ours) for row in rows if row.strong_id in kept
    ]
    for run in runs:
        found = estimates_of(run, [run.populations[each] for each in sorted(run.populations)])
        points += [(each, {**run.metadata, "p": each.error_rate}, True) for each in found]
    settings = [
        {
            key: json.dumps(value).strip('"')
            for key, value in metadata.items()
            if not (ours and key == "gaps") and not (joins_bases and key == "basis")
        }
        for _, metadata, ours in points
    ]
    names = [
        _name(point, own, ours) for (point, _, ours), own in zip(points, settings, strict=True)
    ]
    curves: dict[str, dict[Any, Any]] = {}
    for (point, metadata, _), own, name in zip(points, settings, names, strict=True):
        namesakes = [each for each, other in zip(settings, names, strict=True) if other == name]
        curve = curves.setdefault(name + _differences(own, namesakes), {})
        basis, qubits = str(metadata.get("basis")), metadata.get("k")
        place = (point.error_rate, basis) if isinstance(point, Stats) else id(point)
        total = summed(curve[place].point, point) if place in curve else point
        curve[place] = Marked(total, basis, qubits if type(qubits) is int and qubits > 0 else None)
    return {label: list(curves[label].values()) for label in sorted(curves, key=_by_numbers)}


def _by_numbers(label: str) -> list[str | int]:
    """So that [[3600,144]] comes before [[10000,400]]."""
    pieces = re.split(r"([0-9]{1,18})", label)
    return [int(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def _name(point: Any, settings: dict[str, str], is_ours: bool) -> str:
    name = str(point.method)
    if {"n", "k"} <= settings.keys():
        name = f"[[{settings['n']},{settings['k']}]] {name}"
    elif is_ours and "circuit" in settings:
        name = f"circuit {settings['circuit'][:8]} {name}"
    if "noise" in settings:
        name += f", {settings['noise']} noise"
    return name + (f", {point.rounds} rounds" if point.rounds else "")


def _differences(own: dict[str, str], namesakes: list[dict[str, str]]) -> str:
    # A circuit's priors change with its p, so they set apart only circuits with one p.
    at_this_rate = [each for each in namesakes if each["p"] == own["p"]]
    label = ""
    for key in sorted(own.keys() - {"p", "seed"}):
        rivals = at_this_rate if key == "priors" else namesakes
        if own[key] != "{}" and any(each.get(key) != own[key] for each in rivals):
            is_hash = key in ("code", "priors", "decoder_priors")
            value = own[key][:-10] if key == "schedule" else own[key][: 8 if is_hash else None]
            label += f", {key} {value}"
    return label
