"""A circuit with loss, written out as steps. What loss does to each instruction is decided here."""

from collections.abc import Iterable, Iterator
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from ..._core.inputs import Rates, is_stim
from ..._kernels.common.loss import Kind
from ..._model.faults import mod_2, parity_matrix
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


class Mark(NamedTuple):
    """So many of each lie before some point. A line is a detector, or a part of an observable."""

    steps: int
    records: int
    sites: int
    lines: int


class Program:
    """`parts` are circuits with their repeats, which together make the circuit."""

    def __init__(self, circuit: Any, parts: Iterable[tuple[Any, int]] | None = None) -> None:
        require_small(circuit)
        self.qubits, self.records, self.sites = circuit.num_qubits, 0, 0
        self.steps: list[Step] = []
        self.marks = [Mark(0, 0, 0, 0)]  # and then one after each repeat of each part
        lines: list[list[int]] = []
        observable_of: list[int] = []
        for body, times in parts or [(circuit, 1)]:
            items = list(_read(body))
            for _ in range(times):
                for item in _unrolled(items):
                    if isinstance(item, Step):
                        self.steps.append(item)
                        self.records += len(item.targets) * (item.kind in RECORDING)
                        self.sites += len(item.targets) * (item.kind == Kind.LOSS)
                    else:
                        observable_of.append(item[0])
                        lines.append([self.records + back for back in item[1]])
                self.marks.append(Mark(len(self.steps), self.records, self.sites, len(lines)))
        records = np.array([record for each in lines for record in each], dtype=np.int32)
        if (records < 0).any():
            raise ValueError("a detector or an observable looks back before the first result")
        self._lines = parity_matrix(records, np.cumsum([0, *map(len, lines)]), self.records).T
        self._observable_of, self._observables = (
            np.array(observable_of, int),
            circuit.num_observables,
        )
        self.detectors, self.observables = self.parities(slice(None))

    def parities(self, span: slice) -> tuple[sp.csr_matrix, sp.csr_matrix]:
        """[detector, record] and [observable, record], of these lines."""
        lines, observable_of = self._lines[span], self._observable_of[span]
        [included] = np.nonzero(observable_of >= 0)
        entries = np.ones(len(included), np.uint8), (observable_of[included], included)
        owners = sp.csr_matrix(entries, (self._observables, len(observable_of)))
        return lines[observable_of < 0], mod_2(owners @ lines)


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
            observable = -1 if line.name == "DETECTOR" else int(line.gate_args_copy()[0])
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
