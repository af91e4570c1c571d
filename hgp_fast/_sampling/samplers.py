"""Numbered shots of a circuit, packed: whole, or piece by piece."""

from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np

from .._circuits.periodic import PeriodicModel
from .._core.bits import Piece, bit_matrix, pack, unpack
from .._core.inputs import Bits
from .._kernels.common.sampling import UnevenSampler
from .._model.faults import Faults, merged, usual_effect
from .noise import stream_key

_SAMPLED_BYTES = 1 << 19
_STIM_BLOCK = 256


class Sampler(Protocol):
    """`LossSampler` is one too."""

    def pieces(self, first_shot: int, shots: int) -> Iterator[tuple[Piece, Bits]]:
        """Each with what it adds to the flips of the observables."""


class FaultSampler:
    """The faults of a model, each drawn by itself. stim's samplers vary with the machine."""

    def __init__(self, faults: Faults, distinct: Faults, key: int) -> None:
        """`distinct` are those faults, merged."""
        self._sampler, self._count = UnevenSampler(distinct.rates, key), faults.detectors.shape[0]
        self._matrices = [bit_matrix(each) for each in (distinct.detectors, distinct.observables)]
        self._usual = list(map(pack, usual_effect(faults)))

    def pieces(self, first_shot: int, shots: int) -> Iterator[tuple[Piece, Bits]]:
        events, flips = (np.tile(each, (shots, 1)) for each in self._usual)
        width = self._matrices[0].row_bytes
        step = _SAMPLED_BYTES // (width + 1) + 1
        for start in range(0, shots, step):
            errors = np.zeros((min(step, shots - start), width), dtype=np.uint8)
            self._sampler.sample(first_shot + start, errors)
            for rows, matrix in zip((events, flips), self._matrices, strict=True):
                rows[start : start + step] ^= matrix.multiply(errors)
        yield Piece(events, self._count), flips

    def effects(self, starts: Any, faults: Any) -> list[Bits]:
        """The events and the flips of shots with these lists of the merged faults."""
        pairs = zip(self._matrices, self._usual, strict=True)
        return [matrix.add_up(starts, faults) ^ usual for matrix, usual in pairs]


class PeriodicSampler:
    """As `FaultSampler`, with a piece for each repeat of a loop."""

    def __init__(self, model: PeriodicModel, key: int) -> None:
        self._model, self._key, self._samplers = model, key, []
        for at, block in enumerate(model.blocks):
            faults = block.faults(block.reach, model.model.observables)
            self._samplers.append(FaultSampler(faults, merged(faults), stream_key(key, at)))

    def pieces(self, first_shot: int, shots: int) -> Iterator[tuple[Piece, Bits]]:
        segments, left = self._model.segments, self._model.model.detectors
        # The events that later faults may still change.
        width = max(each.reach + each.shift for each in self._model.blocks)
        ahead = np.zeros((shots, width), np.uint8)
        for segment, sampler in zip(segments, self._samplers, strict=True):
            for turn in range(segment.times):
                # Each repeat draws from a far-off stretch of its sampler's shots.
                offset = stream_key(self._key, turn) >> 2
                [(own, flips)] = sampler.pieces(first_shot + offset, shots)
                ahead[:, : own.detectors] ^= unpack(own.events, own.detectors)
                count = min(segment.shift, left)
                yield Piece(pack(ahead[:, :count]), count), flips
                ahead[:, : width - count] = ahead[:, count:]
                ahead[:, width - count :] = 0
                left -= count
        last = np.pad(ahead[:, :left], ((0, 0), (0, max(left - width, 0))))
        yield Piece(pack(last), left), np.zeros_like(flips)


class StimSampler:
    """For channels whose cases exclude each other. Each block of shots has its own seed."""

    def __init__(self, circuit: Any, key: int) -> None:
        self._circuit, self._key = circuit, key

    def pieces(self, first_shot: int, shots: int) -> Iterator[tuple[Piece, Bits]]:
        first, skipped = divmod(first_shot, _STIM_BLOCK)
        blocks = [
            self._circuit.compile_detector_sampler(seed=stream_key(self._key, block)).sample(
                _STIM_BLOCK, separate_observables=True, bit_packed=True
            )
            for block in range(first, (first_shot + shots - 1) // _STIM_BLOCK + 1)
        ]
        events, flips = (np.vstack(each)[skipped:][:shots] for each in zip(*blocks, strict=True))
        yield Piece(events, self._circuit.num_detectors), flips
