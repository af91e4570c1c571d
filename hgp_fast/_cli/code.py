"""Describe a code, or search for a good PEG seed. With no arguments, list the bundled codes."""

import argparse
import math
from pathlib import Path

import numpy as np
import scipy.sparse as sp
from tqdm import tqdm

from .._codes import gf2
from .._codes.bundled import bundled_code, bundled_names
from .._codes.css import CssCode
from .._codes.hgp import HgpCode
from .._codes.properties import code_distance_bounds, girth
from .._codes.search import best_peg
from .._core.inputs import same_matrix, whole_number
from .._decoders.faults.distance import lightest_logical
from .._files.write import writer_for
from .arguments import add_code_arguments, load_code
from .output import new_file, require_new


def configure(parser: argparse.ArgumentParser) -> None:
    add_code_arguments(parser)
    add = parser.add_argument
    sizes = ("BITS", "BIT_DEGREE", "CHECK_DEGREE")
    add("--peg", nargs=3, type=int, metavar=sizes, help="search for a seed of this size")
    add("--tries", type=int, default=200, help="PEG seeds to compare (default: 200)")
    add("--seed", type=int, default=0, help="the first of their random seeds (default: 0)")
    add(
        "-o",
        "--out",
        type=Path,
        help="save the seed in a new .txt, .csv, .json, .mtx, .npy or .npz",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    if arguments.peg and arguments.code:
        raise ValueError("expected a code or --peg, not both")
    if not (arguments.peg or arguments.code or arguments.out):
        for name in bundled_names():
            print("{0:<12} [[{1.n},{1.k}]]".format(name, bundled_code(name)))
        return
    out = arguments.out
    if out:
        writer_for(out)
        require_new(out)
    code = _search(arguments) if arguments.peg else load_code(arguments)
    seeds = []
    if isinstance(code, HgpCode):
        seeds = [code.h1] if same_matrix(code.h1, code.h2) else [code.h1, code.h2]
    if out:
        if len(seeds) != 1:
            has = "has two different ones" if seeds else "is no hypergraph product"
            raise ValueError(f"--out saves one seed, but this code {has}")
        with new_file(out) as file:
            writer_for(out)(file, seeds[0])
    _describe(code, seeds)


def _search(arguments: argparse.Namespace) -> HgpCode:
    seeds = range(arguments.seed, arguments.seed + whole_number(arguments.tries, "--tries", 1))
    bits, bit_degree, check_degree = arguments.peg
    with tqdm(seeds, unit="seed", leave=False, disable=None) as shown:
        best = best_peg(bits, bit_degree, check_degree, shown)
    print(f"best of {len(seeds)}: peg({bits}, {bit_degree}, {check_degree}, seed={best.seed})")
    return HgpCode(best.matrix)


def _describe(code: CssCode, seeds: list[sp.csr_matrix]) -> None:
    print(f"[[{code.n},{code.k}]]")
    for name, seed in zip(["seed"] if len(seeds) == 1 else ["H1", "H2"], seeds, strict=False):
        checks, bits = seed.shape
        cycle = girth(seed)
        print(
            f"{name}: {checks} checks, {bits} bits, rank {bits - len(gf2.kernel(seed))}, "
            f"{_degrees(seed, 'bit', 'check')}, "
            + ("no cycle" if math.isinf(cycle) else f"girth {cycle}")
        )
    for name, matrix in (("Hx", code.hx), ("Hz", code.hz)):
        print(f"{name}: {matrix.shape[0]} checks, {_degrees(matrix, 'qubit', 'check')}")
    if not isinstance(code, HgpCode):
        print(f"distance: at most {len(lightest_logical(code))}, by a search")
        return
    lower, upper = code_distance_bounds(code)
    if math.isinf(upper):
        print("distance: none, as there is no logical qubit")
    elif lower == upper:
        print(f"distance: {upper}")
    else:
        print(f"distance: from {lower} to {upper} (too costly to compute exactly)")


def _degrees(matrix: sp.csr_matrix, *names: str) -> str:
    parts = []
    for axis, name in enumerate(names):
        degrees = np.unique(matrix.tocsc().getnnz(axis=axis)).tolist() or [0]
        span = str(degrees[0]) if len(degrees) == 1 else f"{degrees[0]} to {degrees[-1]}"
        parts.append(f"{name} degree {span}")
    return ", ".join(parts)
