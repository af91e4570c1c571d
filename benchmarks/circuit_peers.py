"""Noisy syndromes: failure rate against time, for every decoder on the same shots."""

from functools import partial
from typing import Any

import numpy as np

import hgp_fast as hf

from . import rivals
from .circuits import BATCH, OURS
from .harness import Run, decode_packed, timed, timed_answers
from .models import OneBasis, own_circuit, unpack
from .peers import latency_row, plot_race

# Relay-BP's (gamma0, alpha): the yardstick's, its README's, and two between.
_RELAY_TRIALS = [(0.1, 0.875), (0.65, 1.0), (0.1, 0.75), (0.35, 0.875)]


def race(run: Run) -> None:
    """Failure rate, time and latency on a circuit, against Relay-BP, ldpc and Tesseract."""
    bits, rounds = run.size(8, 8, 12), run.size(1, 2, 2)

    def own() -> dict[str, Any]:
        name = f"{bits}-bit seed, {rounds} rounds"
        return {f"{name}, p = {p:g}": own_circuit(bits, rounds, p) for p in run.rates(0.004)}

    for number, (name, circuit) in enumerate(run.circuits(own).items(), 1):
        model = OneBasis.of(circuit, run.seed)
        decoders = _decoders(model, _tune_relay(run, name, OneBasis(model.faults, run.seed + 1)))
        failures, heavier = dict.fromkeys(decoders, 0), dict.fromkeys(decoders, 0)
        latencies: dict[str, list[float]] = {label: [] for label in decoders}
        block, batched = run.size(1, 2, 10), dict.fromkeys(OURS, 0.0)
        blocks, batch = 0, run.size(8, BATCH, BATCH)
        while sum(map(sum, latencies.values())) <= run.seconds(0, 1.5, 780):
            errors, packed = model.sample(blocks * block, block)
            for label, decoder in decoders.items():
                answers, seconds = timed_answers(decoder, unpack(packed, model.checks.shape[0]))
                failed = model.failed(errors, answers)
                failures[label] += int(failed.sum())
                heavier[label] += int(model.heavier(errors[failed], answers[failed]).sum())
                latencies[label] += seconds
            syndromes = model.sample(blocks * batch, batch)[1]
            for method in OURS:
                batched[method] += timed(partial(decode_packed, decoders[method], syndromes))[1]
            blocks += 1
        results, rows = [], []
        for label, seconds in latencies.items():
            stats = hf.Stats(label, 0, len(seconds), 0, failures[label], sum(seconds))
            rows.append({**latency_row(stats, seconds), "heavier": heavier[label]})
            if label in OURS:
                rows[-1]["batch us"] = 1e6 * batched[label] / (blocks * batch)
                total = 1e-6 * rows[-1]["batch us"] * stats.shots
                stats = hf.Stats(label, 0, stats.shots, 0, stats.failures, total)
            results.append(stats)
        run.table(f"Single calls: {name}", rows)
        run.figure(plot_race(results, f"Circuit noise: {name}, one thread"), str(number))


def _tune_relay(run: Run, name: str, model: OneBasis) -> dict[str, float]:
    """The settings with the fewest failures, and then the least time, on other shots."""
    errors, packed = model.sample(0, run.size(1, 5, 100))
    rows = []
    for gamma0, alpha in _RELAY_TRIALS:
        decoder = rivals.fault_relay(model.faults, 1, gamma0=gamma0, alpha=alpha)
        answers, seconds = timed_answers(decoder, unpack(packed, model.checks.shape[0]))
        failures, micros = int(model.failed(errors, answers).sum()), 1e6 * float(np.mean(seconds))
        rows.append({"gamma0": gamma0, "alpha": alpha, "failures": failures, "us": micros})
    run.table(f"Relay-BP's trials, best of 1 on {len(errors)} other shots: {name}", rows)
    best = min(rows, key=lambda row: (row["failures"], row["us"]))
    return {"gamma0": best["gamma0"], "alpha": best["alpha"]}


def _decoders(model: OneBasis, relay: dict[str, Any]) -> dict[str, Any]:
    decoders: dict[str, Any] = {method: model.decoder(method) for method in OURS}
    for count in (1, 5):
        decoders[f"Relay-BP, best of {count}"] = rivals.fault_relay(model.faults, count, **relay)
    decoders["BP+OSD-CS7"] = rivals.fault_bp_osd(model.faults)
    decoders["BP+LSD"] = rivals.fault_bp_lsd(model.faults)
    decoders["Tesseract"] = rivals.Tesseract(model.as_dem())
    return decoders
