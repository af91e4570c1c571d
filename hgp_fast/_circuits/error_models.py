"""From the text of a detector error model to matrices."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._core.inputs import Rates
from .._model.faults import Faults, parity_matrix
from .dem_text import scan

LIMITS = {"detectors": 1 << 22, "observables": 1 << 16, "faults": 1 << 24, "targets": 1 << 27}
USE_A_WINDOW = "For many rounds in a REPEAT block, pass window="
BRACES = re.compile(rb"\n *(?:repeat(?:\[[^\]\n]*\])? (\d+) \{|\})")


class Block(NamedTuple):
    rates: Rates
    sizes: NDArray[np.int32]
    targets: NDArray[np.int32]
    shift: int

    @property
    def reach(self) -> int:
        """One more than its last detector."""
        return int(self.targets.max(initial=-1)) + 1

    def faults(self, detectors: int, observables: int) -> Faults:
        require_size(self.reach - 1, "detectors")
        assert self.reach <= detectors  # or the matrix would be written out of bounds
        targets, starts = self.targets, np.concatenate([[0], np.cumsum(self.sizes)])
        observed = np.flatnonzero(targets < 0)
        before = np.searchsorted(observed, starts)
        return Faults(
            parity_matrix(targets[targets >= 0], starts - before, detectors),
            parity_matrix(-1 - targets[observed], before, observables),
            self.rates,
        )


class TooLargeError(ValueError):
    """With its loops written out."""


@contextmanager
def advising(remedy: str) -> Iterator[None]:
    """What helps with a model that is too large is known only to the caller."""
    try:
        yield
    except TooLargeError as error:
        raise ValueError(f"{error}. {remedy}") from None


def require_size(count: int, what: str) -> None:
    if count > LIMITS[what]:
        raise (ValueError if what == "observables" else TooLargeError)(
            f"the error model is too large: it has {count} {what} with its repeats written out; "
            f"expected at most {LIMITS[what]}"
        )


class ModelText(NamedTuple):
    """A stim.DetectorErrorModel, in a form that is read and pickled without stim."""

    text: str
    detectors: int
    observables: int

    @classmethod
    def of(cls, dem: Any) -> "ModelText":
        require_size(dem.num_errors, "faults")
        require_size(dem.num_detectors, "detectors")
        require_size(dem.num_observables, "observables")
        return cls(str(dem), dem.num_detectors, dem.num_observables)

    def within_limits(self) -> "ModelText":
        require_size(self.detectors, "detectors")
        return self

    def parsed(self) -> Any:
        import stim

        return stim.DetectorErrorModel(self.text)

    def faults(self) -> Faults:
        """One for each error, in its order."""
        return unrolled(self.encoded()).faults(self.detectors, self.observables)

    def encoded(self) -> bytes:
        return b"\n" + self.text.encode().replace(b"\0", b"")


def read_faults(dem: Any) -> Faults:
    return ModelText.of(dem).faults()


def as_error_model(faults: Faults, declared: bool = True) -> Any:
    """If `declared`, it names the last detector and observable, so that it has them all."""
    columns = (each.T.tolil().rows for each in (faults.detectors, faults.observables))
    lines = [
        " ".join([f"error({rate})", *(f"D{row}" for row in rows), *(f"L{flip}" for flip in flips)])
        for rate, rows, flips in zip(faults.rates.tolist(), *columns, strict=True)
    ]
    sizes = faults.detectors.shape[0], faults.observables.shape[0]
    for name, size in zip(("detector D", "logical_observable L"), sizes, strict=True):
        lines += [f"{name}{size - 1}"] * (declared and size > 0)
    return ModelText("\n".join(lines), *sizes).parsed()


def unrolled(text: bytes) -> Block:
    first, *rest = BRACES.split(text)
    open_blocks = [(1, [Block(*scan(first))])]
    for times, following in zip(rest[::2], rest[1::2], strict=True):
        if times is None:
            times, body = open_blocks.pop()
            open_blocks[-1][1].append(_repeated(_joined(body), times))
        else:
            open_blocks.append((int(times), []))
        open_blocks[-1][1].append(Block(*scan(following)))
    return _joined(open_blocks[0][1])


def _shifted(targets: NDArray[np.int32], shifts: Any) -> NDArray[np.int32]:
    observed = np.flatnonzero(targets < 0)
    shifted = targets + shifts
    shifted[..., observed] = targets[observed]
    return shifted.ravel()


def _joined(blocks: list[Block]) -> Block:
    require_size(sum(len(block.targets) for block in blocks), "targets")
    shift, targets = 0, []
    for block in blocks:
        targets.append(_shifted(block.targets, min(shift, LIMITS["detectors"] + 1)))
        shift += block.shift
    rates, sizes, *_ = zip(*blocks, strict=True)
    return Block(np.concatenate(rates), np.concatenate(sizes), np.concatenate(targets), shift)


def _repeated(block: Block, times: int) -> Block:
    if not len(block.rates):
        return block._replace(shift=block.shift * times)
    require_size(len(block.rates) * times, "faults")
    require_size(len(block.targets) * times, "targets")
    beyond = LIMITS["detectors"] + 1
    shifts = np.minimum(np.arange(times) * min(block.shift, beyond), beyond).astype(np.int32)
    targets = _shifted(block.targets, shifts[:, None])
    return Block(
        np.tile(block.rates, times), np.tile(block.sizes, times), targets, block.shift * times
    )
