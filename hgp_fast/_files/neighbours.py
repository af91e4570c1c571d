"""Index lists under headings: Grospellier and Krishna's .code format, and .qcode."""

from functools import partial
from itertools import pairwise

import scipy.sparse as sp

from .common import FormatError, Listed, check_indices, check_size, from_index_lists, from_ones
from .named import Named
from .text import Line, value_of
from .titles import could_be_row

LISTS = ("bit_nbhd", "check_nbhd")
_KEYS = ("n", "m", "dv", "dc", "id", *LISTS)
# The header of a .qcode file that counts the rows of each section.
_COUNTS = {"hx": "xm", "hz": "zm", "lx": "k", "lz": "k"}


def is_code_file(lines: list[Line]) -> bool:
    return any(_key(line) in LISTS for line in lines)


def read_code_file(lines: list[Line]) -> list[Named]:
    starts = _starts(lines)
    codes = [lines[a:b] for a, b in pairwise([*starts, len(lines)])]
    names = [next((each.fields[1:] for each in code if _key(each) == "id"), []) for code in codes]
    return [
        Named(",".join(name), partial(_read_one_code, code))
        for name, code in zip(names, codes, strict=True)
    ]


def is_qcode_file(lines: list[Line]) -> bool:
    keys = {(_key(line), len(line.fields)) for line in lines}
    return ("n", 2) in keys and bool(keys & {("xm", 2), ("zm", 2)})


def read_qcode_file(lines: list[Line]) -> list[Named]:
    heads: dict[str, Line] = {}
    sections: list[tuple[Line, list[Line]]] = []
    for line in lines:
        is_word = value_of(line.fields[0]) is None and line.fields[0][:1].isalpha()
        if is_word and len(line.fields) == 1 and line.fields[0].isalpha():
            sections.append((line, []))
        elif is_word and len(line.fields) == 2 and not any(rows for _, rows in sections):
            if heads.setdefault(_key(line), line) is not line:
                raise FormatError(f"expected one {_key(line)!r} line", line.number)
        elif sections and heads:
            sections[-1][1].append(line)
        elif heads or could_be_row(line, 0):
            raise FormatError("expected 'name,count' or the name of a section", line.number)
    return [
        Named(title.fields[0], partial(_read_section, title, rows, heads))
        for title, rows in sections
        if _key(title) in ("hx", "hz") or (rows and _key(title) != "mapping")
    ]


def _read_section(title: Line, rows: list[Line], heads: dict[str, Line]) -> sp.csr_matrix:
    if "n" not in heads:
        raise FormatError("expected 'n,<qubits>' before the sections", title.number)
    count = heads.get(_COUNTS.get(_key(title), ""))
    if count and count.integers(1) != [len(rows)]:
        raise FormatError(
            f"line {count.number} gives {count.fields[1]} rows, but {len(rows)} follow",
            title.number,
        )
    return from_index_lists([(row.integers(), row.number) for row in rows], *heads["n"].integers(1))


def _starts(lines: list[Line]) -> list[int]:
    starts = [at for at, line in enumerate(lines) if _key(line) == "n"]
    if not starts or any(
        _key(each) in _KEYS or could_be_row(each, 0) for each in lines[: starts[0]]
    ):
        raise FormatError("expected a code to start with 'n,<bits>'", lines[0].number)
    return starts


def _key(line: Line) -> str:
    return line.fields[0].lower()


def _read_one_code(lines: list[Line]) -> sp.csr_matrix:
    heads: dict[str, Line] = {}
    lists: dict[str, list[Listed]] = {}
    key = ""
    for line in lines:
        if _key(line) in _KEYS and _key(line) not in heads:
            key = _key(line)
            heads[key], lists[key] = line, []
        elif key in LISTS:
            lists[key].append((line.integers(), line.number))
        else:
            raise FormatError(f"expected a line that starts with one of {_KEYS}", line.number)
    for key in ("m", *LISTS):
        if key not in heads:
            raise FormatError(f"the code that starts here has no {key!r} line", lines[0].number)
    for key in "nm":
        if len(heads[key].fields) != 2:
            raise FormatError(f"expected '{key},<size>'", heads[key].number)
    bits, checks = (heads[key].integers(1)[0] for key in "nm")
    check_size(checks, bits, line=lines[0].number)
    for key, count in zip(LISTS, (bits, checks), strict=True):
        if len(lists[key]) != count:
            raise FormatError(
                f"expected {count} lines under {key}, got {len(lists[key])}", heads[key].number
            )
    return from_neighbourhoods(lists["bit_nbhd"], lists["check_nbhd"])


def from_neighbourhoods(of_bits: list[Listed], of_checks: list[Listed]) -> sp.csr_matrix:
    for listed, count in ((of_bits, len(of_checks)), (of_checks, len(of_bits))):
        for indices, line in listed:
            check_indices(indices, 0, count, line)
    by_bit = {(check, bit) for bit, (checks, _) in enumerate(of_bits) for check in checks}
    by_check = {(check, bit) for check, (bits, _) in enumerate(of_checks) for bit in bits}
    if by_bit != by_check:
        check, bit = min(by_bit ^ by_check)
        raise FormatError(
            f"bit_nbhd and check_nbhd disagree on whether check {check} has bit {bit}",
            (of_bits[bit] if (check, bit) in by_bit else of_checks[check])[1],
        )
    return from_ones(by_bit, (len(of_checks), len(of_bits)))
