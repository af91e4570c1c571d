"""Move the constants of hgp_fast/_decoders/faults/constants.csv, one at a time."""

from typing import Any
from unittest.mock import patch

import hgp_fast as hf
from hgp_fast._decoders.faults.settings import CONSTANTS

from .harness import Row, Run, processor_timed
from .models import own_circuit, stim_shots

# Other shots than those that any part reports.
_TUNING_TURN = 1 << 40
_FACTORS = 2 / 3, 3 / 2


def tune(run: Run) -> None:
    """Failures and time with each `--constant` a third lower and a half higher."""
    starts = tuple(run.choices.use("--constant") or ["ensemble.legs"])
    for start in starts:
        if not any(name.startswith(start) for name in CONSTANTS):
            raise ValueError(f"no constant starts with {start!r}; see constants.csv")
    names = [name for name in CONSTANTS if name.startswith(starts)]
    rows: list[Row] = []
    circuits = run.circuits(lambda: {"225 qubits": own_circuit(run.size(8, 12, 12), 3, 0.005)})
    for label, circuit in circuits.items():
        shots = stim_shots(circuit, run.seed, _TUNING_TURN, run.size(8, 500, 20_000))
        usual, seconds = _decode(circuit, *shots)
        for name, factor in run.each((name, each) for name in names for each in _FACTORS):
            moved = {
                kind: round(factor * value, None if isinstance(value, int) else 3)
                for kind, value in CONSTANTS[name].items()
            }
            with patch.dict(CONSTANTS, {name: moved}):
                failed, spent = _decode(circuit, *shots)
            rows.append(
                {
                    "circuit": label,
                    "constant": name,
                    "value": moved["value"],
                    "usual failures": int(usual.sum()),
                    "mended": int((usual & ~failed).sum()),
                    "broken": int((failed & ~usual).sum()),
                    "time over usual": spent / seconds,
                }
            )
            run.table("Each change", rows, show=len(rows) == 2 * len(names) * len(circuits))


def _decode(circuit: Any, events: Any, flips: Any) -> tuple[Any, float]:
    decoder = hf.CircuitDecoder(circuit)
    found, seconds = processor_timed(
        lambda: decoder.predict_batch(events, bit_packed_shots=True, bit_packed_predictions=True)
    )
    return (found != flips).any(axis=1), seconds
