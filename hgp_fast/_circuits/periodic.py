"""An error model as loops and what stands between them, read without writing the repeats out."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .error_models import BRACES, Block, ModelText, unrolled

MAX_DETECTORS = 1 << 50
_MOST_SPELLED_OUT = 32  # repeats of a loop, for the sake of a longer one within it
_ERROR_LINE = re.compile(r"^ *error.*\n?", re.M)


class Segment(NamedTuple):
    """Of one repeat. Its detectors count from its own start."""

    times: int
    shift: int
    reach: int  # One more than the last detector that it names, in an error or otherwise.
    errors: int  # roughly
    looked_back_over: int = 0  # So many of its repeats may be, by detectors of a circuit.


class Loops:
    """Every second segment is a loop over detectors. The first and the last are not."""

    segments: list[Segment]

    @property
    def times(self) -> list[int]:
        return [each.times for each in self.segments]

    def starts(self, times: list[int]) -> list[int]:
        """The first detector of each segment, with so many repeats of each; and the end."""
        starts = [0]
        for segment, own in zip(self.segments, times, strict=True):
            starts.append(starts[-1] + own * segment.shift)
        return starts

    def reaches(self, times: list[int]) -> list[int]:
        """One more than the last detector that is named before each segment, and by all."""
        reaches = [0]
        for segment, stop in zip(self.segments, self.starts(times)[1:], strict=True):
            own = segment.reach and stop - segment.shift + segment.reach
            reaches.append(max(reaches[-1], own))
        return reaches


class PeriodicModel(Loops):
    def __init__(self, model: ModelText) -> None:
        self.model, self.segments, self._texts, plain = model, [], list[bytes](), b""
        self.blocks: list[Block] = []
        for text, times in _outer_blocks(model.encoded()):
            if not times:
                plain += text
            elif (loop := _segment(text, times))[0].shift and loop[0].reach:
                self._add(*_segment(plain, 1))
                self._add(*loop)
                plain = b""
            else:
                plain += _repeat_block(text, times)
        self._add(*_segment(plain, 1))
        require_countable(max(model.detectors, self.starts(self.times)[-1]))

    def _add(self, segment: Segment, block: Block, text: bytes) -> None:
        self.segments.append(segment)
        self.blocks.append(block)
        self._texts.append(text)

    def shortened(self, times: list[int]) -> ModelText:
        pieces = (
            _repeat_block(text, own) if at % 2 else text
            for at, (text, own) in enumerate(zip(self._texts, times, strict=True))
        )
        text, detectors = b"".join(pieces).decode(), self.reaches(times)[-1]
        return self.model._replace(text=text, detectors=detectors).within_limits()


def require_countable(detectors: int) -> None:
    if detectors > MAX_DETECTORS:
        raise ValueError(f"the model is too large: expected at most {MAX_DETECTORS} detectors")


def _segment(text: bytes, times: int) -> tuple[Segment, Block, bytes]:
    block = unrolled(text)
    reach = max(block.reach, _declared(text.decode()).num_detectors)
    return Segment(times, block.shift, reach, len(block.rates)), block, text


def _repeat_block(body: bytes, times: int) -> bytes:
    return b"\nrepeat %d {%b\n}" % (times, body)


def _outer_blocks(text: bytes) -> Iterator[tuple[bytes, int]]:
    """Bodies with their repeats, and the text between them with 0."""
    done = depth = longest = 0
    for brace in BRACES.finditer(text):
        if not depth:
            opening, longest = brace, 0
        longest = max(longest, int(brace[1] or 0))
        depth += 1 if brace[1] else -1
        if not depth:
            yield text[done : opening.start()], 0
            body, times, done = text[opening.end() : brace.start()], int(opening[1]), brace.end()
            if times <= _MOST_SPELLED_OUT < longest // times:
                yield from list(_outer_blocks(body)) * times
            else:
                yield body, times
    yield text[done:], 0


def _declared(text: str) -> Any:
    import stim

    return stim.DetectorErrorModel(_ERROR_LINE.sub("", text) + "\n")


def coordinates_of(model: ModelText, detectors: NDArray[np.intp]) -> NDArray[np.float64]:
    """A row for each of these, with NaN where it has too few."""
    declared = _declared(model.text).get_detector_coordinates()
    own = [declared.get(each, []) for each in detectors.tolist()]
    width = max(map(len, own), default=0)
    return np.array([each + [np.nan] * (width - len(each)) for each in own]).reshape(
        len(own), width
    )
