"""One method on one numbered stream of shots, and the work on a chunk of that stream."""

import hashlib
import json
import pickle
import time
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.bits import unpack
from .._core.inputs import Bits
from .._decoders.product.stages import STAGES
from .experiments.base import Experiment, Trial
from .gap_counts import added, count_gaps
from .stats import Stats, added_by_observable


@dataclass(frozen=True)
class Chunk:
    """The outcome of consecutive shots."""

    shots: int
    failed: NDArray[np.intp]  # positions within the chunk, rising
    halted: NDArray[np.bool_]  # for each failure
    mispredicted: Bits  # for each failure, a packed row of the observables
    decode_seconds: float
    total_seconds: float
    observables: int
    undecided: NDArray[np.intp]  # as `failed`
    gaps: NDArray[np.float64] | None = None  # for each shot

    def added_to(self, stats: Stats, max_failures: int | None) -> Stats:
        """Counts up to the very shot that reaches the limit, so chunk sizes leave no trace."""
        shots, halted = self.shots, self.halted
        if max_failures is not None and stats.failures + len(halted) >= max_failures:
            halted = halted[: max_failures - stats.failures]
            shots = int(self.failed[len(halted) - 1]) + 1
        counts = (
            () if self.gaps is None else count_gaps(self.gaps[:shots], self.failed[: len(halted)])
        )
        # A halt has no answer, so it fails on every observable.
        wrong = unpack(self.mispredicted[: len(halted)], self.observables) | halted[:, None]
        counted = Stats("", 0, halts=len(halted), observable_failures=tuple(wrong.sum(0).tolist()))
        undecided = self.undecided[self.undecided < shots]
        return replace(
            stats,
            undecided=stats.undecided + len(undecided),
            undecided_failures=stats.undecided_failures
            + len(np.intersect1d(undecided, self.failed)),
            observable_failures=added_by_observable(stats, counted),
            gap_counts=added(stats.gap_counts, counts),
            shots=stats.shots + shots,
            halts=stats.halts + int(halted.sum()),
            logical_errors=stats.logical_errors + int((~halted).sum()),
            seconds=stats.seconds + self.decode_seconds * shots / self.shots,
        )


@dataclass(frozen=True, eq=False)
class Task:
    experiment: Experiment
    method: str
    options: dict[str, Any]
    gaps: bool = False
    spelling: dict[str, Any] | None = None  # of the metadata, in rows that a file has already

    @property
    def holds_gil(self) -> bool:
        return any(STAGES[name].holds_gil for name in STAGES.keys() & self.method.split("+"))

    @property
    def no_shots(self) -> Stats:
        return Stats(
            self.method,
            self.experiment.error_rate,
            rounds=self.experiment.rounds,
            observable_failures=(0,) * self.experiment.observables,
        )

    @cached_property
    def metadata(self) -> str:
        """As JSON, all that decides the counts beside the method."""
        return _as_json(self.spelling or self._with_settings(self.experiment.metadata()))

    def _with_settings(self, of_shots: dict[str, Any]) -> dict[str, Any]:
        return {
            **of_shots,
            "p": self.experiment.error_rate,
            "seed": self.experiment.seed,
            **({"gaps": True} if self.gaps else {}),
            "options": self.changed(self.options),
            # When it rises, stored rows stay in their files, and are not added to.
            "revision": self.experiment.revision(self.method.split("+"), self.options),
        }

    @cached_property
    def _identities(self) -> set[str]:
        spellings = filter(None, [self.experiment.metadata(), self.experiment.former_metadata()])
        return {_as_json({**self._with_settings(each), "options": {}}) for each in spellings}

    def changed(self, options: dict[str, Any]) -> dict[str, Any]:
        """Those that are not at their defaults."""
        defaults = json.loads(_as_json(self.experiment.defaults(self.method.split("+"), options)))
        plain = json.loads(_as_json(options))
        return {
            key: value for key, value in plain.items() if value not in (None, defaults.get(key))
        }

    def is_that_of(self, method: str, metadata: Any) -> bool:
        """Whether a row has these shots and these settings, however it spells them."""
        return (
            method == self.method
            and isinstance(metadata, dict)
            and isinstance(metadata.get("options"), dict)
            and _as_json({**metadata, "options": {}}) in self._identities
            and self.changed(metadata["options"]) == self.changed(self.options)
        )

    @cached_property
    def strong_id(self) -> str:
        return strong_id(self.method, json.loads(self.metadata))

    @cached_property
    def pickled(self) -> bytes:
        for name, value in self.options.items():
            try:
                pickle.dumps(value)
            except (pickle.PicklingError, AttributeError, TypeError):
                raise TypeError(
                    f"the option {name} cannot be pickled, so it cannot go to an executor; "
                    f"expected a function at the top level of a module, got {value!r}"
                ) from None
        return pickle.dumps(replace(self))  # a copy, without what is cached

    @cached_property
    def trial(self) -> Trial:
        return self.experiment.start(self.method, self.options)

    def run(self, first_shot: int, shots: int, stop: list[BaseException] | None = None) -> Chunk:
        """It may give up, with an exception, once `stop` has an entry."""
        trial = self.trial
        stop, started = [] if stop is None else stop, time.perf_counter()
        starts = range(0, max(shots, 1), trial.block)
        found = [
            trial.run(first_shot + start, min(trial.block, shots - start), stop, self.gaps)
            for start in starts
        ]
        placed = list(zip(starts, found, strict=True))
        return Chunk(
            shots,
            np.concatenate([start + each.failed for start, each in placed]),
            np.concatenate([~each.converged[each.failed] for each in found]),
            np.vstack([each.mispredicted for each in found]),
            sum(each.seconds for each in found),
            time.perf_counter() - started,
            self.experiment.observables,
            np.concatenate([start + each.undecided for start, each in placed]),
            np.concatenate([each.gaps for each in found]) if self.gaps else None,
        )


def strong_id(method: str, metadata: Any) -> str:
    return hashlib.sha256(f"{method} {_as_json(metadata)}".encode()).hexdigest()


def run_pickled(task: bytes, first_shot: int, shots: int) -> Chunk:
    """Task.run in another process, which keeps its decoder from one chunk to the next."""
    return _unpickled(task).run(first_shot, shots)


@lru_cache(maxsize=2)
def _unpickled(task: bytes) -> Task:
    return pickle.loads(task)


def _as_json(values: Any) -> str:
    return json.dumps(values, sort_keys=True, separators=(",", ":"), default=_plain)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    raise TypeError(
        f"a results file cannot record the option {value!r}, so it could not tell runs apart; "
        "expected numbers and strings, or no out="
    )
