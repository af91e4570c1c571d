"""Dense codes, where failures are the search's fault: those left, and a tuned Relay-BP."""

import time
from functools import partial
from typing import Any

import numpy as np

import hgp_fast as hf

from . import rivals
from .harness import Row, Run, decode_packed, timed, timed_answers
from .models import OneBasis, own_circuit, unpack

# The first is that of Relay-BP's README.
_GAMMAS = [(-0.24, 0.66), (-0.12, 0.35), (0.0, 0.5), (0.1, 0.8)]
_TUNING_SHOTS = 40


def heavier(run: Run) -> None:
    """The share of failures whose explanation, in both bases, costs more than the true error."""
    rows = []
    for name, circuit in run.each(_circuits(run).items()):
        decoder = hf.CircuitDecoder(circuit)
        model = decoder.error_model
        costs = -np.log([each.args_copy()[0] for each in model if each.type == "error"])
        sampler, deadline = (
            model.compile_sampler(seed=run.seed),
            time.monotonic() + run.seconds(0, 2, 90),
        )
        shots = 0
        excess: list[float] = []
        while not shots or (len(excess) < 100 and time.monotonic() < deadline):
            events, flips, errors = sampler.sample(run.size(8, 256, 1024), return_errors=True)
            shots += len(events)
            for shot in np.flatnonzero((decoder.predict_batch(events) != flips).any(axis=1)):
                excess.append(costs[decoder.explain(events[shot])].sum() - costs @ errors[shot])
        rows.append(
            {
                "circuit": name,
                "shots": shots,
                "failures": len(excess),
                "heavier": sum(each > 1e-6 for each in excess),
            }
        )
    run.table("Failures that cost more than the error", rows)


def against_relay(run: Run) -> None:
    """Relay-BP, best of 5, with its range of gamma tuned on other shots; on one basis."""
    rows: list[Row] = []
    trials: list[Row] = []
    for name, circuit in run.each(_circuits(run).items()):
        model, budget = OneBasis.of(circuit, run.seed), run.seconds(0, 1, 300)
        tried = {
            gammas: _relay(model, gammas, 1 << 30, run.size(1, 2, _TUNING_SHOTS), budget / 6)
            for gammas in _GAMMAS
        }
        trials += [{"circuit": name, "gamma": str(each), **tried[each]} for each in _GAMMAS]
        run.table("Tuning", trials, show=False)
        best = min(
            _GAMMAS,
            key=lambda each: (tried[each]["failures"] / tried[each]["shots"], tried[each]["ms"]),
        )
        relay = _relay(model, best, 0, run.size(1, 4, 2000), budget, run.size(1, 1, 150))
        errors, syndromes = model.sample(0, max(relay["shots"], run.size(1, 256, 4096)))
        decoder = model.decoder("default")
        answers, seconds = timed(partial(decode_packed, decoder, syndromes))
        failed = model.failed(errors, answers)
        rows.append(
            {
                "circuit": name,
                "gamma": str(best),
                **relay,
                "we fail there": int(failed[: relay["shots"]].sum()),
                "our shots": len(failed),
                "our failures": int(failed.sum()),
                "our ms": 1e3 * seconds / len(failed),
            }
        )
        run.table("Relay-BP", rows)


def _relay(
    model: OneBasis, gammas: Any, first: int, shots: int, seconds: float, least: int = 1
) -> Row:
    decoder, failed = rivals.fault_relay(model.faults, 5, gammas=gammas), 0
    spent: list[float] = []
    while len(spent) < least or (len(spent) < shots and sum(spent) < seconds):
        error, syndrome = model.sample(first + len(spent), 1)
        answer, latency = timed_answers(decoder, unpack(syndrome, model.checks.shape[0]))
        failed += int(model.failed(error, answer)[0])
        spent += latency
    return {"shots": len(spent), "failures": failed, "ms": 1e3 * np.mean(spent)}


def _circuits(run: Run) -> dict[str, Any]:
    return run.circuits(
        lambda: {
            "(5,6) seed": own_circuit(
                run.size(12, 12, 18), run.size(1, 2, 3), run.size(0.0002, 0.001, 0.0022), (5, 6)
            )
        }
    )
