"""From bytes to numbered lines of fields, however a text file was saved."""

import codecs
import re
from collections.abc import Iterator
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
        bits = [_BITS[field] if field in _BITS else value_of(field) for field in self.fields[skip:]]
        for column, bit in enumerate(bits, skip):
            if bit not in (0, 1):
                raise self._unexpected("0 or 1", column)
        return [int(bit == 1) for bit in bits]

    def _integer(self, field: str) -> int:
        value = value_of(field)
        if value is None or not float(value).is_integer():
            raise self._unexpected("an integer", self.fields.index(field))
        return int(value)

    def _unexpected(self, expected: str, column: int) -> FormatError:
        found = repr(self.fields[column][:40]) if self.fields[column] else "nothing"
        return FormatError(f"expected {expected} in field {column + 1}, got {found}", self.number)


def encoding_of(data: bytes) -> str | None:
    """Of text that starts so, unless it has a byte for each ASCII character."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and 0 in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return encoding


def decode_text(data: bytes) -> str:
    """The text, with a plain newline at the end of each line."""
    encoding = encoding_of(data)
    try:
        # Only titles and comments may hold more than ASCII, so their code page does not matter.
        text = data.decode(encoding) if encoding else data.decode("utf-8", errors="replace")
    except UnicodeDecodeError as error:
        raise FormatError(f"the file is not valid {encoding}: {error.reason}") from None
    if "\0" in text:
        raise FormatError("the file is binary; expected text, .npy, .npz or .mat")
    return re.sub("\r+\n|\r", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def split_comments(text: str) -> Iterator[tuple[int, str, str | None]]:
    """The number, the content and the comment of each line."""
    for number, raw in enumerate(text.removesuffix("\n").split("\n"), 1):
        content, *comment = _COMMENT.split(raw, maxsplit=1)
        yield number, content, comment[0].rstrip(',;"\t') if comment else None


def split_lines(text: str) -> list[Line]:
    """The lines that hold more than a comment."""
    lines = (Line(number, fields_of(content)) for number, content, _ in split_comments(text))
    return [line for line in lines if line.fields]


def fields_of(content: str) -> list[str]:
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


def value_of(field: str) -> float | None:
    if not _NUMBER.fullmatch(field):
        return None
    return _BITS[field.lower()] if field.lower() in _BITS else float(field)
