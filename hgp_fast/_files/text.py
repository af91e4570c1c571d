"""From bytes to numbered lines of fields, however a text file was saved."""

import codecs
import re
from dataclasses import dataclass

from .common import FormatError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
# A spreadsheet's error cell is a broken entry, not the start of a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z]+(?:/0)?[!?])|%|//")
_NUMBER = re.compile(r"[+-]?((\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?|nan|inf)|true|false", re.I | re.A)
_BITS = {"0": 0, "1": 1, "false": 0, "true": 1}


@dataclass(frozen=True)
class Line:
    number: int
    fields: list[str]  # none on a blank line

    def integers(self, skip: int = 0) -> list[int]:
        return [self._integer(field) for field in self.fields[skip:]]

    def bits(self, skip: int = 0) -> list[int]:
        bits = [_BITS[field] if field in _BITS else _value(field) for field in self.fields[skip:]]
        for column, bit in enumerate(bits, skip):
            if bit not in (0, 1):
                raise self._unexpected("0 or 1", column)
        return [int(bit == 1) for bit in bits]

    def _integer(self, field: str) -> int:
        value = _value(field)
        if value is None or not float(value).is_integer():
            raise self._unexpected("an integer", self.fields.index(field))
        return int(value)

    def _unexpected(self, expected: str, column: int) -> FormatError:
        found = repr(self.fields[column][:40]) if self.fields[column] else "nothing"
        return FormatError(f"expected {expected} in field {column + 1}, got {found}", self.number)


def decode_text(data: bytes) -> str:
    """The text, with a plain newline at the end of each line."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        # Only titles and comments may hold more than ASCII, so their code page does not matter.
        text = data.decode(encoding) if encoding else data.decode("utf-8", errors="replace")
    except UnicodeDecodeError as error:
        raise FormatError(f"the file is not valid {encoding}: {error.reason}") from None
    if "\0" in text:
        raise FormatError("the file is binary; expected text, .npy or .npz")
    return re.sub("\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def split_lines(text: str) -> list[Line]:
    """Every line but those that hold only a comment."""
    lines = []
    for number, raw in enumerate(text.removesuffix("\n").split("\n"), 1):
        content, *comment = _COMMENT.split(raw, maxsplit=1)
        fields = _fields(content)
        if fields or not comment:
            lines.append(Line(number, fields))
    return lines


def without_title(lines: list[Line]) -> list[Line]:
    """Drop leading lines of words, but never what may be a row with a mistake in it."""
    filled = [line for line in lines if line.fields]
    for line, following in zip(filled, [*filled[1:], filled[-1]] if filled else [], strict=True):
        values = [_value(field) for field in line.fields if field]
        like_a_row = 2 * sum(value in (0, 1) for value in values) >= len(values)
        same_width = len(line.fields) == len(following.fields)
        starts_with_digit = line.fields[0][:1].isdigit()
        if (
            None not in values
            or (like_a_row and (same_width or starts_with_digit))
            or (len(line.fields) == 1 and starts_with_digit)
        ):
            return lines[lines.index(line) :]
    raise FormatError(
        "the file holds no row of numbers; expected a matrix, with one kind of separator",
        filled[0].number if filled else None,
    )


def _fields(content: str) -> list[str]:
    content = content.replace('"', "").replace("'", "").strip()
    while content.endswith((",", ";")):
        content = content.rstrip(",; \t")
    if ";" in content:
        fields = content.replace(",", ".").split(";")
    elif "," in content and not ("\t" in content and not re.search(r",\s|\s,", content)):
        fields = content.split(",")
    else:
        fields = content.replace(",", ".").split()
    return [field.strip() for field in fields]


def _value(field: str) -> float | None:
    if not _NUMBER.fullmatch(field):
        return None
    return _BITS[field.lower()] if field.lower() in _BITS else float(field)
