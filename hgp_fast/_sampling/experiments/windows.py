"""An experiment on faults that is sampled and decoded as a stream."""

import hashlib
import time
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..._circuits import models
from ..._circuits.periodic import PeriodicModel, unflattened_text, with_few_repeats
from ..._circuits.text import exact_text
from ..._core.bits import pack, unpack
from ..._core.inputs import Bits
from ..._decoders.faults.circuit_decoder import CircuitDecoder
from ..._decoders.faults.settings import REVIEW_REVISION, SHOTS_PER_PIECE
from ..._decoders.faults.windows import Sliding, refuse_window, require_at_most_half
from ..._model.faults import merged
from ..noise import stream_key
from .base import Firings, Flags, Trial
from .circuits import FaultExperiment, FaultNoise, Given, OnFaults, StimNoise, digests

# Of a circuit that stim must sample, which it does for a whole shot at a time.
_MAX_STIM_DETECTORS = 1 << 23
_STIM_BITS = 1 << 31


@dataclass
class _Arrivals:
    """Shots that are sampled while they are decoded."""

    pieces: Iterator[tuple[Bits, int, Bits]]  # packed events, their number, and packed flips
    flips: Bits
    decoding: float = 0.0  # seconds


class _PeriodicNoise:
    def __init__(self, model: PeriodicModel, key: int) -> None:
        self._model, self._key = model, key
        self._noises = [
            FaultNoise(
                merged(block.faults(block.reach, model.model.observables)), stream_key(key, at)
            )
            for at, block in enumerate(model.blocks)
        ]

    def pieces(self, first_shot: int, shots: int) -> Iterator[tuple[Bits, int, Bits]]:
        blocks, left = self._model.blocks, self._model.model.detectors
        # The events that later faults may still change.
        ahead = np.zeros((shots, max(block.reach + block.shift for block in blocks)), np.uint8)
        for block, noise, times in zip(
            blocks, self._noises, (1, self._model.times, 1), strict=True
        ):
            for turn in range(times):
                # Each repeat draws from a far-off stretch of its sampler's shots.
                flips, events = noise.sample(first_shot + (stream_key(self._key, turn) >> 2), shots)
                ahead[:, : block.reach] ^= unpack(events, block.reach)
                count = min(block.shift, left)
                yield pack(ahead[:, :count]), count, flips
                ahead[:, : ahead.shape[1] - count] = ahead[:, count:]
                ahead[:, ahead.shape[1] - count :] = 0
                left -= count
        last = np.pad(ahead[:, :left], ((0, 0), (0, max(left - ahead.shape[1], 0))))
        yield pack(last), left, np.zeros_like(flips)


class _StreamTrial(Trial):
    def __init__(self, noise: _PeriodicNoise | StimNoise, decoder: CircuitDecoder) -> None:
        self._noise, self._decoder, self.block = noise, decoder, SHOTS_PER_PIECE
        if isinstance(noise, StimNoise):
            self.block = min(self.block, _STIM_BITS // (decoder.num_detectors + 1))

    def sample(self, first_shot: int, shots: int) -> tuple[Bits, _Arrivals]:
        truth = np.zeros((shots, (self._decoder.num_observables + 7) // 8), dtype=np.uint8)
        if isinstance(self._noise, _PeriodicNoise):
            return truth, _Arrivals(self._noise.pieces(first_shot, shots), truth)
        flips, events = self._noise.sample(first_shot, shots)
        return truth, _Arrivals(iter([(events, self._decoder.num_detectors, flips)]), truth)

    def decode(self, seen: _Arrivals, stop: list[BaseException]) -> tuple[Bits, Flags]:
        stream = self._decoder.stream(len(seen.flips))
        for events, count, flips in seen.pieces:
            seen.flips ^= flips
            started = time.thread_time()
            if count:
                stream._push_packed(events, count, stop)
            seen.decoding += time.thread_time() - started
            if stop:
                raise stop[0]
        return pack(stream.finish()), np.asarray(stream.converged)

    def decoding_seconds(self, seen: _Arrivals, spent: float) -> float:
        return seen.decoding

    def observe(self, firings: Firings) -> NoReturn:
        refuse_window("estimate needs")


class Wrapper(OnFaults):
    """The circuit of another experiment, which is never written out as that one's faults."""

    def __init__(self, whole: FaultExperiment, sliding: Sliding | None) -> None:
        self._whole, self._sliding = whole, sliding
        self.error_rate, self.seed, self.rounds = whole.error_rate, whole.seed, whole.rounds

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self._whole, self._sliding)

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """The metadata of a circuit that the caller gave."""

    def title(self) -> str:
        if not isinstance(self._whole, Given):
            return self._whole.title()
        source = self._whole.source
        return f"{source.num_detectors} detectors, {source.num_observables} observables"

    def metadata(self) -> dict[str, Any]:
        if isinstance(self._whole, Given):
            own = self._identity() | ({"rounds": self.rounds} if self.rounds else {})
        else:
            own = self._whole.metadata()
        if self._sliding:
            own["window"], own["commit"], given = self._sliding
            if given is not None:
                own["detector_rounds"] = hashlib.sha256(repr(given).encode()).hexdigest()[:32]
        return own

    def notes(self, options: dict[str, Any]) -> list[str]:
        text = "windows of {0.window} rounds that commit {0.commit}"
        return [text.format(self._sliding)] if self._sliding else []

    def revision(self, stages: list[str], options: dict[str, Any]) -> int:
        return REVIEW_REVISION

    def require_gaps(self) -> None:
        refuse_window("gaps need")

    def site_means(self) -> NoReturn:
        refuse_window("estimate needs")

    def light_logicals(self) -> NoReturn:
        refuse_window("estimate needs")


class Windowed(Wrapper):
    longest_chunk_seconds = 30  # Its shots may be long at any noise.

    @cached_property
    def _model(self) -> PeriodicModel:
        return PeriodicModel(unflattened_text(self._whole.source))

    @cached_property
    def _is_exclusive(self) -> bool:
        return models.has_exclusive_cases(with_few_repeats(self._whole.source))

    @cached_property
    def _digests(self) -> tuple[str, str]:
        structure, priors = digests(merged(self._model.shortened(2).faults()))
        if self._is_exclusive:
            priors = hashlib.sha256(exact_text(self._whole.source).encode()).hexdigest()[:32]
        return structure, priors

    def notes(self, options: dict[str, Any]) -> list[str]:
        return [*super().notes(options), *["sampled by stim"] * self._is_exclusive]

    def _identity(self) -> dict[str, Any]:
        circuit, priors = self._digests
        return {"circuit": circuit, "priors": priors, "detectors": self._model.model.detectors}

    def check(self, method: str, options: dict[str, Any]) -> None:
        super().check(method, options)
        if self._is_exclusive and self._model.model.detectors > _MAX_STIM_DETECTORS:
            raise ValueError(
                f"the circuit has {self._model.model.detectors} detectors and cases that exclude "
                f"each other, so stim must sample each shot whole; expected at most "
                f"{_MAX_STIM_DETECTORS}"
            )

    def start(self, method: str, options: dict[str, Any]) -> Trial:
        decoder = CircuitDecoder._of_model(self._model.model, method, self._sliding, **options)
        require_at_most_half(max(block.rates.max(initial=0) for block in self._model.blocks))
        key = stream_key(*self._digests, self._model.times, self.seed)
        if self._is_exclusive:
            return _StreamTrial(StimNoise(self._whole.source, key), decoder)
        return _StreamTrial(_PeriodicNoise(self._model, key), decoder)
