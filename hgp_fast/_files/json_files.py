"""JSON: dense rows, index lists or Grospellier and Krishna's lists, anywhere in the document."""

import json
import re
from collections.abc import Iterator
from functools import partial
from typing import Any

import scipy.sparse as sp

from .._core.inputs import same_matrix
from .common import FormatError, Listed, from_index_lists, from_values
from .named import Named
from .neighbours import LISTS, from_neighbourhoods
from .text import split_lines
from .titles import could_be_row

_OBJECT_START = re.compile(r"^[ \t]*(\{|\[[\s\[]*\{)", re.M)
# An array with no prose on its line: "[[900,36]] code" is a title.
_ARRAY_START = re.compile(r"^[ \t]*\[([-+.,\d \t\[\]eE]|true|false|null)*$", re.M)


def is_json(text: str, named_json: bool) -> bool:
    """A bare array reads the same as a print, which takes it unless the name promises JSON."""
    text = _without_comments(text)
    if _OBJECT_START.search(text):
        return True
    return named_json and bool(_ARRAY_START.search(text)) and ("," in text or "]" not in text)


def read_json(text: str) -> list[Named]:
    text = _without_comments(text)
    starts = (pattern.search(text) for pattern in (_OBJECT_START, _ARRAY_START))
    start = min(found.start() for found in starts if found)
    for line in split_lines(text[:start]):
        if could_be_row(line, 0):
            raise FormatError("expected only a title before the JSON, got numbers", line.number)
    body = re.sub(r"(?<=[\d\]}\"e])(\s*),(?=\s*[\]}])", r"\1", text[start:])  # trailing commas
    try:
        value = json.loads("\n" * text.count("\n", 0, start) + body, object_pairs_hook=_object)
        return list(_matrices(value, [], None))
    except json.JSONDecodeError as error:
        raise FormatError(f"broken JSON: {error.msg}", error.lineno) from None
    except (RecursionError, ValueError):
        raise FormatError("the JSON is nested too deeply or has too long a number") from None


def _without_comments(text: str) -> str:
    return re.sub(r'("(?:[^"\\\n]|\\.)*")|(?:#|//).*', lambda match: match[1] or "", text)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(dict(pairs)) != len(pairs):
        raise FormatError("a JSON object repeats a key; expected each once")
    return dict(pairs)


def _matrices(value: Any, path: list[str], width: int | None) -> Iterator[Named]:
    """`width` is the nearest "n", which index lists need."""
    if isinstance(value, dict):
        if value.keys() & LISTS:
            yield Named(str(value.get("id", ".".join(path))), partial(_from_object, value))
            return
        width = int(value["n"]) if _is_index(value.get("n")) else width
        for key, item in value.items():
            yield from _matrices(item, [*path, key], width)
    elif isinstance(value, list) and value:
        if all(map(_holds_more, value)):
            for item in value:
                yield from _matrices(item, path, width)
        elif not path or any(isinstance(item, list) for item in value):
            yield Named(".".join(path), partial(_from_rows, value, width, "checks" in path))


def _holds_more(item: Any) -> bool:
    return isinstance(item, dict) or (
        isinstance(item, list) and bool(item) and all(isinstance(row, list | dict) for row in item)
    )


def _is_index(value: Any) -> bool:
    return type(value) is int or (type(value) is float and value.is_integer())


def _index_lists(lists: Any) -> list[Listed] | None:
    if isinstance(lists, list) and all(
        isinstance(item, list) and all(map(_is_index, item)) for item in lists
    ):
        return [(list(map(int, indices)), None) for indices in lists]
    return None


def _from_rows(rows: list[Any], width: int | None, under_checks: bool) -> sp.csr_matrix:
    lists = _index_lists(rows)
    if width is None or lists is None:
        return from_values(rows)
    try:
        dense = from_values(rows)
    except FormatError:
        return from_index_lists(lists, width)
    try:
        listed = from_index_lists(lists, width)
    except FormatError:
        return dense
    if under_checks or same_matrix(dense, listed):
        return listed
    if dense.shape[1] == width:
        return dense
    raise FormatError(f"the lists could be dense rows, or indices into n = {width} columns")


def _from_object(value: dict[str, Any]) -> sp.csr_matrix:
    sides: list[list[Listed]] = []
    for key, size in zip(LISTS, "nm", strict=True):
        lists = _index_lists(value.get(key))
        if lists is None:
            raise FormatError(f"expected {key!r} to be a list of lists of integers")
        if value.get(size) not in (None, len(lists)):
            raise FormatError(f"{size} is {value[size]!r}, but {key} has {len(lists)} lists")
        sides.append(lists)
    return from_neighbourhoods(*sides)
