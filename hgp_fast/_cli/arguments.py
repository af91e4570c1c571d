"""Arguments that several commands share."""

import argparse
import json
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from .._circuits.models import is_model_file, load_model
from .._codes.bundled import bundled_code, bundled_names
from .._codes.css import CssCode
from .._codes.hgp import HgpCode
from .._decoders.product.stages import STAGES, option_names
from .._files import load_for_code, load_matrix, read_file
from .._files.common import FormatError
from .._files.text import decode_text

_NUMBER = re.compile(r"[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", re.A)


def add_code_arguments(
    parser: argparse.ArgumentParser, default: str | None = None, circuits: bool = False
) -> None:
    parser.add_argument(
        "code",
        nargs="*",
        default=[default] if default else [],
        metavar="CODE",
        help="a bundled code, a seed file, two seed files, or one file with a pair of matrices"
        + ("; or a .stim or .dem file" if circuits else "")
        + (f" (default: {default})" if default else ""),
    )
    parser.add_argument(
        "--checks", action="store_true", help="the two matrices are Hx and Hz of any CSS code"
    )
    parser.add_argument("--select", help="which matrix of a file with several: position or name")
    parser.add_argument(
        "--alist-first",
        choices=["rows", "columns"],
        help="what an alist gives first (default: the reading with fewer checks than bits)",
    )


def load_code_or_model(arguments: argparse.Namespace) -> Any:
    """A CssCode, a stim.Circuit or a stim.DetectorErrorModel."""
    if not any(is_model_file(name) for name in arguments.code if name not in bundled_names()):
        return load_code(arguments)
    if len(arguments.code) > 1:
        raise ValueError(f"expected one .stim or .dem file alone, got {len(arguments.code)} names")
    refuse_for_models(arguments, "checks", "select", "alist_first")
    return load_model(arguments.code[0])


def refuse(arguments: argparse.Namespace, names: Iterable[str], reason: str) -> None:
    for name in names:
        if (value := getattr(arguments, name)) is not None and value is not False:
            raise ValueError(f"--{name.replace('_', '-')} {reason}")


def refuse_for_models(arguments: argparse.Namespace, *names: str) -> None:
    refuse(arguments, names, "is for codes; a .stim or .dem file needs none")


def load_code(arguments: argparse.Namespace) -> CssCode:
    sources = arguments.code
    if not 1 <= len(sources) <= 2:
        raise ValueError(f"expected a bundled code, or one or two files, got {len(sources)} names")
    if len(sources) == 1 and sources[0] in bundled_names():
        if arguments.checks:
            raise ValueError("--checks expects two files, Hx and Hz, or one with both; got a name")
        return bundled_code(sources[0])
    for source in sources:
        if not Path(source).exists():
            raise ValueError(
                f"{source} is neither a file nor a bundled code ({', '.join(bundled_names())})"
            )
    checks, first = arguments.checks, arguments.alist_first
    if len(sources) == 1 and arguments.select is None:
        matrices, checks = load_for_code(sources[0], checks, first)
    else:
        matrices = [
            load_matrix(each, select=arguments.select, alist_first=first) for each in sources
        ]
    if checks and len(matrices) != 2:
        raise ValueError("--checks expects two files, Hx and Hz, or one with both; got one matrix")
    if not checks:
        return HgpCode(*matrices)
    try:
        return HgpCode.from_checks(*matrices)
    except ValueError:
        return CssCode(*matrices)


def add_decoder_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--error-type",
        type=str.upper,
        choices=["Z", "X"],
        help="Z errors, seen by Hx, or X errors, seen by Hz (default: Z)",
    )
    parser.add_argument(
        "--option",
        type=_option,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="a setting of a stage, such as bp_rounds=30; may be repeated",
    )
    parser.add_argument(
        "--effort",
        type=effort,
        action="append",
        dest="option",
        metavar="FACTOR",
        help="with noisy syndromes, scales the work on undecided shots (default: 1)",
    )


def add_window_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--window", type=int, metavar="ROUNDS", help="decode so many rounds at a time")
    add("--commit", type=int, metavar="ROUNDS", help="of a window (default: half)")
    add(
        "--detector-rounds",
        type=Path,
        metavar="FILE",
        help="has each detector's round (default: they are found)",
    )


def window_settings(arguments: argparse.Namespace) -> dict[str, Any]:
    path = arguments.detector_rounds
    rounds = None if path is None else _whole_numbers(path)
    return {"window": arguments.window, "commit": arguments.commit, "detector_rounds": rounds}


def _whole_numbers(path: Path) -> list[int]:
    """In a row or a column, or as a list in brackets."""
    try:
        text = decode_text(read_file(path))
    except FormatError as error:
        raise ValueError(f"{path}: {error}") from None
    numbers = []
    for place, line in enumerate(text.split("\n"), 1):
        for word in re.findall(r"""[^\s,;"'[\]\x1a]+""", line.partition("#")[0]):
            if not (_NUMBER.fullmatch(word) and float(word).is_integer()):
                raise ValueError(
                    f"{path}, line {place}: expected whole numbers, one for each detector, "
                    f"got {word[:30]!r}"
                )
            numbers.append(int(float(word)))
    return numbers


def effort(text: str) -> tuple[str, float]:
    return "effort", float(text)


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, got {text!r}")
    known = ["both_bases", "effort", *option_names(STAGES)]
    if name not in known:
        raise argparse.ArgumentTypeError(
            f"{name!r} is not an option of any stage; expected one of {', '.join(known)}"
        )
    try:
        return name, json.loads(value.lower() if value in ("True", "False") else value)
    except json.JSONDecodeError:
        return name, value
