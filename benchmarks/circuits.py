"""Noisy syndromes: our failures and times beside the yardstick's, on one basis and one thread."""

from functools import partial
from typing import Any

from . import rivals
from .harness import Row, Run, decode_packed, seconds_of, timed_answers
from .models import OneBasis, own_circuit, qldpc_circuit, quits_circuit, unpack

OURS = ["default", "bp+repair"]
BATCH = 1024  # sinter's largest
_TURN = 10


def speed(run: Run) -> None:
    """Times and failures beside Relay-BP's and BP+LSD's, on the same shots."""
    _compare(run, run.circuits(lambda: _own(run)), run.size(0, 2, 240))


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
    _compare(run, circuits, run.size(0, 0.5, 180))


def _own(run: Run) -> dict[str, Any]:
    bits, rounds = run.size(8, 12, 16), run.size(2, 3, 6)
    return {f"{bits}-bit seed, p = {p:g}": own_circuit(bits, rounds, p) for p in run.rates(0.002)}


def _compare(run: Run, circuits: dict[str, Any], seconds: float) -> None:
    rows = []
    for name, circuit in run.each(circuits.items()):
        rows.append({"circuit": name, **_take_turns(run, OneBasis.of(circuit, run.seed), seconds)})
        run.table("Against Relay-BP, best of 5", rows, show=len(rows) == len(circuits))


def _take_turns(run: Run, model: OneBasis, budget: float) -> Row:
    """All decode the same few shots in each turn. Now and then we also decode a fresh batch."""
    ours = {method: model.decoder(method) for method in OURS}
    singles = {
        "Relay-5": rivals.fault_relay(model.faults, 5),
        "BP+LSD": rivals.fault_bp_lsd(model.faults),
        "loop": ours["default"],
    }
    failures, spent = dict.fromkeys(singles, 0), dict.fromkeys([*singles, *ours], 0.0)
    decoded, shots, batches = dict.fromkeys(spent, 0), 0, 0
    turn, batch = run.size(1, 2, _TURN), run.size(8, BATCH, BATCH)
    while spent["Relay-5"] <= budget or shots < run.size(1, 2, 150):
        errors, packed = model.sample(shots, turn)
        for label, decoder in singles.items():
            if label == "BP+LSD" and spent[label] > budget:
                continue  # On dense seeds it can take half a minute a shot.
            decoded[label] += turn
            answers, latencies = timed_answers(decoder, unpack(packed, model.checks.shape[0]))
            failures[label] += int(model.failed(errors, answers).sum())
            spent[label] += sum(latencies)
        shots += turn
        if spent["default"] <= spent["Relay-5"] / 8:
            syndromes = model.sample(batches * batch, batch)[1]
            for method, decoder in ours.items():
                spent[method] += seconds_of(partial(decode_packed, decoder, syndromes))
                decoded[method] += batch
            batches += 1
    micros = {key: 1e6 * spent[key] / decoded[key] for key in spent}
    failures["default"] = failures.pop("loop")
    return {
        "shots": shots,
        "BP+LSD shots": decoded["BP+LSD"],
        **{f"{label} fails": count for label, count in failures.items()},
        **{f"{label} us": value for label, value in micros.items()},
        **{f"{label} ratio": micros["Relay-5"] / micros[label] for label in (*ours, "loop")},
    }
