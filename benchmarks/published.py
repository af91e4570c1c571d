"""Rates that others have published, beside ours on the same experiments."""

from collections import Counter
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import stim
from scipy.stats.contingency import relative_risk

import hgp_fast as hf

from .choices import warn
from .css_codes import cornucopia
from .harness import Row, Run, processor_timed, rate_cells
from .internals import error_bars, new_figure
from .models import at_rate, stim_shots

# Of arXiv:2608.02773, by qubits and p: the failures and shots of both memories together. They are
# in figures/logical_error_rates/data/cornucopia_xz_average_rates.csv of ZhideLu/Cornucopia_code.
_CORNUCOPIA = {
    252: {
        0.001: (261, 100_000),
        0.0015: (1249, 100_000),
        0.002: (4283, 100_000),
        0.0025: (2385, 20_000),
        0.003: (5212, 20_000),
        0.004: (121, 200),
    },
    576: {
        0.001: (12, 1_000_000),
        0.0015: (51, 400_000),
        0.002: (123, 100_000),
        0.0025: (72, 4000),
        0.003: (207, 2000),
        0.004: (128, 200),
    },
    1044: {
        0.0015: (6, 4_000_000),
        0.00175: (30, 2_000_000),
        0.002: (74, 500_000),
        0.0025: (32, 4000),
        0.003: (212, 2000),
        0.004: (175, 200),
    },
}
_ROUNDS = 6
_QUICK_RATES = {252: [0.001, 0.002, 0.003], 576: [0.003, 0.004], 1044: [0.004]}
_PACKED: dict[str, Any] = {"bit_packed_shots": True, "bit_packed_predictions": True}
_BASES = {"both bases": True, "one basis": False}


class _Other(NamedTuple):
    circuit: str  # a file's name, for --circuit
    p: float
    result: tuple[int, int] | float  # failures and shots, or else a rate
    source: str

    @property
    def rate(self) -> float:
        return self.result[0] / self.result[1] if isinstance(self.result, tuple) else self.result


_MITTEN = "Telescoping, on its own schedule; read off Fig. 2 of arXiv:2607.28795"
_NVIDIA = "TCBP+JOBS, on a GPU; nv_qldpc_noise_learning_user_guide.rst of NVIDIA/cudaq-qec"
_GARI = "GARI, 24 together; data/final of astra-decoders/gari-nms"
_OTHERS = [
    _Other("mitten200", 0.002, 1.4e-6, _MITTEN),
    _Other("mitten200", 0.005, 1.8e-2, _MITTEN),
    _Other("bb144_si1000", 0.002, (80, 2_002_944), _NVIDIA),
    _Other("bb144_si1000", 0.003, (200, 102_400), _NVIDIA),
    _Other("bb144_si1000", 0.004, (231, 4096), _NVIDIA),
    _Other("bb144_both", 0.001, 9.0e-8, _GARI),
    _Other("bb144_both", 0.003, (100, 1_441_792), _GARI),
]


def published(run: Run) -> None:
    """The Cornucopia paper's points rerun, and other published rates beside given circuits."""
    given, known = run.choices.use("--circuit"), sorted({each.circuit for each in _OTHERS})
    for name in sorted(given.keys() - known):
        warn(f"no published rate for {name}; expected one of {', '.join(known)}")
    rows: list[Row] = []
    curves: dict[tuple[str, str], list[hf.Stats]] = {}
    for name, theirs, memories in _cornucopias(run):
        ours = {label: _ours(run, memories, theirs.error_rate, label) for label in _BASES}
        counts = theirs.failures, theirs.shots
        source = "Relay-BP with fallbacks, on one basis; arXiv:2608.02773"
        rows += _rows(_Other(name, theirs.error_rate, counts, source), ours)
        run.table("Against published rates", rows, show=False)
        for label, each in {"published": theirs, **ours}.items():
            curves.setdefault((name, label), []).append(each)
    for other in run.each(each for each in _OTHERS if _selected(run, each.circuit, each.p)):
        ours = {}
        if other.circuit in given:
            circuit = at_rate(given[other.circuit], other.p)
            circuit = _depolarized(circuit) if other.source == _MITTEN else circuit
            ours["both bases"] = _ours(run, [circuit], other.p, "both bases")
        rows += _rows(other, ours)
        run.table("Against published rates", rows, show=False)
    run.table("Against published rates", rows, show=bool(rows))
    if curves:
        run.figure(_plot(curves))


def _selected(run: Run, name: str, rate: float) -> bool:
    return run.choices.selects(f"{name}@{rate:g}")


def _cornucopias(run: Run) -> Iterator[tuple[str, hf.Stats, list[Any]]]:
    """With the paper's layers and noise, in both memories."""
    rates = run.size({252: [0.001]}, _QUICK_RATES, {n: list(_CORNUCOPIA[n]) for n in _CORNUCOPIA})
    for qubits, rate in run.each((n, p) for n in rates for p in rates[n]):
        (code, layers), (failures, shots) = cornucopia(qubits), _CORNUCOPIA[qubits][rate]
        name = f"Cornucopia [[{code.n},{code.k}]]"
        if _selected(run, name, rate):
            build = partial(hf.memory_circuit, code, noise="no_idle", schedule=layers)
            memories = [build(rounds=_ROUNDS, error_rate=rate, basis=each) for each in "ZX"]
            yield name, hf.Stats("published", rate, shots, 0, failures), memories


def _ours(run: Run, memories: list[Any], rate: float, label: str) -> hf.Stats:
    """Equally many of stim's shots of each memory, until 100 have failed or the time is up."""
    decoders = [hf.CircuitDecoder(each, both_bases=_BASES[label]) for each in memories]
    total, turn, size, seconds = Counter[str](), 0, 32, 0.0
    while not turn or (total["failures"] < 100 and seconds < run.seconds(0, 8, 120)):
        before = seconds
        for circuit, decoder in zip(memories, decoders, strict=True):
            events, flips = stim_shots(circuit, run.seed, turn, size)
            found, spent = processor_timed(partial(decoder.predict_batch, events, **_PACKED))
            total.update(shots=size, failures=int((found != flips).any(axis=1).sum()))
            turn, seconds = turn + 1, seconds + spent
        size = min(2 * size, 4096) if seconds - before < 1 else size
    return hf.Stats(label, rate, total["shots"], 0, total["failures"], seconds)


def _depolarized(circuit: Any) -> Any:
    """The mitten paper depolarizes resets and measurements, which flips two thirds as many."""
    changed = stim.Circuit()
    for step in circuit.flattened():
        is_flip = (
            step.name in ("X_ERROR", "Z_ERROR") or stim.gate_data(step.name).produces_measurements
        )
        numbers = [each * (2 / 3 if is_flip else 1) for each in step.gate_args_copy()]
        changed.append(stim.CircuitInstruction(step.name, step.targets_copy(), numbers))
    return changed


def _rows(theirs: _Other, ours: dict[str, hf.Stats]) -> list[Row]:
    head = {"circuit": theirs.circuit, "p": theirs.p, "published": theirs.rate}
    counts = "{:,} of {:,}".format(*theirs.result) if isinstance(theirs.result, tuple) else ""
    tail = {"its failures": counts, "its decoder and source": theirs.source}
    return [
        {
            **head,
            "we take": label,
            **rate_cells(each),
            **_ratio_cells(theirs, each),
            "ms": 1e3 * each.seconds_per_shot,
            **tail,
        }
        for label, each in ours.items()
    ] or [head | tail]


def _ratio_cells(theirs: _Other, ours: hf.Stats) -> Row:
    ratio = low = high = None
    if ours.failures:
        ratio = theirs.rate / ours.failure_rate
        if isinstance(theirs.result, tuple):
            risk = relative_risk(*theirs.result, ours.failures, ours.shots)
            low, high = risk.confidence_interval()
    return {"theirs over ours": ratio, "its 95% low": low, "its 95% high": high}


def _plot(curves: dict[tuple[str, str], list[hf.Stats]]) -> Any:
    figure, names = new_figure(), list(dict.fromkeys(name for name, _ in curves))
    axes, styles = figure.subplots(), {"published": "s:", "one basis": "^--", "both bases": "o-"}
    for (name, label), points in curves.items():
        seen = [each for each in points if each.failures]
        place = [each.error_rate for each in seen], [each.failure_rate for each in seen]
        colour = f"C{names.index(name)}"
        axes.errorbar(*place, error_bars(seen), fmt=styles[label], color=colour, markersize=4)
    for label, style in styles.items():
        axes.plot(
            [], [], style, color="grey", label=label if label == "published" else f"we, {label}"
        )
    for number, name in enumerate(names):
        axes.plot([], [], color=f"C{number}", label=name)
    axes.set(xscale="log", yscale="log", xlabel="p", ylabel=f"Failures a shot of {_ROUNDS} rounds")
    axes.legend(fontsize=8)
    return figure
