"""Refuse a circuit that is too large, before stim sets out to build its error model."""

import re
from typing import Any

import numpy as np

from .error_models import LIMITS, TooLargeError, require_size
from .text import Instruction, lines_of, rewritten

MAX_CIRCUIT_TARGETS = 1 << 25
_PROBE_SHOTS, _PROBE_FAULTS = 64, 32
_LONG_REACH = 64  # detectors of one fault, on average. Ordinary circuits have fewer than 10.


def require_small(circuit: Any) -> None:
    targets = sum(times * max(line.count(" "), 1) for line, times in lines_of(circuit))
    if targets > MAX_CIRCUIT_TARGETS:
        raise TooLargeError(
            f"the circuit is too large: it has {targets} targets with its repeats written out; "
            f"expected at most {MAX_CIRCUIT_TARGETS}"
        )
    require_size(circuit.num_observables, "observables")
    require_size(circuit.num_detectors, "detectors")
    if targets * circuit.num_detectors > LIMITS["targets"] and circuit.num_detectors > _LONG_REACH:
        reach = _mean_reach(circuit)
        if reach > _LONG_REACH and reach * targets > LIMITS["targets"]:
            raise ValueError(
                f"the circuit's error model would be too large: a fault fires some {reach:.0f} "
                "detectors, or they are not deterministic; expected detectors that compare a "
                "result with the one before, or qubits that are reset"
            )


def _mean_reach(circuit: Any) -> float:
    """Roughly, the detectors that one fault fires: by sampling a few on the measured qubits."""
    rate = min(_PROBE_FAULTS / max(circuit.num_measurements, 1), 0.1)

    def probed(step: Instruction) -> list[Instruction] | None:
        if not step.name.startswith("M") or step.name == "MPAD":
            return None
        qubits = " ".join(re.findall(r"\d+", step.targets))
        return [Instruction("DEPOLARIZE1", "", [rate], qubits), step]

    sampler = rewritten(circuit.without_noise(), probed).compile_detector_sampler(seed=0)
    events = np.bitwise_count(sampler.sample(_PROBE_SHOTS, bit_packed=True)).sum()
    return float(events) / (_PROBE_SHOTS * _PROBE_FAULTS)
