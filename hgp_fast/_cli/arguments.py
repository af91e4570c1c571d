"""Arguments that several commands share."""

import argparse
import json
from pathlib import Path
from typing import Any

from .._codes.bundled import bundled_code, bundled_names
from .._codes.hgp import HgpCode
from .._files import load_matrix
from .._stages import STAGES, option_names


def add_code_arguments(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    parser.add_argument(
        "code",
        nargs="*",
        default=[default] if default else [],
        metavar="CODE",
        help="a bundled code, a seed file, or two seed files"
        + (f" (default: {default})" if default else ""),
    )
    parser.add_argument("--checks", action="store_true", help="the two files are Hx and Hz")
    parser.add_argument("--select", help="which matrix of a file with several: position or name")
    parser.add_argument(
        "--alist-first",
        choices=["rows", "columns"],
        help="what an alist gives first (default: the reading with fewer checks than bits)",
    )


def load_code(arguments: argparse.Namespace) -> HgpCode:
    sources = arguments.code
    if arguments.checks and len(sources) != 2:
        raise ValueError(f"--checks expects two files, Hx and Hz, got {len(sources)}")
    if not 1 <= len(sources) <= 2:
        raise ValueError(f"expected a bundled code, or one or two files, got {len(sources)} names")
    if len(sources) == 1 and sources[0] in bundled_names():
        return bundled_code(sources[0])
    for source in sources:
        if not Path(source).exists():
            raise ValueError(
                f"{source} is neither a file nor a bundled code ({', '.join(bundled_names())})"
            )
    matrices = [
        load_matrix(source, select=arguments.select, alist_first=arguments.alist_first)
        for source in sources
    ]
    return HgpCode.from_checks(*matrices) if arguments.checks else HgpCode(*matrices)


def add_decoder_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--error-type",
        type=str.upper,
        choices=["Z", "X"],
        default="Z",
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


def _option(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, got {text!r}")
    known = option_names(STAGES)
    if name not in known:
        raise argparse.ArgumentTypeError(
            f"{name!r} is not an option of any stage; expected one of {', '.join(known)}"
        )
    try:
        return name, json.loads(value)
    except json.JSONDecodeError:
        return name, value
