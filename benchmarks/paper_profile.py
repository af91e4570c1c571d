"""The three profiling tables of the paper's appendix."""

import importlib
from collections.abc import Mapping
from functools import partial

import hgp_fast as hf

from .harness import Row, Run, Shots, decode_packed, median_seconds

# As printed: scorer calls, us per call, ms in the scorer, Waterfall calls, ms per sample.
_GRAY = {"ssf_0": (1988, 21.0, 42.0, None, 46.0), "ssf_1": (1990, 1.7, 3.4, None, 6.1)}
_SKIP = {"ssf_1": (1988, None, None, None, 6.1), "ssf_2": (1369, None, None, None, 4.4)}
_WATERFALL = {
    "ssf_2": (5508, None, None, 0, 9.8),
    "ssf_3": (220, None, None, 5268, 7.0),
    "ssf": (None,) * 5,
}
_COLUMNS = ["scorer calls", "us per call", "ms scoring", "Waterfall calls", "ms per sample"]
_TABLES: dict[str, Mapping[str, tuple[float | None, ...]]] = {
    "Gray code": _GRAY,
    "Skipping satisfied views": _SKIP,
    "Waterfall": _WATERFALL,
}


def profile(run: Run) -> None:
    """The paper's profiling tables, ssf_0 to ssf_3, with the tuned ssf."""
    for name, code in run.codes("peg34_10000").items():
        for rate in run.rates(0.01):
            measured = _measure(run, code, run.shots(code, rate, run.size(2, 15, 200)))
            for title, printed in _TABLES.items():
                rows = [_row(method, measured[method], paper) for method, paper in printed.items()]
                run.table(f"{title}: {name}, p = {rate:g}", rows)


def _measure(run: Run, code: hf.HgpCode, shots: Shots) -> dict[str, Row]:
    """No clock runs inside a decode. A scorer is timed apart, on the views that it was given."""
    count, rounds = len(shots.packed), run.size(1, 3, 9)
    methods = ["ssf_0", "ssf_1", "ssf_2", "ssf_3", "ssf"]
    decoders = {method: hf.Decoder(code, method) for method in methods}
    jobs = {name: partial(decode_packed, each, shots.packed) for name, each in decoders.items()}
    seconds = median_seconds(jobs, rounds)
    measured = {}
    for method, decoder in run.each(decoders.items()):
        counts = [decoder.decode_detailed(row).counts[method] for row in shots.unpacked()]
        mean = {key: sum(each[key] for each in counts) / count for key in counts[0]}
        row = {
            "scorer calls": mean["scorer_calls"],
            "Waterfall calls": mean.get("waterfall_calls"),
            "ms per sample": 1e3 * seconds[method] / count,
            "rounds": mean.get("rounds"),
        }
        if method != "ssf":
            per_call = _seconds_per_call(decoder, shots, rounds)
            row |= {
                "us per call": 1e6 * per_call,
                "ms scoring": 1e3 * per_call * mean["scorer_calls"],
            }
        measured[method] = row
    return measured


def _seconds_per_call(decoder: hf.Decoder, shots: Shots, rounds: int) -> float:
    stage = decoder._first_stage()
    kernels, views = importlib.import_module(type(stage).__module__), stage.record_views()
    decode_packed(decoder, shots.packed[:3])
    scorer = "lexicographic" if decoder.method == "ssf_0" else "gray"
    # The difference leaves out the cost of passing views and answers through Python.
    jobs = {n: partial(kernels.score_views, scorer, b"".join(views), n) for n in (1, 5)}
    seconds = median_seconds(jobs, rounds)
    return (seconds[5] - seconds[1]) / 4 / max(len(views), 1)


def _row(method: str, ours: Row, paper: tuple[float | None, ...]) -> Row:
    row: Row = {"method": method, "rounds": ours["rounds"]}
    for column, printed in zip(_COLUMNS, paper, strict=True):
        if printed is not None or column in ("scorer calls", "ms per sample"):
            row |= {column: ours[column], f"{column} (paper)": printed}
    return row
