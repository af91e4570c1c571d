"""`sample`: shots of any circuit, lost atoms included."""

import os
import secrets
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._circuits.limits import require_small
from .._circuits.loss.route import route_of
from .._circuits.loss.sampler import LossSampler
from .._circuits.models import has_loss
from .._circuits.tags import warn_of_tags
from .._core.bits import joined, unpack
from .._core.inputs import is_stim, true_or_false, whole_number
from .noise import stream_key

_BLOCK_BITS = 1 << 30


class Shots(NamedTuple):
    """A row for each shot.

    Attributes:
        events: A bit for each detector.
        flips: A bit for each observable.
        lost: A bit for each measurement: whether it found its atom lost.

    >>> import hgp_fast as hf
    >>> circuit = hf.memory_circuit(hf.HgpCode(hf.peg(12, 3, 4)), rounds=2, error_rate=1e-3)
    >>> events, flips, lost = hf.sample(circuit, 10)
    >>> events.shape, flips.shape, bool(lost.any())
    ((10, 432), (10, 9), False)
    """

    events: NDArray[Any]
    flips: NDArray[Any]
    lost: NDArray[Any]


def sample(circuit: Any, shots: int, *, seed: int | None = None, bit_packed: bool = False) -> Shots:
    """Exact shots of a `stim.Circuit`, in which `I_ERROR[loss]` loses atoms.

    Args:
        circuit: The circuit. Without loss, stim samples it.
        shots: How many.
        seed: Chooses them. By default they are fresh.
        bit_packed: Give bytes of 8 bits in little bit order, and not bools.

    >>> import hgp_fast as hf
    >>> code = hf.HgpCode(hf.peg(12, 3, 4))
    >>> circuit = hf.memory_circuit(code, rounds=3, error_rate=1e-3, loss_rate=2e-3)
    >>> shots = hf.sample(circuit, 200, seed=1)
    >>> predictions = hf.CircuitDecoder(circuit).predict_batch(shots.events, lost=shots.lost)
    >>> bool((predictions != shots.flips).any(axis=1).mean() < 0.1)
    True
    """
    if not is_stim(circuit, "Circuit"):
        raise TypeError(f"expected a stim.Circuit, got {type(circuit).__name__}")
    shots, bit_packed = (
        whole_number(shots, "shots", 0, 1 << 40),
        true_or_false(bit_packed, "bit_packed"),
    )
    key = secrets.randbits(64) if seed is None else stream_key(whole_number(seed, "seed", 0))
    sizes = circuit.num_detectors, circuit.num_observables, circuit.num_measurements
    warn_of_tags(circuit)
    if not (is_lossy := has_loss(circuit)):
        require_small(circuit)
    widths = [(size + 7) // 8 if bit_packed else size for size in sizes]
    if (needed := shots * sum(widths)) > os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"):
        raise MemoryError(
            f"{shots} shots would take {needed / 2**30:.0f} GB, more than the machine has; "
            "expected fewer at a time, or else simulate"
        )
    arrays = [np.zeros((shots, width), np.uint8 if bit_packed else bool) for width in widths]
    sampler: Any = (
        LossSampler(route_of(circuit), key)
        if is_lossy
        else circuit.compile_detector_sampler(seed=key)
    )
    # In blocks, since stim crashes where it finds no memory.
    block = max(_BLOCK_BITS // (sum(sizes) + 2 * circuit.num_qubits + 1) // 1024, 1) * 1024
    for first in range(0, shots, block):
        count = min(block, shots - first)
        if is_lossy:
            pieces, flips = zip(*sampler.pieces(first, count), strict=True)
            whole = joined(pieces)
            rows: Any = whole.events, np.bitwise_xor.reduce(flips), whole.lost
        else:
            rows = sampler.sample(count, separate_observables=True, bit_packed=True)
        for array, own, size in zip(arrays, rows, sizes, strict=False):
            array[first : first + count] = own if bit_packed else unpack(own, size)
    return Shots(*arrays)
