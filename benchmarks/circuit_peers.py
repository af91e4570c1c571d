"""Noisy syndromes: logical error rate against time, for every decoder on the same shots."""

from typing import Any

import hgp_fast as hf

from . import rivals
from .harness import Run, rate_cells
from .models import Matrices, own_circuit
from .peers import latency_row, plot_race
from .race import Entrant, race
from .relay_tuning import tuned_relay


def against_all(run: Run) -> None:
    """Logical error rate and latency on a circuit, against Relay-BP, ldpc and Tesseract."""
    bits, rounds, seconds = run.size(8, 8, 12), run.size(1, 2, 2), run.seconds(0, 0.3, 180)

    def own() -> dict[str, Any]:
        name = f"{bits}-bit seed, {rounds} rounds"
        return {f"{name}, p = {p:g}": own_circuit(bits, rounds, p) for p in run.rates(0.004)}

    for number, (name, circuit) in enumerate(run.circuits(own).items(), 1):
        entrants = _entrants(run, name, circuit, seconds)
        ours = entrants["default"].decoder
        batches = race(run, circuit, ours, list(entrants.values()), seconds, 1)
        results = [each.stats(label) for label, each in entrants.items()]
        rows = [latency_row(each, entrants[each.method].latencies) for each in results]
        for row in rows:
            row["we fail there"] = sum(entrants["default"].failed[: row["shots"]])
        rows.append(
            {
                "decoder": batches.method,
                **rate_cells(batches),
                "mean us": 1e6 * batches.seconds_per_shot,
            }
        )
        run.table(f"Single calls: {name}", rows)
        run.figure(plot_race(results, f"Circuit noise: {name}, single calls"), str(number))


def _entrants(run: Run, name: str, circuit: Any, seconds: float) -> dict[str, Entrant]:
    """The slowest drop out at twice the time of the first."""
    one, both = Matrices.of(circuit), Matrices.of(circuit, both_bases=True)
    tuned = tuned_relay(run, name, one, seconds / 3)
    tuned_on_both = tuned_relay(run, f"{name}, both bases", both, seconds / 2)
    peers = {
        "Relay-BP, best of 5": (rivals.fault_relay(one, 5, **tuned), one),
        "Relay-BP, best of 1": (rivals.fault_relay(one, 1, **tuned), one),
        "Relay-BP, both bases": (rivals.fault_relay(both, 5, **tuned_on_both), both),
        "BP+OSD-CS7": (rivals.fault_bp_osd(one), one),
        "BP+LSD": (rivals.fault_bp_lsd(one), one),
        "Tesseract": (rivals.Tesseract(one.as_dem()), one),
    }
    return {label: Entrant(*peer, 2 * seconds) for label, peer in peers.items()} | {
        method: Entrant(hf.CircuitDecoder(circuit, method)) for method in ("default", "bp+repair")
    }
