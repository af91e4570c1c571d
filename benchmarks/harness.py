"""What all parts share: settings, shots, timing and the files that a run leaves."""

import json
import math
import os
import platform
import re
import resource
import statistics
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

import hgp_fast as hf

from .choices import Choices
from .internals import Noise, bundled_names, kernels
from .models import Bits, at_rate, unpack

T = TypeVar("T")
Row = dict[str, Any]

MODES = ["tiny", "quick", "full"]
_LIBRARIES = ["numpy", "scipy", "stim", "ldpc", "relay_bp", "tesseract_decoder", "pymatching"]
_OWN_CODES = Path(__file__).parent / "codes"


def load_named(source: str, select: str | None = None) -> tuple[str, hf.HgpCode]:
    if source in bundled_names():
        return source, hf.bundled_code(source)
    own = _OWN_CODES / f"{source}.txt"
    path = own if own.exists() else Path(source)
    return path.stem, hf.HgpCode(hf.load_matrix(path, select=select))


class Run:
    """One part's settings and results. The files are rewritten after every table."""

    def __init__(self, part: str, mode: str, seed: int, out: Path, choices: Choices) -> None:
        self.part, self.mode, self.seed, self.choices = part, mode, seed, choices
        self._tables: dict[str, list[Row]] = {}
        out.mkdir(parents=True, exist_ok=True)
        # Earlier results are never overwritten.
        stems = (out / f"{part}-{mode}-{number}" for number in count(1))
        self.stem = next(stem for stem in stems if not stem.with_suffix(".json").exists())
        self._save()

    def size(self, tiny: T, quick: T, full: T) -> T:
        return (tiny, quick, full)[MODES.index(self.mode)]

    def seconds(self, tiny: float, quick: float, full: float) -> float:
        """The user's limit for one row, or else these."""
        return self.choices.use("--seconds") or self.size(tiny, quick, full)

    def codes(self, *names: str) -> dict[str, hf.HgpCode]:
        """The user's codes, or else these."""
        return self.codes_or(
            lambda: dict(map(load_named, ["peg34_900"] if self.mode == "tiny" else names))
        )

    def codes_or(self, build: Callable[[], dict[str, hf.HgpCode]]) -> dict[str, hf.HgpCode]:
        return self.choices.use("--code") or build()

    def circuits(self, build: Callable[[], dict[str, Any]]) -> dict[str, Any]:
        """The user's circuits, at each of the user's rates; or else these."""
        sources = self.choices.use("--circuit")
        changed = {
            f"{name}, p = {rate:g}": at_rate(source, rate)
            for name, source in sources.items()
            for rate in self.choices.use("-p")
        }
        return changed or sources or build()

    def rates(self, *rates: float) -> list[float]:
        return self.choices.use("-p") or list(rates[-1:] if self.mode == "tiny" else rates)

    def each(self, items: Iterable[T]) -> Iterable[T]:
        return tqdm(list(items), desc=self.part, leave=False, disable=None)

    def shots(self, code: hf.HgpCode, rate: float, count: int) -> "Shots":
        return Shots.sample(Noise(code, "Z", rate, self.seed), 0, count)

    def table(self, title: str, rows: list[Row], show: bool = True) -> None:
        self._tables[title] = rows
        if show:
            print(_markdown(title, rows), flush=True)
        self._save()

    def figure(self, figure: Any, name: str = "") -> None:
        import matplotlib

        with matplotlib.rc_context({"svg.fonttype": "none"}):
            for kind in ("png", "svg"):
                figure.savefig(f"{self.stem}{name and '-'}{name}.{kind}")

    def _save(self) -> None:
        about = {"command": sys.argv[1:], "mode": self.mode, "seed": self.seed, **_environment()}
        tables = {
            title: [{key: _finite(value) for key, value in row.items()} for row in rows]
            for title, rows in self._tables.items()
        }
        self.stem.with_suffix(".json").write_text(json.dumps({**about, "tables": tables}, indent=1))
        self.stem.with_suffix(".md").write_text(
            "\n".join(_markdown(title, rows) for title, rows in self._tables.items())
        )


@dataclass(frozen=True)
class Shots:
    noise: Noise
    errors: Bits  # packed
    packed: Bits  # the syndromes

    @classmethod
    def sample(cls, noise: Noise, first: int, count: int) -> "Shots":
        return cls(noise, *noise.sample(first, count))

    def unpacked(self) -> Bits:
        return unpack(self.packed, self.noise.num_checks)

    def failed(self, corrections: Bits) -> np.ndarray:
        """For packed corrections from any decoder: whether a syndrome or a logical is left."""
        left = self.errors ^ corrections
        wrong_syndrome = self.noise.syndromes_of(left).any(axis=1)
        return wrong_syndrome | self.noise.flips_logical(self.errors, corrections)


def timed_answers(decoder: Any, syndromes: Bits) -> tuple[Bits, list[float]]:
    """Packed corrections from single calls, and the seconds that each took."""
    answers, latencies = [], []
    for syndrome in syndromes:
        started = time.perf_counter()
        answer = decoder.decode(syndrome)
        latencies.append(time.perf_counter() - started)
        answers.append(np.packbits(np.asarray(answer, dtype=np.uint8), bitorder="little"))
    return np.array(answers), latencies


def decode_packed(decoder: Any, syndromes: Bits, threads: int = 1) -> Bits:
    return decoder.decode_batch(
        syndromes, bit_packed_shots=True, bit_packed_corrections=True, threads=threads
    )


def decode_each(decoder: Any, syndromes: Bits) -> None:
    for syndrome in syndromes:
        decoder.decode(syndrome)


def timed(job: Callable[[], T]) -> tuple[T, float]:
    started = time.perf_counter()
    return job(), time.perf_counter() - started


def processor_timed(job: Callable[[], T]) -> tuple[T, float]:
    started = time.thread_time()
    return job(), time.thread_time() - started


def seconds_of(job: Callable[[], Any]) -> float:
    return timed(job)[1]


def peak_bytes() -> int:
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, ru_maxrss would include the parent's peak.
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


def median_seconds(jobs: Mapping[T, Callable[[], Any]], rounds: int) -> dict[T, float]:
    """The jobs take turns, so that a busy moment slows them all alike."""
    times = [{name: seconds_of(job) for name, job in jobs.items()} for _ in range(rounds)]
    return {name: statistics.median(each[name] for each in times) for name in jobs}


def rate_cells(stats: hf.Stats) -> Row:
    low, high = stats.interval
    counts = {"shots": stats.shots, "failures": stats.failures}
    return {**counts, "rate": stats.failure_rate, "95% low": low, "95% high": high}


def _finite(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _markdown(title: str, rows: list[Row]) -> str:
    def text(value: Any) -> str:
        value = _finite(value)
        if isinstance(value, float):
            return f"{value:,.0f}" if value >= 999.5 else f"{value:.3g}"
        return "" if value is None else f"{value:,}" if type(value) is int else str(value)

    columns = list(dict.fromkeys(key for row in rows for key in row))
    cells = [columns, *([text(row.get(key)) for key in columns] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    lines = ("| " + " | ".join(map(str.ljust, row, widths)) + " |\n" for row in cells)
    return f"## {title}\n\n{''.join(lines)}"


def _environment() -> Row:
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    installed = {d.name.lower().replace("-", "_"): d.version for d in metadata.distributions()}
    return {
        "date": time.strftime("%Y-%m-%d"),
        "hardware": {
            "processor": model[1] if model else platform.processor(),
            "cores": os.cpu_count(),
            "instruction_set": kernels.INSTRUCTION_SET,
            "system": f"{platform.system()} {platform.machine()}",
        },
        "versions": {
            "python": platform.python_version(),
            "hgp_fast": hf.__version__,
            **{name: installed.get(name) for name in _LIBRARIES},
        },
    }
