"""Matrices in brackets, as numpy, Python, MATLAB and Julia print or write them."""

import re

from .common import FormatError
from .text import Line, fields_of

# The calls around a matrix that leave its entries as they are.
OPENING = re.compile(
    r"(?:(?:\w+\.)*(?:array|asarray|[mM]atrix|mat|tensor|GF2?|sparse|logical|uint8|csr_matrix)"
    r"\(\s*(?:GF\(2\),\s*)?|Bool|Int\d*|UInt8)*"
    r"(?=\[(?:[\s\[]*$|(?![^\]]*\]+\s*[^\s\],;)\[.'])[\s\[]*(?:[-+.\d]|true|false)))",
    re.I,
)
_CLOSING = re.compile(r"(?:\s*,\s*\w+\s*=\s*(?:[\w.'\"]+|\([\d, ]*\))|[\s),;])*")
_CUT_SHORT = re.compile(r"(?<![\w.])\.\.\.?(?![\w.])|[…⋮⋱]")


def refuse_cut_print(content: str, number: int) -> None:
    if _CUT_SHORT.search(content):
        raise FormatError(
            "the print was cut short with '...', so entries are missing; "
            "save the matrix with numpy.savetxt, numpy.save or to_csv",
            number,
        )


class Brackets:
    """Takes lines from an opening bracket until it closes."""

    def __init__(self, number: int) -> None:
        self.first_line, self.is_open, self.is_nested = number, True, False
        self.matrices: list[list[Line]] = [[]]
        self._depth, self._row_depth = 0, 0
        self._text, self._text_line = "", number

    def add_line(self, content: str, number: int) -> None:
        # In MATLAB, dots at the end of a line join it to the next.
        joined = not self.is_nested and "[[" not in content and content.rstrip().endswith("...")
        content = content.rstrip().removesuffix("...") if joined else content
        refuse_cut_print(content, number)
        pieces = re.split(r"([\[\];])", content)
        for index, piece in enumerate(pieces):
            if piece == "[":
                self._end_row(inside=False)
                self._depth += 1
                self.is_nested |= self._depth > 1
            elif piece in ("]", ";"):
                self._end_row(inside=True)
                self._depth -= piece == "]"
                if piece == "]" and self._depth == self._row_depth - 2 > 0:
                    self.matrices.append([])
                if self._depth == 0:
                    return self._close("".join(pieces[index + 1 :]), number)
            elif piece.strip():
                self._text_line = self._text_line if self._text else number
                self._text += " " + piece
        if not (self.is_nested or joined):
            self._end_row(inside=True)

    def _end_row(self, inside: bool) -> None:
        text, self._text = self._text, ""
        if not text.replace(",", "").strip():
            return
        self._row_depth = self._row_depth or self._depth
        if not inside or self._depth != self._row_depth or self._depth > 3:
            raise FormatError("expected every entry at one depth of brackets", self._text_line)
        fields = [
            part for field in fields_of(text.replace("\t", " ")) for part in field.split() or [""]
        ]
        self.matrices[-1].append(Line(self._text_line, fields))

    def _close(self, rest: str, number: int) -> None:
        if not _CLOSING.fullmatch(rest):
            raise FormatError(f"expected nothing after the matrix, got {rest[:40]!r}", number)
        self.is_open = False
        self.matrices = [rows for rows in self.matrices if rows]
