"""What each gate's tableau says about skipping it.

A Pauli is a number with X in its low bit and Z in the next, and two more bits for a second qubit.
"""

from functools import cache
from typing import Any

PAULIS = {"I": 0, "X": 1, "Z": 2, "Y": 3}
MINUS = 4  # marks the sign of a Pauli on one qubit


def code_of(letters: str) -> int:
    return sum(PAULIS[letter] << 2 * at for at, letter in enumerate(letters))


def unsigned(string: Any) -> int:
    """Of a stim.PauliString."""
    return code_of(str(string)[1:].replace("_", "I"))


def string_of(pauli: int, qubits: int) -> Any:
    import stim

    return stim.PauliString("".join("IXZY"[pauli >> 2 * at & 3] for at in range(qubits)))


@cache
def tableau_of(name: str) -> Any:
    import stim

    return stim.gate_data(name).tableau


@cache
def images_of(name: str) -> tuple[int, ...]:
    """What the gate makes of X and Z on each of its qubits, up to their signs."""
    tableau = tableau_of(name)
    qubits = len(tableau)
    return tuple(unsigned(tableau(string_of(1 << bit, qubits))) for bit in range(2 * qubits))


@cache
def signed_images(name: str) -> tuple[int, ...]:
    """For a gate on one qubit: what it makes of each Pauli, with or without MINUS."""
    images = [tableau_of(name)(string_of(pauli, 1)) for pauli in range(4)]
    positive = [unsigned(each) + MINUS * (each.sign == -1) for each in images]
    return (*positive, *(each ^ MINUS for each in positive))


@cache
def axes_of(name: str) -> tuple[int, ...]:
    """For each qubit of a gate on two, the Pauli that commutes with the gate; or 0."""
    return tuple(
        next((pauli for pauli in (1, 2, 3) if _commutes(name, pauli << shift)), 0)
        for shift in (0, 2)
    )


def _commutes(name: str, pauli: int) -> bool:
    return bool(tableau_of(name)(string_of(pauli, 2)) == string_of(pauli, 2))


@cache
def is_controlled(name: str) -> bool:
    """Whether the gate does nothing while either qubit is in the +1 eigenstate of its axis."""
    for side, axis in enumerate(axes_of(name)):
        own = string_of(axis << 2 * side, 2)
        partners = (string_of(pauli << 2 - 2 * side, 2) for pauli in (1, 2))
        if not axis or any(tableau_of(name)(each) not in (each, each * own) for each in partners):
            return False
    return True
