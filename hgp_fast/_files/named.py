"""The one rule for files with several matrices.

Each reader lists what might be a matrix, under the name that the file gives it. Only the one that
is chosen is read and checked.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import scipy.sparse as sp

from .common import FormatError

_SEEDS = [("h1", "h2")]
_CHECKS = [("hx", "hz"), ("x", "z"), ("xchecks", "zchecks")]


class Named(NamedTuple):
    name: str  # empty if it has none; a path joined by dots if it is nested
    read: Callable[[], sp.csr_matrix]


def choose(matrices: list[Named], select: int | str | None) -> sp.csr_matrix:
    """By its name, the last part of that, the same in any case, or its position."""
    if not matrices:
        raise FormatError("the file holds no matrix; expected rows of 0 and 1, or index lists")
    if select is None and len(matrices) == 1:
        return matrices[0].read()
    for spelling in (str, _last_part, _plain) if isinstance(select, str) else ():
        found = [each for each in matrices if each.name and spelling(each.name) == spelling(select)]
        if len(found) == 1:
            return found[0].read()
    for position, each in enumerate(matrices):
        if str(select) == str(position):
            return each.read()
    listing = "; ".join(
        f"{position}: {each.name or 'unnamed'} ({_shape(each)})"
        for position, each in enumerate(matrices[:20])
    )
    cause = f"{len(matrices)} matrices" if select is None else f"no single matrix {select!r}"
    raise FormatError(
        f"the file holds {cause}; choose with select= or --select, by position or name: {listing}"
    )


def choose_for_code(matrices: list[Named], checks: bool) -> tuple[list[sp.csr_matrix], bool]:
    """One seed, two seeds, or Hx and Hz; and whether they are the last."""
    names = [_plain(each.name) for each in matrices]
    for pair in _CHECKS if checks else _SEEDS + _CHECKS:
        if all(names.count(name) == 1 for name in pair):
            return [matrices[names.index(name)].read() for name in pair], pair in _CHECKS
    if checks and len(matrices) == 2:
        return [each.read() for each in matrices], True
    return [choose(matrices, None)], checks


def _last_part(name: object) -> str:
    return str(name).rpartition(".")[2]


def _plain(name: object) -> str:
    return re.sub(r"[\W_]", "", _last_part(name)).lower()


def _shape(matrix: Named) -> str:
    try:
        return "{}x{}".format(*matrix.read().shape)
    except FormatError:
        return "not a binary matrix"
