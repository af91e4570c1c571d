"""Growth with the code, threads and instruction sets, and what lies around the decoder."""

import importlib
import multiprocessing
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import product
from typing import Any
from unittest import mock

import numpy as np

import hgp_fast as hf

from .harness import Row, Run, decode_packed, median_seconds, peak_bytes
from .internals import Noise, kernels, new_figure

_METHODS = ["ssf", "ssf+repair", "default"]


def scaling(run: Run) -> None:
    """Time per shot, set-up time and peak memory, from 900 to 100,000 qubits."""
    sizes = run.size([24], [24, 80, 256], [24, 32, 48, 80, 128, 180, 256])
    codes = run.codes_or(lambda: {f"peg({n}, 3, 4)": hf.HgpCode(hf.peg(n, 3, 4)) for n in sizes})
    for rate in run.rates(0.01):
        rows, jobs = [], {}
        for name, code in run.each(codes.items()):
            # A new process, so that its peak is this code's alone.
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                footprint = pool.submit(_footprint, code, rate, run.seed).result()
            shots = run.shots(
                code, rate, run.size(10**4, 4 * 10**6, 2 * 10**7) // code.n + 1
            ).packed
            rows.append({"code": name, "qubits": code.n, "shots": len(shots), **footprint})
            for method in _METHODS:
                decoder = hf.Decoder(code, method, error_rate=rate)
                jobs[name, method] = partial(decode_packed, decoder, shots)
        seconds = median_seconds(jobs, run.size(1, 5, 31))
        figure = new_figure()
        axes = figure.subplots()
        for method in _METHODS:
            for row in rows:
                row[f"{method} us"] = 1e6 * seconds[row["code"], method] / row["shots"]
            times = [row[f"{method} us"] for row in rows]
            axes.loglog([row["qubits"] for row in rows], times, "o-", label=method)
        axes.set(xlabel="qubits", ylabel="microseconds per shot", title=f"p = {rate:g}")
        axes.grid(alpha=0.3)
        axes.legend()
        run.table(f"Scaling at p = {rate:g}", rows)
        run.figure(figure, f"{rate:g}")


def _footprint(code: hf.HgpCode, rate: float, seed: int) -> Row:
    """From the seeds to the first corrections of every method, with Hx and the logicals built."""
    started = time.perf_counter()
    syndromes = Noise(code, "Z", rate, seed).sample(0, 10)[1]
    for method in _METHODS:
        decode_packed(hf.Decoder(code, method, error_rate=rate), syndromes)
    return {"set-up s": time.perf_counter() - started, "peak MB": peak_bytes() / 1e6}


def machine(run: Run) -> None:
    """Threads, instruction sets, the floor of reading and writing, and the cost of simulate."""
    rows = []
    cores = [count for count in (2, 4, 8, 16) if count <= max(os.cpu_count() or 1, 2)]
    points = product(
        run.codes("peg_48_3_4", "peg_80_3_4").items(), run.rates(0.01), ("ssf", "default")
    )
    for (name, code), rate, method in run.each(points):
        count = run.size(10**5, 10**7, 10**8) // code.n + 1
        syndromes = run.shots(code, rate, count).packed
        decoder = hf.Decoder(code, method, error_rate=rate)
        jobs: dict[str, Callable[[], Any]] = {
            "1 thread": partial(decode_packed, decoder, syndromes)
        }
        jobs |= {f"{n} threads": partial(decode_packed, decoder, syndromes, n) for n in cores}
        for build in kernels.available_instruction_sets():
            module = importlib.import_module(f"{kernels.__name__}.product.{build}")
            with mock.patch.multiple(
                kernels, active=module, fastest_build=mock.Mock(return_value=module)
            ):
                forced = hf.Decoder(code, method, error_rate=rate)
            jobs[build] = partial(decode_packed, forced, syndromes)
        # With no unsatisfied check no stage runs, which leaves reading, transposing and writing.
        jobs["floor"] = partial(decode_packed, decoder, np.full_like(syndromes, 0))
        # More shots, since simulate also builds the decoder, the checks and the logicals.
        more = run.size(1, 5, 10)
        jobs["simulate"] = partial(
            hf.simulate, code, method, error_rate=rate, shots=more * count, seed=run.seed, workers=1
        )
        seconds = median_seconds(jobs, run.size(1, 3, 21))
        seconds["simulate"] /= more
        row = {f"{key} us": 1e6 * value / count for key, value in seconds.items()}
        row |= {f"{n}-thread gain": seconds["1 thread"] / seconds[f"{n} threads"] for n in cores}
        row["simulate ratio"] = seconds["simulate"] / seconds["1 thread"]
        rows.append({"code": name, "p": rate, "method": method, **row})
    run.table("Packed batches on this machine", rows)
