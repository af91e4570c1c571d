"""`CircuitDecoder` on whole circuits: what each method costs and gains, in batches and alone."""

import os
import pickle
import subprocess
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any

import numpy as np

import hgp_fast as hf

from .harness import Row, Run, processor_timed, rate_cells
from .models import Bits, own_circuit, stim_shots, unpack

# From packed events to packed predictions, and the processor time that they took.
Predict = Callable[[Bits], tuple[Bits, float]]

METHODS: dict[str, dict[str, Any]] = {
    "default": {},
    "effort=16": {"effort": 16},
    "effort=64": {"effort": 64},
    "bp+repair": {"method": "bp+repair"},
    "bp+repair+retry": {"method": "bp+repair+retry"},
    "apart": {"both_bases": False},
}
_SERVER = """
import pickle, sys, time, hgp_fast
read = lambda: pickle.load(sys.stdin.buffer)
decoder = hgp_fast.CircuitDecoder(read())
while (events := read()) is not None:
    started = time.thread_time()
    flips = decoder.predict_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
    pickle.dump((flips, time.thread_time() - started), sys.stdout.buffer)
    sys.stdout.flush()
"""


def rates(run: Run) -> None:
    """Failures and time of each method on both bases, on the same shots."""
    rows: list[Row] = []
    circuits = run.circuits(lambda: _own(run))
    for name, circuit in run.each(circuits.items()):
        dem = (
            circuit.detector_error_model(approximate_disjoint_errors=True)
            if hasattr(circuit, "num_qubits")
            else circuit
        )
        with ExitStack() as stack:
            decoders: dict[str, Predict] = {
                label: partial(_timed, hf.CircuitDecoder(dem, **METHODS[label]))
                for label in run.choices.use("--method") or METHODS
            }
            if baseline := run.choices.use("--baseline"):
                decoders = {"baseline": stack.enter_context(_elsewhere(baseline, dem)), **decoders}
            rows += [{"circuit": name, **row} for row in _take_turns(run, circuit, decoders)]
        run.table("Both bases, in batches", rows, show=name == list(circuits)[-1])


def single_calls(run: Run) -> None:
    """The latency of `predict`, beside a shot's time in a batch, explained, and sampled."""
    rows = []
    for name, circuit in run.each(run.circuits(lambda: _own(run, 0.001)).items()):
        decoder, latencies, batched, sampled = hf.CircuitDecoder(circuit), [], [], []
        explain, explained = partial(decoder.explain_batch, bit_packed_shots=True), []
        explain(stim_shots(circuit, run.seed, 0, 1)[0])  # builds its tables
        for turn in range(run.size(1, 1, 8)):
            size = run.size(4, 256, 4096)
            events = stim_shots(circuit, run.seed, turn, size)[0]
            sampler = (
                circuit.compile_detector_sampler()
                if hasattr(circuit, "num_qubits")
                else circuit.compile_sampler()
            )
            sampled.append(
                _processor_seconds(partial(sampler.sample, bit_packed=True), size) / size
            )
            batched.append(_timed(decoder, events)[1] / len(events))
            explained.append(_processor_seconds(explain, events) / len(events))
            shots = unpack(events[:512], decoder.num_detectors)
            latencies += [_processor_seconds(decoder.predict, each) for each in shots]
        mean, batch = np.mean(latencies), np.mean(batched)
        rows.append(
            {
                "circuit": name,
                "stim us": 1e6 * np.mean(sampled),
                "batch us": 1e6 * batch,
                "explained us": 1e6 * np.mean(explained),
                "mean us": 1e6 * mean,
                "ratio": mean / batch,
                "median us": 1e6 * np.median(latencies),
                "99% us": 1e6 * np.quantile(latencies, 0.99),
            }
        )
    run.table("Single calls", rows)


def _own(run: Run, rate: float = 0.004) -> dict[str, Any]:
    bits, rounds = run.size(8, 12, 16), run.size(2, 3, 6)
    return {f"{bits}-bit seed, p = {p:g}": own_circuit(bits, rounds, p) for p in run.rates(rate)}


def _processor_seconds(call: Callable[[Any], Any], argument: Any) -> float:
    return processor_timed(partial(call, argument))[1]


def _timed(decoder: hf.CircuitDecoder, events: Bits) -> tuple[Bits, float]:
    return processor_timed(
        lambda: decoder.predict_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
    )


@contextmanager
def _elsewhere(folder: str, dem: Any) -> Iterator[Predict]:
    """The default decoder of the release that is installed in that folder."""
    environment = {**os.environ, "PYTHONPATH": os.path.abspath(folder)}
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(
        [sys.executable, "-c", _SERVER], cwd=folder, env=environment, **pipes
    ) as server:
        requests, answers = server.stdin, server.stdout
        assert requests and answers

        def send(value: Any) -> None:
            pickle.dump(value, requests)
            requests.flush()

        def predict(events: Bits) -> Any:
            send(events)
            return pickle.load(answers)

        send(dem)
        yield predict
        send(None)


def _take_turns(run: Run, circuit: Any, decoders: dict[str, Predict]) -> list[Row]:
    """Until the first has 120 failures. The others keep up for ten times its budget."""
    budget, first = run.seconds(1e-9, 1, 300), next(iter(decoders))
    totals: dict[str, Counter[str]] = {label: Counter() for label in decoders}
    turn, batch = 0, run.size(8, 32, 32)
    while totals[first]["failures"] < 120 and totals[first]["us"] < 1e6 * budget:
        events, flips = stim_shots(circuit, run.seed, turn, batch)
        found = {}
        for label, total in totals.items():
            if total["us"] < 1e6 * 10 * budget:
                predictions, seconds = decoders[label](events)
                found[label] = int((predictions != flips).any(axis=1).sum()), round(1e6 * seconds)
                total.update(shots=batch, failures=found[label][0], us=found[label][1])
                total.update(first_failures=found[first][0], first_us=found[first][1])
        turn, batch = turn + 1, min(4 * batch, 4096) if found[first][1] < 1e6 else batch
    return [
        {
            "method": label,
            **rate_cells(hf.Stats(label, 0, each["shots"], 0, each["failures"])),
            "us": each["us"] / each["shots"],
            f"{first} fails there": each["first_failures"],
            f"time over {first}": each["us"] / each["first_us"],
        }
        for label, each in totals.items()
    ]
