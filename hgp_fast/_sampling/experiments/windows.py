"""An experiment on faults that is sampled and decoded as a stream."""

import hashlib
import re
import time
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from ..._circuits import models
from ..._circuits.error_models import BRACES, advising
from ..._circuits.loops import unflattened_text, with_few_repeats
from ..._circuits.periodic import PeriodicModel
from ..._circuits.text import exact_text
from ..._core.bits import pack, unpack
from ..._core.inputs import Bits
from ..._decoders.faults.circuit_decoder import CircuitDecoder
from ..._decoders.faults.settings import (
    CHECKED_REVISION,
    DEFAULT_METHOD,
    REVIEW_REVISION,
    SHOTS_PER_PIECE,
)
from ..._decoders.faults.windows import SHORTENS_LOOPS, Sliding, refuse_window, require_at_most_half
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
                merged(each.block.faults(each.block.reach, model.model.observables)),
                stream_key(key, at),
            )
            for at, each in enumerate(model.segments)
        ]

    def pieces(self, first_shot: int, shots: int) -> Iterator[tuple[Bits, int, Bits]]:
        segments, left = self._model.segments, self._model.model.detectors
        # The events that later faults may still change.
        width = max(each.block.reach + each.block.shift for each in segments)
        ahead = np.zeros((shots, width), np.uint8)
        for (_, times, block, _), noise in zip(segments, self._noises, strict=True):
            for turn in range(times):
                # Each repeat draws from a far-off stretch of its sampler's shots.
                flips, events = noise.sample(first_shot + (stream_key(self._key, turn) >> 2), shots)
                ahead[:, : block.reach] ^= unpack(events, block.reach)
                count = min(block.shift, left)
                yield pack(ahead[:, :count]), count, flips
                ahead[:, : width - count] = ahead[:, count:]
                ahead[:, width - count :] = 0
                left -= count
        last = np.pad(ahead[:, :left], ((0, 0), (0, max(left - width, 0))))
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

    def decode_with_gaps(self, seen: _Arrivals, stop: list[BaseException]) -> Any:
        events, counts, flips = zip(*seen.pieces, strict=True)
        seen.flips ^= np.bitwise_xor.reduce(flips)
        rows, started = pack(np.hstack(list(map(unpack, events, counts)))), time.thread_time()
        answers = self._decoder._predictor.predict(rows, gaps=True, stop=stop)[:3]
        seen.decoding += time.thread_time() - started
        return answers

    def decoding_seconds(self, seen: _Arrivals, spent: float) -> float:
        return seen.decoding

    def observe(self, firings: Firings) -> NoReturn:
        refuse_window("estimate needs")


class Wrapper(OnFaults):
    """The circuit of another experiment, which is never written out as that one's faults."""

    def __init__(self, whole: FaultExperiment, sliding: Sliding | None) -> None:
        self._whole, self._sliding = whole, sliding
        self.error_rate, self.seed, self.rounds = whole.error_rate, whole.seed, whole.rounds
        self._decoders: dict[str, CircuitDecoder] = {}

    @abstractmethod
    def _decoders_model(self) -> Any: ...

    def _decoder(self, method: str, options: dict[str, Any]) -> CircuitDecoder:
        if (key := repr([method, options])) not in self._decoders:
            model = self._decoders_model()
            self._decoders[key] = CircuitDecoder._of_model(model, method, self._sliding, **options)
        return self._decoders[key]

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
        if (
            isinstance(self._whole, Given)
            and not self._decoder("+".join(stages), options)._is_regular
        ):
            return CHECKED_REVISION
        return REVIEW_REVISION

    def require_gaps(self) -> None:
        if self._sliding:
            self._decoder(DEFAULT_METHOD, {})._refuse_windows("gaps")

    def site_means(self) -> NoReturn:
        refuse_window("estimate needs")

    def light_logicals(self) -> NoReturn:
        refuse_window("estimate needs")


class Windowed(Wrapper):
    longest_chunk_seconds = 30  # Its shots may be long at any noise.

    @cached_property
    def _model(self) -> PeriodicModel:
        with advising(SHORTENS_LOOPS):
            return PeriodicModel(unflattened_text(self._whole.source))

    def _decoders_model(self) -> Any:
        return self._model.model

    @cached_property
    def _is_exclusive(self) -> bool:
        return models.has_exclusive_cases(with_few_repeats(self._whole.source))

    @cached_property
    def _digests(self) -> tuple[str, str]:
        short = self._model.shortened([min(times, 2) for times in self._model.times])
        structure, priors = digests(merged(short.faults()))
        if self._is_exclusive:
            priors = hashlib.sha256(exact_text(self._whole.source).encode()).hexdigest()[:32]
        return structure, priors

    def notes(self, options: dict[str, Any]) -> list[str]:
        return [*super().notes(options), *["sampled by stim"] * self._is_exclusive]

    def _identity(self) -> dict[str, Any]:
        text = self._model.model.text
        priors = text + exact_text(self._whole.source) * self._is_exclusive
        texts = {"circuit": re.sub(r"(error(\[.*?\])?)\(.*?\)", "", text), "priors": priors}
        hashes = {
            key: hashlib.sha256(each.encode()).hexdigest()[:32] for key, each in texts.items()
        }
        return {**hashes, "detectors": self._model.model.detectors}

    def former_metadata(self) -> dict[str, Any] | None:
        """Its hashes were those of the model with two repeats of its longest loop."""
        loops = BRACES.findall(self._model.model.encoded())
        if (
            not isinstance(self._whole, Given)
            or len(loops) != len(self._model.segments) - 1
            or len(loops) > 2
        ):
            return None
        return self.metadata() | dict(zip(("circuit", "priors"), self._digests, strict=True))

    def check(self, method: str, options: dict[str, Any]) -> None:
        super().check(method, options)
        if self._is_exclusive and self._model.model.detectors > _MAX_STIM_DETECTORS:
            raise ValueError(
                f"the circuit has {self._model.model.detectors} detectors and cases that exclude "
                f"each other, so stim must sample each shot whole; expected at most "
                f"{_MAX_STIM_DETECTORS}"
            )

    def start(self, method: str, options: dict[str, Any]) -> Trial:
        decoder, segments = self._decoder(method, options), self._model.segments
        require_at_most_half(max(each.block.rates.max(initial=0) for each in segments))
        longest = max(self._model.times[1::2], default=0)
        key = stream_key(*self._digests, longest, self.seed)
        if self._is_exclusive:
            return _StreamTrial(StimNoise(self._whole.source, key), decoder)
        return _StreamTrial(_PeriodicNoise(self._model, key), decoder)
