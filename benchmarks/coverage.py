"""How often the intervals of `reliable` estimates hold the truth, exact or sampled."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import stim

import hgp_fast as hf

from .harness import Row, Run

_TRUTH_FAILURES = 50
# Bits of a (3,4) seed and its random seed, rounds and p. At these rates `estimate` goes along
# lines, and sampling still takes only minutes.
_ALONG_LINES = [
    (12, 1, 6, 0.0006),
    (12, 2, 6, 0.0007),
    (16, 1, 4, 0.001),
    (16, 2, 4, 0.0009),
    (16, 5, 4, 0.0011),
    (16, 7, 5, 0.001),
    (20, 1, 3, 0.0012),
    (20, 2, 3, 0.0013),
    (20, 3, 3, 0.0014),
    (20, 1, 6, 0.0012),
    (24, 1, 2, 0.0013),
]


class Case(NamedTuple):
    kind: str
    name: str
    estimate: Callable[..., hf.Estimate]
    truth: Callable[[], tuple[float, int | None]]  # the rate, and if sampled its failures


def coverage(run: Run) -> None:
    """How often `reliable` intervals hold the truth: uneven priors, circuits, and along lines."""
    rng = np.random.default_rng(run.seed)
    cases = [
        *_uneven(rng, run.size(1, 2, 18)),
        *list(_descents(run))[: run.size(0, 0, None)],
        *list(_along_lines(run))[: run.size(0, 0, None)],
    ]
    rows: list[Row] = []
    for case in run.each(cases):
        found = case.estimate(seed=run.seed)
        (low, high), (truth, failures) = found.interval, case.truth()
        way = "lines" if found.along_lines else "sampling" if found.sampled else "splitting"
        rows.append(
            {
                "kind": case.kind,
                "case": case.name,
                "by": way,
                "truth": truth,
                "its failures": failures,
                "estimate": found.failure_rate,
                "95% low": low,
                "95% high": high,
                "over truth": found.failure_rate / truth,
                "reliable": found.reliable,
                "misses by": max(low / truth, truth / high, 1),
            }
        )
        run.table("Each case", rows, show=len(rows) == len(cases))
    run.table("Coverage", [_count(kind, rows) for kind in dict.fromkeys(r["kind"] for r in rows)])


def _count(kind: str, rows: list[Row]) -> Row:
    own = [row for row in rows if row["kind"] == kind]
    misses = [row["misses by"] for row in own if row["reliable"]]
    return {
        "kind": kind,
        "cases": len(own),
        "reliable": len(misses),
        "hold the truth": misses.count(1),
        "worst miss": max(misses, default=None),
    }


def _uneven(rng: np.random.Generator, count: int) -> Iterator[Case]:
    """Repetition codes side by side, with priors over many decades. Every error is decoded."""
    for _ in range(count):
        lengths = rng.integers(3, 7, 3)
        chains = [10 ** -rng.uniform(2.5, rng.choice([5, 9, 14]), each) for each in lengths]
        lines, first = [], 0
        for observable, chain in enumerate(chains):
            for at, rate in enumerate(chain.tolist()):
                rows = [f"D{first + row}" for row in (at - 1, at) if 0 <= row < len(chain) - 1]
                lines.append(f"error({rate}) {' '.join(rows)}" + f" L{observable}" * (at == 0))
            first += len(chain) - 1
        dem = stim.DetectorErrorModel("\n".join(lines))
        name = "chains of " + ", ".join(map(str, lengths))
        yield Case(
            "uneven priors", name, partial(hf.estimate, dem, precision=0.3), partial(_exact, dem)
        )


def _exact(dem: Any) -> tuple[float, None]:
    errors = (np.arange(1 << dem.num_errors)[:, None] >> np.arange(dem.num_errors) & 1).astype(bool)
    events, flips, _ = dem.compile_sampler().sample(len(errors), recorded_errors_to_replay=errors)
    failed = (hf.CircuitDecoder(dem).predict_batch(events) != flips).any(axis=1)
    rates = np.array([error.args_copy()[0] for error in dem])
    return math.fsum(np.where(errors[failed], rates, 1 - rates).prod(axis=1)), None


def _descents(run: Run) -> Iterator[Case]:
    small = hf.HgpCode(hf.peg(12, 3, 4, seed=1))
    surface = hf.HgpCode(np.eye(4, 5, dtype=int) + np.eye(4, 5, 1, dtype=int))
    uneven = stim.Circuit.generated(
        "surface_code:rotated_memory_z",
        distance=5,
        rounds=3,
        after_clifford_depolarization=1e-5,
        before_measure_flip_probability=0.01,
        before_round_data_depolarization=0.001,
    )
    cases: dict[str, tuple[Any, dict[str, Any]]] = {
        "225 qubits, independent": (small, {"error_rate": 0.002}),
        "225 qubits, depolarizing": (small, {"error_rate": 0.005, "noise": "depolarizing"}),
        "225 qubits, erasure": (small, {"error_rate": 0.07, "noise": "erasure"}),
        "225 qubits, phenomenological": (
            small,
            {"error_rate": 0.002, "noise": "phenomenological", "rounds": 2},
        ),
        "surface code, circuit": (surface, {"error_rate": 0.0004, "noise": "circuit", "rounds": 3}),
        "surface code, poor measurements": (uneven, {}),
    }
    for name, (subject, settings) in cases.items():
        job = partial(hf.estimate, subject, precision=0.3, **settings)
        yield Case("codes and circuits", name, job, partial(_sampled, run, subject, settings, 400))


def _along_lines(run: Run) -> Iterator[Case]:
    for bits, seed, rounds, rate in _ALONG_LINES:
        code = hf.HgpCode(hf.peg(bits, 3, 4, seed=seed))
        settings: dict[str, Any] = {"error_rate": rate, "noise": "circuit", "rounds": rounds}
        name = f"peg({bits}, 3, 4, seed={seed}), {rounds} rounds, p = {rate:g}"
        job = partial(hf.estimate, code, precision=1, **settings)
        yield Case(
            "along lines", name, job, partial(_sampled, run, code, settings, _TRUTH_FAILURES)
        )


def _sampled(run: Run, subject: Any, settings: Row, failures: int) -> tuple[float, int]:
    stats = hf.simulate(subject, max_failures=failures, seed=run.seed + 1, **settings)
    return stats.failure_rate, stats.failures
