"""What campaigns, workers and results files know of a noise."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ..._codes.hgp import HgpCode
from ..._product.stages import STAGES, option_names, parse_method

Flags = NDArray[np.bool_]
# Shots are handled in blocks that stay in the processor's cache.
_BLOCK_BYTES = 1 << 18


class Trial(Protocol):
    """A decoder at work on an experiment's shots. Threads may share one."""

    block: int  # shots to handle at a time

    def sample(self, first_shot: int, shots: int) -> tuple[Any, Any]:
        """The truth, and what the decoder may see."""

    def decode(self, seen: Any, stop: list[BaseException]) -> tuple[Any, Flags]:
        """The answers, and where they converged. It may give up once `stop` has an entry."""

    def judge(self, truth: Any, answers: Any) -> Flags:
        """Where the answers are logically wrong."""


class Experiment(ABC):
    """An endless, numbered sequence of shots. It pickles, and is cheap until it is started."""

    error_rate: float
    seed: int
    rounds: int | None = None
    least_chunk = 1  # fewer shots than this would waste the decoder's lanes

    @abstractmethod
    def title(self) -> str: ...

    @abstractmethod
    def metadata(self) -> dict[str, Any]:
        """All that decides the shots, but for the rate and the seed."""

    @abstractmethod
    def stages(self, method: Any) -> list[str]: ...

    @abstractmethod
    def option_names(self, stages: list[str]) -> list[str]: ...

    @abstractmethod
    def revision(self, stages: list[str], options: dict[str, Any]) -> int:
        """That of the last change to the shots, or to the corrections of these stages."""

    @abstractmethod
    def check(self, method: str, options: dict[str, Any]) -> None:
        """Raise for a bad setting now, not hours into the run."""

    @abstractmethod
    def start(self, method: str, options: dict[str, Any]) -> Trial: ...


class CodeExperiment(Experiment):
    """One with perfect syndromes, on the product kernels."""

    code: HgpCode

    def stages(self, method: Any) -> list[str]:
        return parse_method(method, self.code._product("Z"))

    def option_names(self, stages: list[str]) -> list[str]:
        return option_names(stages)

    def revision(self, stages: list[str], options: dict[str, Any]) -> int:
        return max(STAGES[name].revision(options) for name in stages)


def code_metadata(code: HgpCode) -> dict[str, Any]:
    return {"code": code._digest()[:32], "n": code.n, "k": code.k}


def block_for(code: HgpCode) -> int:
    return min(max(8 * _BLOCK_BYTES // code.n, 1), 4096)
