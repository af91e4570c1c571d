"""`decode --stream`: no shot is ever held whole."""

import gzip
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._core.bits import unpack
from .._core.inputs import Bits
from .._decoders.faults.circuit_decoder import CircuitDecoder
from .._files.common import GZIP_ERRORS, GZIP_MARK

_READ_BYTES = 1 << 16


def decode_streams(
    decoder: CircuitDecoder, file: Any, name: str, kind: str, out: Any
) -> Iterator[bool]:
    """Writes a line whenever rounds are committed, and yields whether each shot converged."""
    if kind not in ("01", "b8"):
        raise ValueError(f"--stream reads events in their order; expected 01 or b8, got {kind}")
    if not decoder.num_detectors:
        raise ValueError("there are no detectors, so there are no shots to read")
    shot, stream = 1, decoder.stream()
    try:
        for events, is_last in (_text if kind == "01" else _binary)(
            _reads(file), decoder.num_detectors
        ):
            for _ in stream._push_by_window(events):
                out.write(
                    b"%d %b\n" % (stream.committed_rounds, (stream.flips + ord("0")).tobytes())
                )
                out.flush()
            if is_last:
                stream.finish()
                yield bool(stream.converged)
                shot, stream = shot + 1, decoder.stream()
    except (ValueError, *GZIP_ERRORS) as error:
        raise ValueError(f"{name}, shot {shot}: {error}") from None


def _reads(file: Any) -> Iterator[bytes]:
    if file.peek(3).startswith(GZIP_MARK):
        file = gzip.GzipFile(fileobj=file)
    return iter(lambda: file.read1(_READ_BYTES), b"")


def _text(reads: Iterator[bytes], detectors: int) -> Iterator[tuple[Bits, bool]]:
    """Events, and whether their shot ends there."""
    is_open = False
    for turn, data in enumerate(reads):
        data = data if turn else data.removeprefix(b"\xef\xbb\xbf")
        if stray := re.search(rb"[^01 \t\r\n]", data):
            raise ValueError(f"expected 0 and 1 in UTF-8, got {stray[0]!r}")
        lines = re.split(rb"[\r\n]", data.translate(None, b" \t"))
        for number, line in enumerate(lines, 1):
            if line or is_open:
                is_open = number == len(lines)
                yield np.frombuffer(line, np.uint8) - ord("0"), not is_open
    if is_open:
        yield np.zeros(0, np.uint8), True


def _binary(reads: Iterator[bytes], detectors: int) -> Iterator[tuple[Bits, bool]]:
    left = detectors
    for turn, data in enumerate(reads):
        if not turn and len(data) >= 16 and not data.strip(b"01\r\n"):
            raise ValueError("this looks like 01 text, but b8 was expected")
        while data:
            size = min(len(data), (left + 7) // 8)
            bits, data = unpack(np.frombuffer(data[:size], np.uint8), 8 * size), data[size:]
            if bits[left:].any():
                raise ValueError(f"a padding bit is set; expected {detectors} events, then zeros")
            yield bits[:left], left <= len(bits)
            left = max(left - len(bits), 0) or detectors
    if left < detectors:
        yield np.zeros(0, np.uint8), True
