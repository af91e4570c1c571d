"""Which lines of words may be passed over. Nothing that could be a row is taken for a title."""

import re

from .text import Line, value_of

# H, H1, Hx, H_Z, Lx and the like.
MATRIX_NAME = r"(?:[HhGL](?:_?(?:[XxZz]|\d{1,2}|[A-C]))?|[A-CXZ]\d?)"
# What is typed or scanned for 0 and 1.
_BIT_LIKE = set("01OolI|")


def width_of(line: Line) -> int:
    """Its entries, if it is a row."""
    return len(line.fields[0]) if len(line.fields) == 1 else len(line.fields)


def could_be_row(line: Line, width: int) -> bool:
    """`width` is that of the next line, or 0."""
    fields = [field for field in line.fields if field]
    if not fields:
        return False
    values = [value_of(field) for field in fields]
    bits = sum(value in (0, 1) for value in values)
    if None not in values or (len(fields) == 1 and fields[0][0].isdigit()):
        return True
    if 2 * bits >= len(fields) and (len(line.fields) == width or fields[0][0].isdigit()):
        return True
    # A row behind a label, or with several slips in it.
    words = re.findall(r"[^\s,;:=()\[\]{}]+", " ".join(fields))
    alike = sum(value_of(word) in (0, 1) or word in _BIT_LIKE for word in words)
    if bits + alike and alike >= (max(min(width, 4), 2) if width else 3):
        return True
    return any(_could_be_bits(word, width, len(words) == 1) for word in words)


def _could_be_bits(word: str, width: int, alone: bool) -> bool:
    """Whether a word might be a row with no separators."""
    if re.fullmatch(MATRIX_NAME, word) or not {"0", "1"} & set(word):
        return False
    alike = sum(letter in _BIT_LIKE for letter in word)
    if alone:
        return 4 * alike >= 3 * len(word) or (len(word) == width and 2 * alike >= width)
    return alike == len(word) == width > 2
