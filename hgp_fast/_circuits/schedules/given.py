"""Layers of gates that a user brings, and all that can be wrong with them."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ..._codes.css import CssCode
from .timetable import Gates, Indices, Layer, ancillas_of, gates_of, meeting_gates

_FORM = '[[("X", check, qubit), ...], ...]'


def load_layers(path: Path) -> Any:
    try:
        layers = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not JSON ({error}); expected a list of layers") from None
    if not isinstance(layers, list):
        raise ValueError(f'{path} holds no list; expected layers, as [[["X", check, qubit], ...]]')
    return layers


def checked_layers(code: CssCode, layers: Any) -> list[Layer]:
    """Checks, qubits and layers count from 0."""
    gates, ancillas = gates_of(code), ancillas_of(code)
    names = {
        ancilla: f"{kind} check {check}"
        for kind, own in ancillas.items()
        for check, ancilla in enumerate(own.tolist())
    }
    pairs = zip(gates.ancillas.tolist(), gates.qubits.tolist(), strict=True)
    numbers = {pair: number for number, pair in enumerate(pairs)}
    times = np.full(len(numbers), -1)
    for time, layer in enumerate(_listed(layers, "schedule", TypeError)):
        busy: dict[int, tuple[int, int]] = {}
        for pair in _pairs(code, ancillas, layer, time):
            gate = f"the gate of {names[pair[0]]} on qubit {pair[1]} in layer {time}"
            if pair not in numbers:
                raise ValueError(f"{gate} is extra; expected only the qubits of that check")
            if (earlier := times[numbers[pair]]) >= 0:
                raise ValueError(f"{gate} repeats one in layer {earlier}; expected it once")
            if other := busy.get(pair[0]) or busy.get(pair[1]):
                raise ValueError(
                    f"{gate} and that of {names[other[0]]} on qubit {other[1]} are two gates on "
                    f"one {'ancilla' if other[0] == pair[0] else 'qubit'}; expected one in a layer"
                )
            times[numbers[pair]], busy[pair[0]], busy[pair[1]] = time, pair, pair
    for missing in np.flatnonzero(times < 0)[:1]:
        ancilla = int(gates.ancillas[missing])
        free = set(range(len(layers))) - set(times[gates.ancillas == ancilla].tolist())
        where = f", and layer {min(free)} has no gate of that check" if free else ""
        raise ValueError(
            f"the gate of {names[ancilla]} on qubit {gates.qubits[missing]} is missing from all "
            f"{len(layers)} layers{where}; expected one for each qubit of each check"
        )
    _require_commuting(gates, times, names)
    return gates.in_layers(times)


def _listed(value: Any, name: str, error: type[Exception] = ValueError) -> Any:
    if not (isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)):
        raise error(f"{name} must be a list, as in {_FORM}; got {value!r:.60}")
    return value


def _pairs(
    code: CssCode, ancillas: dict[str, Indices], layer: Any, time: int
) -> Iterator[tuple[int, int]]:
    """(ancilla, data qubit)"""
    sizes = {kind: len(own) for kind, own in ancillas.items()}
    for gate in _listed(layer, f"layer {time}"):
        kind, *numbers = [*_listed(gate, f"each gate of layer {time}")] or [None]
        are_whole = all(type(each) is int or isinstance(each, np.integer) for each in numbers)
        if not (isinstance(kind, str) and kind in sizes and len(numbers) == 2 and are_whole):
            raise ValueError(
                f'layer {time} has the gate {gate!r:.60}; expected "X" or "Z", and two whole '
                "numbers: a check and a qubit"
            )
        check, qubit = map(int, numbers)
        if not (0 <= check < sizes[kind] and 0 <= qubit < code.n):
            raise ValueError(
                f"the gate of {kind} check {check} on qubit {qubit} in layer {time} is extra; "
                f"expected a check below {sizes[kind]} and a qubit below {code.n}, from 0"
            )
        yield int(ancillas[kind][check]), qubit


def _require_commuting(gates: Gates, times: Indices, names: dict[int, str]) -> None:
    """An X check must come before a Z check on an even number of their qubits."""
    x, z = meeting_gates(gates)
    pairs = np.stack([gates.ancillas[x], gates.ancillas[z]], axis=1)
    found, counts = np.unique(pairs[times[x] < times[z]], axis=0, return_counts=True)
    for odd in found[counts % 2 == 1][:1]:
        shared = (pairs == odd).all(axis=1)
        listed = ", ".join(
            f"on qubit {gates.qubits[a]} in layers {times[a]} and {times[b]}"
            for a, b in sorted(zip(x[shared], z[shared], strict=True))[:8]
        )
        raise ValueError(
            f"{names[odd[0]]} and {names[odd[1]]} do not commute in this order: they act {listed}; "
            "expected the X check to be first on an even number of qubits"
        )
