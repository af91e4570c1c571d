"""The headline: the default `CircuitDecoder` against a tuned Relay-BP, on one thread."""

from functools import partial
from typing import Any

import numpy as np

import hgp_fast as hf

from . import rivals
from .harness import Row, Run
from .models import Matrices, own_circuit, qldpc_circuit, quits_circuit
from .race import Entrant, race
from .relay_tuning import tuned_relay


def speed(run: Run) -> None:
    """Times and failures beside a tuned Relay-BP's and BP+LSD's, on the same shots."""
    _compare(run, run.circuits(lambda: _own(run)), run.seconds(0, 2, 120))


def families(run: Run) -> None:
    """The same on circuits from qldpc and quits, on a (5,6) seed, and phenomenological noise."""
    bits, rounds = run.size(8, 8, 16), run.size(1, 2, 4)
    own = {
        "qldpc, p = 0.001": partial(qldpc_circuit, bits, rounds, 0.001),
        "quits' zxcoloration, p = 0.002": partial(quits_circuit, bits, rounds, 0.002),
        "(5,6) seed, p = 0.0015": partial(own_circuit, bits // 8 * 6 + 6, 2, 0.0015, (5, 6)),
        "phenomenological, p = 0.025": partial(
            own_circuit, bits // 2 * 3, rounds, 0.025, noise="phenomenological"
        ),
    }
    circuits = run.circuits(lambda: {name: build() for name, build in own.items()})
    _compare(run, circuits, run.seconds(0, 0.5, 60))


def _own(run: Run) -> dict[str, Any]:
    bits, rounds = run.size(8, 12, 12), run.size(2, 3, 3)
    return {
        f"{bits}-bit seed, p = {p:g}": own_circuit(bits, rounds, p) for p in run.rates(0.001, 0.004)
    }


def _compare(run: Run, circuits: dict[str, Any], seconds: float) -> None:
    rows = []
    for name, circuit in run.each(circuits.items()):
        rows.append({"circuit": name, **_row(run, name, circuit, seconds)})
        run.table("Against Relay-BP, best of 5", rows, show=len(rows) == len(circuits))


def _row(run: Run, name: str, circuit: Any, seconds: float) -> Row:
    model, decoder = Matrices.of(circuit), hf.CircuitDecoder(circuit)
    settings = tuned_relay(run, name, model, seconds / 2)
    relay, ours = Entrant(rivals.fault_relay(model, 5, **settings), model), Entrant(decoder)
    lsd = Entrant(rivals.fault_bp_lsd(model), model, most_seconds=seconds / 8)
    batches = race(run, circuit, decoder, [relay, ours, lsd], seconds, run.size(1, 2, 150))
    ratios = np.array(relay.latencies) / batches.seconds_per_shot
    return {
        **settings,
        "shots": len(ratios),
        "Relay-BP fails": sum(relay.failed),
        "we fail": sum(ours.failed),
        "Relay-BP us": 1e6 * np.mean(relay.latencies),
        "our batch us": 1e6 * batches.seconds_per_shot,
        "times as fast": ratios.mean(),
        "+- (95%)": 1.96 * ratios.std() / np.sqrt(len(ratios)),
        "in single calls": np.mean(relay.latencies) / np.mean(ours.latencies),
        "our shots": batches.shots,
        "our failures": batches.failures,
        "BP+LSD shots": len(lsd.failed),
        "BP+LSD fails": sum(lsd.failed),
        "BP+LSD us": 1e6 * np.mean(lsd.latencies),
    }
