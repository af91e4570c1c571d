"""The decoder's verdicts on one population's shots, in order.

The seed fixes all else, and decoding takes nearly all of the time. So a population that was cut
short goes on by running again with these verdicts.
"""

import base64
import zlib
from typing import NamedTuple

import numpy as np

from .._sampling.experiments.base import Firings, Flags
from .firings import count_of


class Entry(NamedTuple):
    shots: int
    checksum: int  # Another version of numpy draws other shots.
    failed: str  # packed, compressed and in base 64


class Journal:
    """One thread writes it, and any other may read it."""

    def __init__(self, entries: list[Entry] | None = None, seconds: float = 0.0) -> None:
        self.entries, self.seconds = list(entries or []), seconds
        self.share = 0.0  # of the population's work that is done, roughly
        self._place = 0

    @property
    def next_shots(self) -> int:
        """Of the next entry that is to be replayed, or 0."""
        return self.entries[self._place].shots if self._place < len(self.entries) else 0

    def replay(self, firings: Firings) -> Flags | None:
        """None once the entries are used up, or do not fit."""
        if self.next_shots:
            entry = self.entries[self._place]
            if entry[:2] == (count_of(firings), _checksum(firings)):
                self._place += 1
                return verdicts_of(entry)
            self.entries = self.entries[: self._place]
        return None

    def add(self, firings: Firings, failed: Flags, seconds: float) -> None:
        text = base64.b64encode(zlib.compress(np.packbits(failed).tobytes())).decode()
        self.entries.append(Entry(len(failed), _checksum(firings), text))
        self.seconds += seconds
        self._place += 1


def verdicts_of(entry: Entry) -> Flags:
    size = (entry.shots + 7) // 8
    try:
        packed = zlib.decompressobj().decompress(base64.b64decode(entry.failed), size + 1)
    except (zlib.error, OverflowError):
        packed = b""
    if len(packed) != size or entry.shots < 1:
        raise ValueError("expected a verdict for each shot")
    return np.unpackbits(np.frombuffer(packed, np.uint8), count=entry.shots).view(bool)


def _checksum(firings: Firings) -> int:
    starts, sites = (each.astype("<i4").tobytes() for each in firings)
    return zlib.crc32(sites, zlib.crc32(starts))
