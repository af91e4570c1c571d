"""A circuit with loss, written out as steps. What loss does to each instruction is decided here."""

from collections.abc import Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._core.inputs import Rates, is_stim
from ..._kernels.common.loss import Kind
from ..._model.faults import parity_matrix
from ..limits import require_small
from .gates import PAULIS, code_of, images_of

_COLLAPSING = {"M": Kind.MEASURE, "R": Kind.RESET, "MR": Kind.MEASURE_RESET}
_IDLE = {"TICK", "QUBIT_COORDS", "SHIFT_COORDS", "I", "II", "I_ERROR", "II_ERROR"}
RECORDING = Kind.MEASURE, Kind.MEASURE_RESET, Kind.PAD, Kind.HERALDED, Kind.CHECK


class Step(NamedTuple):
    """See the struct in _kernels/common/loss.pyx. A step's rate is the sum of its `chances`."""

    name: str
    kind: Kind
    code: int
    targets: NDArray[np.int32]
    chances: Rates | None = None


class Program:
    def __init__(self, circuit: Any) -> None:
        require_small(circuit)
        self.qubits, self.records = circuit.num_qubits, 0
        self.steps: list[Step] = []
        detectors: list[list[int]] = []
        observables: list[list[int]] = [[] for _ in range(circuit.num_observables)]
        for item in _unrolled(list(_read(circuit))):
            if isinstance(item, Step):
                self.steps.append(item)
                self.records += len(item.targets) * (item.kind in RECORDING)
                continue
            observable, backs = item
            if -min(backs, default=0) > self.records:
                raise ValueError("a detector or an observable looks back before the first result")
            if observable is None:
                detectors.append([])
            (detectors[-1] if observable is None else observables[observable]).extend(
                self.records + back for back in backs
            )
        # [detector or observable, record]
        self.detectors, self.observables = map(self._parities, (detectors, observables))
        self.sites = sum(len(step.targets) for step in self.steps if step.kind == Kind.LOSS)

    def _parities(self, lists: list[list[int]]) -> sp.csr_matrix:
        records = np.array([record for each in lists for record in each], dtype=np.int32)
        return parity_matrix(records, np.cumsum([0, *map(len, lists)]), self.records).T


class _Repeat(NamedTuple):
    times: int
    items: list[Any]


def _unrolled(items: list[Any]) -> Iterator[Any]:
    for item in items:
        if isinstance(item, _Repeat):
            for _ in range(item.times):
                yield from _unrolled(item.items)
        else:
            yield item


def _read(circuit: Any) -> Iterator[Any]:
    for line in circuit:
        if is_stim(line, "CircuitRepeatBlock"):
            yield _Repeat(line.repeat_count, list(_read(line.body_copy())))
        elif line.name in ("DETECTOR", "OBSERVABLE_INCLUDE"):
            if not all(each.is_measurement_record_target for each in line.targets_copy()):
                raise _undefined(f"{line.name} with Pauli targets")
            observable = None if line.name == "DETECTOR" else int(line.gate_args_copy()[0])
            yield observable, [each.value for each in line.targets_copy()]
        elif line.name not in _IDLE or (line.tag == "loss" and line.name.endswith("ERROR")):
            yield _step(line)


def _step(line: Any) -> Step:
    import stim

    name, numbers, given = line.name, line.gate_args_copy(), line.targets_copy()
    targets, gate = np.array([each.value for each in given], dtype=np.int32), stim.gate_data(name)
    if name in ("E", "ELSE_CORRELATED_ERROR"):
        pairs = np.array(
            [(each.value, PAULIS[each.pauli_type]) for each in given], np.int32
        ).ravel()
        return Step(
            name,
            Kind.CORRELATED if name == "E" else Kind.ELSE_CORRELATED,
            0,
            pairs,
            _channel(I=numbers[0]),
        )
    if not all(each.is_qubit_target for each in given):
        raise _undefined(name if gate.takes_pauli_targets else f"{name} with a classical control")
    if name == "I_ERROR" and len(numbers) == 1:
        return Step(name, Kind.LOSS, 0, targets, _channel(I=numbers[0]))
    if name == "HERALDED_ERASE" and line.tag == "loss_check":
        if numbers[0]:
            raise _undefined(f"{name}[loss_check] with a probability other than 0")
        return Step(name, Kind.CHECK, 0, targets)
    stem, basis = (name[:-1], name[-1]) if name[-1] in "XY" else (name, "Z")
    if stem in _COLLAPSING or name == "MPAD":
        kind = _COLLAPSING.get(stem, Kind.PAD)
        return Step(name, kind, PAULIS[basis], targets, _channel(I=numbers[0]) if numbers else None)
    if name in PAULIS:
        return Step(name, Kind.PAULI, PAULIS[name], targets)
    if gate.is_unitary and (gate.is_single_qubit_gate or gate.is_two_qubit_gate):
        images = sum(image << 4 * at for at, image in enumerate(images_of(name)))
        return Step(name, Kind.GATE_2 if gate.is_two_qubit_gate else Kind.GATE_1, images, targets)
    kind = (
        Kind.HERALDED
        if name.startswith("HERALDED")
        else Kind.NOISE_2
        if name[-1] == "2"
        else Kind.NOISE_1
    )
    paulis = list(map("".join, product("IXYZ", repeat=1 + (kind == Kind.NOISE_2))))[
        kind != Kind.HERALDED :
    ]
    if name in ("X_ERROR", "Y_ERROR", "Z_ERROR"):
        paulis = [name[0]]
    elif name.startswith(("DEPOLARIZE", "HERALDED_ERASE")):
        numbers = [numbers[0] / len(paulis)] * len(paulis)
    elif "PAULI_CHANNEL" not in name:
        raise _undefined(
            f"{name}[loss] with {len(numbers)} numbers" if line.tag == "loss" else name
        )
    return Step(name, kind, 0, targets, _channel(**dict(zip(paulis, numbers, strict=True))))


def _undefined(what: str) -> ValueError:
    return ValueError(
        f"{what} has no defined meaning with lost atoms; expected I_ERROR[loss](p), "
        "HERALDED_ERASE[loss_check](0), Pauli noise, gates on one or two qubits, and resets and "
        "measurements of one"
    )


def _channel(**rates: float) -> Rates:
    chances = np.zeros(16)
    chances[list(map(code_of, rates))] = list(rates.values())
    return chances
