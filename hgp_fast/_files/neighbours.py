"""The .code format of Grospellier and Krishna, and JSON with the same lists or with dense rows."""

import json
import re
from itertools import pairwise
from typing import Any

import scipy.sparse as sp

from .common import FormatError, Named, check_indices, check_size, from_ones, from_values
from .text import Line

_LISTS = ("bit_nbhd", "check_nbhd")
_KEYS = ("n", "m", "dv", "dc", "id", *_LISTS)
# A line that opens an object, or an array and has no prose: "[[900,36]] code" is a title.
_JSON_START = re.compile(r"^[ \t]*(\{|\[[\s\[]*\{|\[([-+.,\d \t\[\]eE]|true|false|null)*$)", re.M)

# A neighbourhood, and the line that it stands on.
Listed = tuple[list[int], int | None]


def is_code_file(lines: list[Line]) -> bool:
    return any(_key(line) in _LISTS for line in lines)


def read_code_file(lines: list[Line]) -> list[Named]:
    filled = [line for line in lines if line.fields]
    starts = [at for at, line in enumerate(filled) if _key(line) == "n"]
    if not starts or any(_key(line) in _KEYS for line in filled[: starts[0]]):
        raise FormatError("expected a code to start with 'n,<bits>'", filled[0].number)
    return [_read_one_code(filled[a:b]) for a, b in pairwise([*starts, len(filled)])]


def _key(line: Line) -> str:
    return line.fields[0].lower() if line.fields else ""


def _read_one_code(lines: list[Line]) -> Named:
    heads: dict[str, Line] = {}
    lists: dict[str, list[Listed]] = {}
    key = ""
    for line in lines:
        if _key(line) in _KEYS and _key(line) not in heads:
            key = _key(line)
            heads[key], lists[key] = line, []
        elif key in _LISTS:
            lists[key].append((line.integers(), line.number))
        else:
            raise FormatError(f"expected a line that starts with one of {_KEYS}", line.number)
    for key in ("m", *_LISTS):
        if key not in heads:
            raise FormatError(f"the code that starts here has no {key!r} line", lines[0].number)
    for key in "nm":
        if len(heads[key].fields) != 2:
            raise FormatError(f"expected '{key},<size>'", heads[key].number)
    bits, checks = (heads[key].integers(1)[0] for key in "nm")
    check_size(checks, bits, line=lines[0].number)
    for key, count in zip(_LISTS, (bits, checks), strict=True):
        if len(lists[key]) != count:
            raise FormatError(
                f"expected {count} lines under {key}, got {len(lists[key])}", heads[key].number
            )
    name = ",".join(heads["id"].fields[1:]) if "id" in heads else ""
    return name, _from_neighbourhoods(lists["bit_nbhd"], lists["check_nbhd"])


def _from_neighbourhoods(of_bits: list[Listed], of_checks: list[Listed]) -> sp.csr_matrix:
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


def is_json(text: str) -> bool:
    return _json_start(_without_comments(text)) is not None


def _without_comments(text: str) -> str:
    return re.sub(r'("[^"\n]*")|(?:#|//).*', lambda match: match[1] or "", text)


def _json_start(text: str) -> int | None:
    start = _JSON_START.search(text)
    # Only a title may come before it.
    if start is None or re.search(r"^[ \t]*\d[\d \t,;.]*$", text[: start.start()], re.M):
        return None
    return start.start()


def read_json(text: str) -> list[Named]:
    text = _without_comments(text)
    start = _json_start(text) or 0
    body = re.sub(r"(?<=[\d\]}\"e])(\s*),(?=\s*[\]}])", r"\1", text[start:])  # trailing commas
    try:
        value = json.loads("\n" * text.count("\n", 0, start) + body, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        raise FormatError(f"broken JSON: {error.msg}", error.lineno) from None
    except (RecursionError, ValueError):
        raise FormatError("the JSON is nested too deeply or has too long a number") from None
    if isinstance(value, list) and value and all(isinstance(item, dict) for item in value):
        return [_from_object(item) for item in value]
    return [_from_object(value) if isinstance(value, dict) else ("", from_values(value))]


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) != len(pairs):
        raise FormatError("a JSON object repeats a key; expected each once")
    return dict(pairs)


def _is_index(value: Any) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())


def _from_object(value: dict[str, Any]) -> Named:
    sides: list[list[Listed]] = []
    for key, size in zip(_LISTS, "nm", strict=True):
        lists = value.get(key)
        if not isinstance(lists, list) or not all(
            isinstance(item, list) and all(map(_is_index, item)) for item in lists
        ):
            raise FormatError(
                f"expected dense rows, or an object whose {key!r} is a list of lists of integers"
            )
        if value.get(size) not in (None, len(lists)):
            raise FormatError(f"{size} is {value[size]!r}, but {key} has {len(lists)} lists")
        sides.append([(list(map(int, indices)), None) for indices in lists])
    return str(value.get("id", "")), _from_neighbourhoods(*sides)
