"""Find the matrices in a text of rows, labels, titles and comments."""

import re
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise

import scipy.sparse as sp

from .common import FormatError
from .named import Named
from .prints import OPENING, Brackets, refuse_cut_print
from .tables import fits_its_header, read_rows, read_table
from .text import Line, fields_of, split_comments, value_of
from .titles import MATRIX_NAME, could_be_row, width_of

_LABEL = re.compile(r"\s*([^\W\d][\w .'()-]*?)\s*(?:=|:=?|<-)[\s,;]*(.*)")
_NAMES_A_MATRIX = re.compile(
    rf"^\W*({MATRIX_NAME})(?:\W*$|\s*[:=(\d]| matrix| checks| stabili)|^\W*name: (\w+)"
    r"|\b(H_?[12xXzZ])\b|(?i:\b(?:matrix|seed|code)\s*\w?\W*$)"
)
_WITHIN_A_MATRIX = re.compile(r"\W*(rows?|checks?|line|note|comment|continued)\b", re.I)
_MATLAB_COLUMNS = re.compile(r"\s*Columns? \d+( (through|and) \d+)?:?\s*")


@dataclass
class _Block:
    name: str = ""
    lines: list[Line] = field(default_factory=list)
    bracketed: bool = False
    row_by_row: bool = False  # each row has brackets of its own, and there are none around them
    above: Line | None = None  # the last title, which may name the columns
    # Comments between its rows that may start another matrix: (place in `lines`, text, strength).
    comments: list[tuple[int, str, int]] = field(default_factory=list)
    continues: bool = False  # MATLAB prints a wide matrix as several blocks of columns

    @property
    def rows(self) -> list[Line]:
        return [line for line in self.lines if line.fields]


def read_blocks(text: str, named_alist: bool, alist_first: str | None) -> list[Named]:
    matrices: list[list[_Block]] = []
    for block in _Splitter(text).blocks:
        if block.continues and matrices:
            matrices[-1].append(block)
        else:
            matrices += [[part] for part in _split_at_comments(block, named_alist, alist_first)]
    if not matrices:
        raise FormatError(
            "the file holds no row of numbers; expected a matrix, with one kind of separator"
        )
    return [
        Named(each[0].name, partial(_read, each, named_alist, alist_first)) for each in matrices
    ]


def _read(blocks: list[_Block], named_alist: bool, alist_first: str | None) -> sp.csr_matrix:
    first = blocks[0]
    if first.bracketed:
        return read_rows(first.lines)
    if len(blocks) == 1:
        return read_table(first.lines, first.above, named_alist, alist_first)
    parts = [read_rows(block.rows) for block in blocks]
    for block, part in zip(blocks, parts, strict=True):
        if part.shape[0] != parts[0].shape[0]:
            raise FormatError(f"expected {parts[0].shape[0]} rows here too", block.rows[0].number)
    return sp.hstack(parts, format="csr")


class _Splitter:
    def __init__(self, text: str) -> None:
        self.blocks = [_Block()]
        self._brackets: Brackets | None = None
        lines = list(split_comments(text))
        widths, width = [], 0  # of the next line that holds something
        for _, content, _ in reversed(lines):
            widths.append(width)
            width = width_of(Line(0, fields)) if (fields := fields_of(content)) else width
        for (number, content, comment), width in zip(lines, reversed(widths), strict=True):
            if self._brackets:
                self._add_to_brackets(self._brackets, content, number)
            elif fields_of(content):
                self._add_content(content, number, width)
            elif comment is None:
                self._add_blank(number)
            else:
                self._add_comment(comment)
        if self._brackets:
            raise FormatError(
                "the bracket that opens here is not closed", self._brackets.first_line
            )
        self.blocks = [block for block in self.blocks if block.lines]

    def _start(self, name: str = "") -> _Block:
        if self.blocks[-1].lines:
            self.blocks.append(_Block())
        self.blocks[-1].name = name or self.blocks[-1].name
        return self.blocks[-1]

    def _add_blank(self, number: int) -> None:
        if self.blocks[-1].lines and not self.blocks[-1].bracketed:
            self.blocks[-1].lines.append(Line(number, []))

    def _add_comment(self, comment: str) -> None:
        block, name = self.blocks[-1], _name_in(comment)
        if block.bracketed and name:
            self._start(name)
        elif not block.lines:
            block.name = name or block.name or comment.strip("#%/ \t")
        elif not _WITHIN_A_MATRIX.match(comment):
            strength = 2 if name or not block.lines[-1].fields else 1
            block.comments.append((len(block.lines), name or comment.strip("#%/ \t"), strength))

    def _add_content(self, content: str, number: int, width: int) -> None:
        if _MATLAB_COLUMNS.fullmatch(content):
            self._start().continues = content.split()[1].rstrip(":") != "1"
            return
        label = _LABEL.fullmatch(content.strip(" \t\"'").rstrip(",;"))
        if label and _labels_a_matrix(label[1], label[2], width):
            self._start(_name_in(label[1]) or label[1])
            content = label[2]
        content, line = content.strip(), Line(number, fields_of(content))
        if opening := OPENING.match(content):
            self._brackets = Brackets(number)
            self._add_to_brackets(self._brackets, content[opening.end() :], number)
        elif line.fields:
            self._add_line(line, content, width)

    def _add_line(self, line: Line, content: str, width: int) -> None:
        block = self.blocks[-1]
        # The closing lines of a call, and pandas' note of the shape.
        if block.lines and re.fullmatch(
            r"[),;\s]*(dtype=[\w.]+\))?|\[\d+ rows x \d+ columns\]", content
        ):
            return
        in_table = bool(block.lines) and not block.bracketed
        if could_be_row(line, width) or (in_table and not _name_in(content)):
            refuse_cut_print(content, line.number)
            (block if in_table else self._start()).lines.append(line)
        else:
            block = self._start(_name_in(" ".join(line.fields)))
            block.above = line

    def _add_to_brackets(self, brackets: Brackets, content: str, number: int) -> None:
        brackets.add_line(content, number)
        if brackets.is_open:
            return
        self._brackets = None
        for rows in brackets.matrices:
            last = self.blocks[-1]
            single = len(rows) == 1 and not brackets.is_nested
            if single and last.row_by_row:
                last.lines += rows
                continue
            block = self._start()
            block.lines, block.bracketed, block.row_by_row = rows, True, single


def _labels_a_matrix(name: str, rest: str, width: int) -> bool:
    """Whether `name = rest` starts a matrix, and is not a title such as `n = 24`."""
    line = Line(0, fields_of(rest))
    if not line.fields or OPENING.match(rest):
        return not could_be_row(Line(0, name.split()), width)
    if not all(value_of(field) is not None for field in line.fields):
        return False
    is_bits = all(set(field) <= set("01.") for field in line.fields)
    return bool(re.fullmatch(MATRIX_NAME, name)) or (is_bits and width_of(line) == width)


def _name_in(text: str) -> str:
    found = _NAMES_A_MATRIX.search(text)
    return (found[1] or found[2] or found[3] or text.strip("#%/:= \t")) if found else ""


def _split_at_comments(block: _Block, named_alist: bool, alist_first: str | None) -> list[_Block]:
    """A comment starts a matrix if it names one, follows a blank line, or is like the heading."""
    last_row = block.lines.index(block.rows[-1])
    words = len(block.name.split())
    for weakest in (2, 1):
        cuts: dict[int, str] = {}
        for place, name, strength in block.comments:
            like_heading = 0 < len(name.split()) == words <= 3
            if place <= last_row and (strength == 2 or (weakest == 1 and like_heading)):
                cuts[place] = name if _name_in(name) else cuts.get(place, name)
        edges = pairwise([0, *cuts, len(block.lines)])
        names = [block.name, *cuts.values()]
        parts = [_Block(name, block.lines[a:b]) for name, (a, b) in zip(names, edges, strict=True)]
        parts = [part for part in parts if part.rows]
        if len(parts) > 1 and (weakest == 2 or all(len(part.rows) > 1 for part in parts)):
            # A header vouches for the size of all that follows it, whatever the comments say.
            if fits_its_header(block.lines, named_alist, alist_first):
                break
            parts[0].above = block.above
            for part in parts:
                part.lines = part.lines[part.lines.index(part.rows[0]) :]
            return parts
    return [block]
