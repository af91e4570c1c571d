"""What post-selection on the gap gains and costs, beside the cluster sizes of BP+LSD."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import hgp_fast as hf

from . import rivals
from .harness import Row, Run, timed
from .internals import count_gaps, draw_trade_offs, new_figure, trade_offs
from .models import Matrices, own_circuit, stim_shots, unpack

_SHARES = [0.003, 0.01, 0.03, 0.1]
_BANDS = [0, 2, 5, 10, 20, np.inf]


def post_selection(run: Run) -> None:
    """Failures left after discarding the smallest gaps, and the time that gaps take."""
    rows, bands, curves = [], [], {}
    circuits = run.circuits(lambda: _own(run))
    for name, circuit in run.each(circuits.items()):
        gaps, failed, ratio = _gaps(run, circuit)
        stats = _as_stats(gaps, failed)
        curves[name] = trade_offs(stats)
        rows.append({"circuit": name, **_left(stats), "time over no gaps": ratio})
        band = np.searchsorted(_BANDS[1:-1], gaps, "right")
        shares = [failed[band == each].mean() if each in band else None for each in range(5)]
        bands.append(
            {
                "circuit": name,
                **{f"from {low}": share for low, share in zip(_BANDS[:-1], shares, strict=True)},
            }
        )
        run.table("Failures left after discarding", rows, show=len(rows) == len(circuits))
    run.table("The share of failures, by gap", bands)
    name = next(iter(circuits))
    peer = _cluster_sizes(run, circuits[name])
    curves[f"{name}: BP+LSD on one basis, by its clusters"] = trade_offs(peer)
    run.table(
        "BP+LSD's clusters", [{"circuit": name, **_left(peer), "us": 1e6 * peer.seconds_per_shot}]
    )
    figure = new_figure()
    draw_trade_offs(figure.subplots(), curves)
    run.figure(figure)


def _own(run: Run) -> dict[str, Any]:
    bits, rounds = run.size(8, 12, 16), run.size(2, 3, 6)
    return {f"{bits}-bit seed, p = {p:g}": own_circuit(bits, rounds, p) for p in run.rates(0.003)}


def _gaps(run: Run, circuit: Any) -> tuple[np.ndarray, np.ndarray, float]:
    """To 120 failures. Every eighth batch is also decoded with no gaps, for the time."""
    decoder, deadline = hf.CircuitDecoder(circuit), time.monotonic() + run.seconds(0, 1, 600)
    batch = run.size(8, 256, 2048 if decoder.num_detectors < 20_000 else 256)
    packed: dict[str, Any] = {"bit_packed_shots": True, "bit_packed_predictions": True}
    gaps: list[np.ndarray] = []
    failed: list[np.ndarray] = []
    seconds = np.zeros(2)
    decoder.predict_batch(stim_shots(circuit, run.seed + 1, 0, 8)[0], return_gaps=True, **packed)
    while not gaps or (sum(each.sum() for each in failed) < 120 and time.monotonic() < deadline):
        events, flips = stim_shots(circuit, run.seed, len(gaps), batch)
        (predictions, found), spent = timed(
            partial(decoder.predict_batch, events, return_gaps=True, **packed)
        )
        if len(gaps) % 8 == 0:
            seconds += spent, timed(partial(decoder.predict_batch, events, **packed))[1]
        gaps.append(found)
        failed.append((predictions != flips).any(axis=1))
    return np.concatenate(gaps), np.concatenate(failed), seconds[0] / seconds[1]


def _cluster_sizes(run: Run, circuit: Any) -> hf.Stats:
    """Its confidence falls with the 2-norm of its clusters' sizes (arXiv:2510.05795)."""
    model, (events, flips) = Matrices.of(circuit), stim_shots(circuit, run.seed, 0, 20_000)
    decoder = rivals.fault_bp_lsd(model, always_run_lsd=True)
    decoder.set_do_stats(True)
    norms: list[float] = []
    failed: list[bool] = []
    started = time.monotonic()
    for packed, truth in zip(events, unpack(flips, circuit.num_observables), strict=True):
        syndrome = unpack(packed, circuit.num_detectors)[model.rows]
        correction = decoder.decode(syndrome)
        clusters = decoder.statistics["individual_cluster_stats"].values() if syndrome.any() else []
        norms.append(math.hypot(*(each["final_bit_count"] for each in clusters if each["active"])))
        failed.append(bool((model.flips_of(correction) != truth).any()))
        if sum(failed) >= 150 or time.monotonic() > started + run.seconds(0, 1, 400):
            break
    # As ranks, spread over the gaps that `Stats` tells apart most finely.
    lower = np.searchsorted(np.sort(-np.array(norms)), -np.array(norms))
    ranks = 32 * np.log1p(lower) / np.log1p(len(norms))
    return replace(_as_stats(ranks, np.array(failed)), seconds=time.monotonic() - started)


def _as_stats(gaps: np.ndarray, failed: np.ndarray) -> hf.Stats:
    counts = count_gaps(gaps, np.flatnonzero(failed))
    return hf.Stats("", 0, len(gaps), logical_errors=int(failed.sum()), gap_counts=counts)


def _left(stats: hf.Stats) -> Row:
    left = {f"{share:.1%}": stats.post_selected(discard=share).failures for share in _SHARES}
    return {"shots": stats.shots, "failures": stats.failures, **left}
