"""Failure rate against time, for every decoder on the same shots."""

from itertools import product
from typing import Any

import numpy as np

import hgp_fast as hf

from . import rivals
from .harness import Row, Run, Shots, rate_cells, timed_answers
from .internals import error_bars, new_figure

_OURS = ["ssf", "ssf+pal", "ssf+repair", "bp", "bp+ssf+repair", "default"]
_LIBRARIES = [("BP", "ldpc"), ("Relay", "relay-bp"), ("Tesseract", "tesseract")]
# In points, for labels that would otherwise run into a neighbour.
_LABEL_OFFSETS = {
    "ssf+repair": (6, -11),
    "BP+OSD-0": (-6, 4),
    "BP+OSD-CS7": (-6, -3),
    "Relay-BP, best of 1": (6, 18),
    "Relay-BP, best of 3": (6, -11),
}


def race(run: Run) -> None:
    """Failure rate, time per shot and latency, against ldpc and Relay-BP."""
    for (name, code), rate in product(run.codes("peg34_1600").items(), run.rates(0.06)):
        decoders = _decoders(code, rate)
        noise, block = run.shots(code, rate, 0).noise, run.size(2, 10, 100)
        failures = dict.fromkeys(decoders, 0)
        latencies: dict[str, list[float]] = {label: [] for label in decoders}
        for index in run.each(range(run.size(1, 1, 6))):
            shots = Shots.sample(noise, index * block, block)
            for label, decoder in decoders.items():
                answers, seconds = timed_answers(decoder, shots.unpacked())
                failures[label] += int(shots.failed(answers).sum())
                latencies[label] += seconds
        results = [
            hf.Stats(label, rate, len(seconds), 0, failures[label], sum(seconds))
            for label, seconds in latencies.items()
        ]
        rows = [latency_row(stats, latencies[stats.method]) for stats in results]
        run.table(f"Single calls: {name}, p = {rate:g}", rows)
        title = f"[[{code.n},{code.k}]] code, p = {rate:g}, one thread"
        run.figure(plot_race(results, title), f"{name}-{rate:g}")


def _decoders(code: hf.HgpCode, rate: float) -> dict[str, Any]:
    decoders: dict[str, Any] = {m: hf.Decoder(code, m, error_rate=rate) for m in _OURS}
    for schedule in rivals.SCHEDULES:
        decoders[f"BP, {schedule}"] = rivals.bp(code, rate, schedule)
        decoders[f"BP+OSD-0, {schedule}"] = rivals.bp_osd(code, rate, schedule, order=0)
        decoders[f"BP+OSD-CS7, {schedule}"] = rivals.bp_osd(code, rate, schedule)
        decoders[f"BP+LSD, {schedule}"] = rivals.bp_lsd(code, rate, schedule)
    for solutions in (1, 3):
        decoders[f"Relay-BP, best of {solutions}"] = rivals.relay(code, rate, solutions)
    return decoders


def latency_row(stats: hf.Stats, latencies: list[float]) -> Row:
    median, slow = 1e6 * np.percentile(latencies, [50, 99])
    times = {"mean us": 1e6 * stats.seconds_per_shot, "median us": median, "99% us": slow}
    return {"decoder": stats.method, **rate_cells(stats), **times}


def plot_race(results: list[hf.Stats], title: str) -> Any:
    """Of ldpc's two schedules, the one with fewer failures."""
    best: dict[str, hf.Stats] = {}
    for stats in sorted(results, key=lambda stats: -stats.failures):
        best[stats.method.removesuffix(", parallel").removesuffix(", serial")] = stats
    figure = new_figure(7, 4.6)
    axes = figure.subplots()
    groups: dict[str, list[hf.Stats]] = {}
    for label, stats in best.items():
        group = next((name for start, name in _LIBRARIES if label.startswith(start)), "hgp_fast")
        groups.setdefault(group, []).append(stats)
        place = 1e6 * stats.seconds_per_shot, stats.failure_rate
        offset = _LABEL_OFFSETS.get(label, (6, 4))
        align = "left" if offset[0] > 0 else "right"
        axes.annotate(label, place, offset, textcoords="offset points", fontsize=8, ha=align)
    for (group, points), marker in zip(sorted(groups.items()), "osD^", strict=False):
        axes.errorbar(
            [1e6 * stats.seconds_per_shot for stats in points],
            [stats.failure_rate for stats in points],
            yerr=error_bars(points),
            fmt=marker,
            markersize=5,
            capsize=2,
            label=group,
        )
    axes.set(xscale="log", yscale="log", title=title)
    axes.set(xlabel="microseconds per shot", ylabel="logical error rate (95% interval)")
    axes.set_xlim(right=7 * axes.get_xlim()[1])
    axes.grid(alpha=0.3)
    axes.legend()
    return figure
