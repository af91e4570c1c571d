"""How often the intervals of `reliable` estimates hold the truth, exact or sampled."""

import math
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
import stim

import hgp_fast as hf

from .css_codes import bicycle, cornucopia
from .harness import Row, Run, timed
from .logical_circuits import logical_circuit
from .models import own_circuit, qldpc_circuit, quits_circuit

_SHORT_SECONDS = 1.5  # for a run that is cut short, over those of one with precision=1


class Case(NamedTuple):
    kind: str
    name: str
    estimate: Callable[..., hf.Estimate]
    truth: Callable[[], tuple[float, int | None]]  # the rate, and if sampled its failures


def coverage(run: Run) -> None:
    """How often `reliable` intervals hold the truth: uneven priors, codes and circuits."""
    rng = np.random.default_rng(run.seed)
    cases = [
        *_uneven(rng, run.size(1, 2, 18)),
        *list(_descents(run))[: run.size(0, 0, None)],
        *list(_ldpc_circuits(run))[: run.size(0, 0, None)],
    ]
    cases = [each for each in cases if run.choices.selects(f"{each.kind}: {each.name}")]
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


def _ldpc_circuits(run: Run) -> Iterator[Case]:
    """Most fail near 1e-5, which `estimate` does not sample and sampling reaches in minutes."""
    gates = [[("S", 0)], [("S_DAG", 0)]]
    small: dict[str, Callable[[], Any]] = {
        "225 qubits, 1 round": lambda: own_circuit(12, 1, 0.0006),
        "225 qubits, 2 rounds, si1000": lambda: own_circuit(12, 2, 0.0003, noise="si1000"),
        "(5,6) seed, 1 round": lambda: own_circuit(12, 1, 0.0003, (5, 6)),
        "qldpc's, 4 rounds": lambda: qldpc_circuit(16, 4, 0.0007),
        "quits', 4 rounds": lambda: quits_circuit(16, 4, 0.0002),
        "bicycle 72, 6 rounds": lambda: _of_layers(bicycle(6, 6), 6, 0.0008),
        "bicycle 108, 3 rounds": lambda: _of_layers(bicycle(9, 6), 3, 0.0022),
        "Cornucopia 252, 2 rounds": lambda: _of_layers(cornucopia(252), 2, 0.0005, "no_idle"),
        "S gates on 100 qubits": lambda: logical_circuit(hf.peg(8, 3, 4, seed=1), gates, 4e-5, "X"),
        "(5,6) seed, less noise": lambda: own_circuit(12, 1, 2e-5, (5, 6)),
        "S gates, less noise": lambda: logical_circuit(hf.peg(8, 3, 4, seed=1), gates, 1e-6, "X"),
    }
    large: dict[str, Callable[[], Any]] = {
        "225 qubits, 6 rounds": lambda: own_circuit(12, 6, 0.0005),
        "400 qubits, 4 rounds, si1000": lambda: own_circuit(16, 4, 0.0003, noise="si1000"),
        "400 qubits, 4 rounds, staggered": lambda: own_circuit(16, 4, 0.0009, schedule="staggered"),
        "625 qubits, 3 rounds, no_idle": lambda: own_circuit(20, 3, 0.002, noise="no_idle"),
        "qldpc's, 24 rounds": lambda: qldpc_circuit(16, 24, 0.0004),
        "quits', 24 rounds": lambda: quits_circuit(16, 24, 0.00012),
    }
    for name, build in (small | large).items():
        circuit = cache(build)
        truth = cache(partial(_sampled_circuit, run, circuit))
        whole = cache(partial(_timed_estimate, circuit))
        yield Case("LDPC circuits", name, partial(_whole, whole), truth)
        if name in list(small)[:-1:2]:
            job = partial(_cut_short, circuit)
            yield Case("LDPC circuits", f"{name}, cut short", partial(job, whole), truth)


def _of_layers(
    built: tuple[hf.CssCode, Any], rounds: int, rate: float, noise: str = "circuit"
) -> Any:
    code, layers = built
    return hf.memory_circuit(code, rounds=rounds, error_rate=rate, noise=noise, schedule=layers)


def _timed_estimate(circuit: Callable[[], Any], seed: int) -> tuple[hf.Estimate, float]:
    return timed(partial(hf.estimate, circuit(), precision=1, seed=seed))


def _whole(whole: Callable[[int], tuple[hf.Estimate, float]], seed: int) -> hf.Estimate:
    return whole(seed)[0]


def _cut_short(
    circuit: Callable[[], Any], whole: Callable[[int], tuple[hf.Estimate, float]], seed: int
) -> hf.Estimate:
    """On other shots, at a precision that it has no time for."""
    seconds = _SHORT_SECONDS * whole(seed)[1]
    return hf.estimate(circuit(), precision=0.02, seconds=seconds, seed=seed + 2)


def _sampled_circuit(run: Run, circuit: Callable[[], Any]) -> tuple[float, int]:
    return _sampled(run, circuit(), {}, 50)


def _sampled(run: Run, subject: Any, settings: Row, failures: int) -> tuple[float, int]:
    stats = hf.simulate(subject, max_failures=failures, seed=run.seed + 1, **settings)
    return stats.failure_rate, stats.failures
