"""Seeds and shots that several test modules use."""

import re
import runpy
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import hgp_fast as hf

ROOT = Path(__file__).resolve().parent.parent
_PUBLISHED = runpy.run_path(str(ROOT / "benchmarks" / "css_codes.py"))
bicycle, cornucopia, shuffled = (_PUBLISHED[name] for name in ("bicycle", "cornucopia", "shuffled"))
_LOGICAL = runpy.run_path(str(ROOT / "benchmarks" / "logical_circuits.py"))
logical_circuit, random_layers = _LOGICAL["logical_circuit"], _LOGICAL["random_layers"]
HAMMING = np.array([[1, 0, 0, 1, 1, 0, 1], [0, 1, 0, 1, 0, 1, 1], [0, 0, 1, 1, 1, 1, 0]])


def repetition(length):
    return np.eye(length - 1, length, dtype=int) + np.eye(length - 1, length, 1, dtype=int)


def ring(length):
    return np.eye(length, dtype=int) + np.roll(np.eye(length, dtype=int), 1, axis=1)


def random_seed(rng, rows, columns, density):
    return (rng.random((rows, columns)) < density).astype(np.uint8)


def random_code(rng, largest=7):
    """Any shape and rank, often with empty rows and duplicate columns."""
    return hf.HgpCode(
        *(random_seed(rng, *rng.integers(1, largest + 1, 2), rng.uniform(0.1, 0.7)) for _ in "12")
    )


def degenerate_seed():
    """Rank-deficient, with an empty row, an empty column and a duplicate column."""
    rows = np.vstack([HAMMING, HAMMING[0] ^ HAMMING[1], np.zeros(7, dtype=int)])
    return np.hstack([rows, rows[:, 3:4], np.zeros((5, 1), dtype=int)])


def checks_of(code, error_type):
    return code.hx if error_type == "Z" else code.hz


def syndromes_of(checks, errors):
    return np.ascontiguousarray((checks @ errors.T).T % 2, dtype=np.uint8)


def sample(code, error_rate, shots, seed, error_type="Z"):
    errors = (np.random.default_rng(seed).random((shots, code.n)) < error_rate).astype(np.uint8)
    return errors, syndromes_of(checks_of(code, error_type), errors)


def failures(code, errors, corrections, error_type="Z"):
    left = errors ^ corrections
    logicals = code.lx if error_type == "Z" else code.lz
    return syndromes_of(checks_of(code, error_type), left).any(1) | syndromes_of(
        logicals, left
    ).any(1)


def pack(rows):
    return np.packbits(rows, axis=-1, bitorder="little")


def outside_file(name, folder="codes"):
    """Other people's codes are not ours to ship, so the tests that read them are optional."""
    path = ROOT.parent / "shared" / folder / name
    if not path.exists():
        pytest.skip(f"the third-party file {name} is not beside this checkout")
    return path


def run_python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=300, **options)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.S | re.M)
