"""One method on one numbered stream of shots, and the work on a chunk of that stream."""

import hashlib
import json
import pickle
import time
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._codes.hgp import HgpCode
from .._decoder import Decoder
from .._stages import STAGES
from .noise import Noise
from .stats import Stats

# Raise this when a change alters any correction or the stream of errors. Stored rows then stay in
# their files, and are not added to.
REVISION = 1
# Shots are handled in blocks that stay in the processor's cache.
_BLOCK_BYTES = 1 << 18


@dataclass(frozen=True)
class Chunk:
    """The outcome of consecutive shots."""

    shots: int
    failed: NDArray[np.intp]  # positions within the chunk, rising
    halted: NDArray[np.bool_]  # for each failure
    decode_seconds: float
    total_seconds: float

    def added_to(self, stats: Stats, max_failures: int | None) -> Stats:
        """Counts up to the very shot that reaches the limit, so chunk sizes leave no trace."""
        shots, halted = self.shots, self.halted
        if max_failures is not None and stats.failures + len(halted) >= max_failures:
            halted = halted[: max_failures - stats.failures]
            shots = int(self.failed[len(halted) - 1]) + 1
        return replace(
            stats,
            shots=stats.shots + shots,
            halts=stats.halts + int(halted.sum()),
            logical_errors=stats.logical_errors + int((~halted).sum()),
            seconds=stats.seconds + self.decode_seconds * shots / self.shots,
        )


@dataclass(frozen=True, eq=False)
class Task:
    code: HgpCode
    method: str
    error_rate: float
    error_type: str
    seed: int
    options: dict[str, Any]

    @property
    def holds_gil(self) -> bool:
        return any(STAGES[name].holds_gil for name in self.method.split("+"))

    @cached_property
    def metadata(self) -> str:
        """As JSON, all that decides the counts beside the method."""
        values = {
            "code": self.code._digest()[:32],
            "n": self.code.n,
            "k": self.code.k,
            "p": self.error_rate,
            "error_type": self.error_type,
            "seed": self.seed,
            "options": self.options,
            "revision": REVISION,
        }
        return json.dumps(values, sort_keys=True, separators=(",", ":"), default=_plain)

    @cached_property
    def strong_id(self) -> str:
        return hashlib.sha256(f"{self.method} {self.metadata}".encode()).hexdigest()

    @cached_property
    def pickled(self) -> bytes:
        return pickle.dumps([getattr(self, field.name) for field in fields(self)])

    @cached_property
    def decoder(self) -> Decoder:
        settings = {"error_rate": self.error_rate, "error_type": self.error_type, **self.options}
        return Decoder(self.code, self.method, **settings)

    @cached_property
    def noise(self) -> Noise:
        return Noise(self.code, self.error_type, self.error_rate, self.seed)

    def run(self, first_shot: int, shots: int) -> Chunk:
        decoder, noise = self.decoder, self.noise
        block = min(max(8 * _BLOCK_BYTES // noise.num_qubits, 1), 4096)
        converged, flipped = np.empty((2, shots), dtype=bool)
        decode_seconds, started = 0.0, time.perf_counter()
        # No numpy arithmetic in this loop: its 512-bit vectors slow some processors' clocks.
        for start in range(0, shots, block):
            part = slice(start, start + block)
            errors, syndromes = noise.sample(first_shot + start, min(block, shots - start))
            decode_seconds -= time.thread_time()
            corrections, converged[part] = decoder.decode_batch(
                syndromes, bit_packed_shots=True, bit_packed_corrections=True, return_converged=True
            )
            decode_seconds += time.thread_time()
            flipped[part] = noise.flips_logical(errors, corrections)
        failed = np.flatnonzero(~converged | flipped)
        total_seconds = time.perf_counter() - started
        return Chunk(shots, failed, ~converged[failed], decode_seconds, total_seconds)


def run_pickled(task: bytes, first_shot: int, shots: int) -> Chunk:
    """Task.run in another process, which keeps its decoder from one chunk to the next."""
    return _unpickled(task).run(first_shot, shots)


@lru_cache(maxsize=2)
def _unpickled(task: bytes) -> Task:
    return Task(*pickle.loads(task))


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(
        f"a results file cannot record the option {value!r}, so it could not tell runs apart; "
        "expected numbers and strings, or no out="
    )
