"""Speed as a ratio to ldpc, on the same syndromes and one thread, without set-up."""

from collections.abc import Callable
from functools import partial
from itertools import product
from typing import Any

import numpy as np

import hgp_fast as hf

from . import rivals
from .harness import Row, Run, decode_each, decode_packed, seconds_of


def ssf(run: Run) -> None:
    """The tuned SSF against ldpc's BP."""
    points = product(run.codes("peg_80_3_4", "peg56_6100").items(), run.rates(0.01))
    rows = [
        _race(run, name, code, rate, "ssf", rivals.bp) for (name, code), rate in run.each(points)
    ]
    run.table("ssf against BP", rows)


def default_decoder(run: Run) -> None:
    """The default decoder against ldpc's BP+OSD-CS7."""
    points = product(run.codes("peg34_900", "peg_48_3_4").items(), run.rates(0.01, 0.03, 0.05))
    rows = [
        _race(run, name, code, rate, None, rivals.bp_osd) for (name, code), rate in run.each(points)
    ]
    run.table("The default decoder against BP+OSD-CS7", rows)


def _race(
    run: Run,
    name: str,
    code: hf.HgpCode,
    rate: float,
    method: str | None,
    rival: Callable[[hf.HgpCode, float, str], Any],
) -> Row:
    """In each turn we decode all the shots, and ldpc its next share of them.

    So both meet the same busy moments, and our batches are of a realistic size.
    """
    decoder = hf.Decoder(code, method, error_rate=rate)
    theirs = {schedule: rival(code, rate, schedule) for schedule in rivals.SCHEDULES}
    turns = run.size(1, 3, 25)
    pilot = run.shots(code, rate, run.size(1, 5, 50)).unpacked()
    pace = sum(seconds_of(partial(decode_each, each, pilot)) for each in theirs.values()) / len(
        pilot
    )
    shots = turns * min(max(int(run.seconds(0, 0.6, 20) / pace / turns), 2), 400)
    sample = run.shots(code, rate, shots)
    syndromes = sample.unpacked()
    ours: dict[str, Callable[[], Any]] = {
        "packed": partial(decode_packed, decoder, sample.packed),
        "unpacked": partial(decoder.decode_batch, syndromes),
        "loop": partial(decode_each, decoder, syndromes),
    }
    seconds = dict.fromkeys([*ours, *theirs], 0.0)
    for share in np.split(syndromes, turns):
        for route, job in ours.items():
            seconds[route] += seconds_of(job) / turns
        for schedule, each in theirs.items():
            seconds[schedule] += seconds_of(partial(decode_each, each, share))
    best = min(rivals.SCHEDULES, key=seconds.__getitem__)
    row: Row = {"code": name, "p": rate, "shots": shots, "schedule": best}
    row["ldpc us"] = 1e6 * seconds[best] / shots
    for route in ("packed", "unpacked", "loop"):
        row[f"{route} us"] = 1e6 * seconds[route] / shots
        row[f"{route} ratio"] = seconds[best] / seconds[route]
    return row
