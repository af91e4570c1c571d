"""The hgp-fast command."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .._version import __version__
from . import circuit, code, decode, distance, estimate, plot, simulate


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _show_warning(message: Warning | str, *_place: Any, **_more: Any) -> None:
    print("hgp-fast: warning:", *str(message).split(), file=sys.stderr, flush=True)


def main(argv: Sequence[str] | None = None) -> int:
    parser = _Parser(prog="hgp-fast", description="Fast decoders for hypergraph product codes.")
    parser.add_argument("--version", action="version", version=f"hgp-fast {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for module in (simulate, estimate, code, circuit, distance, decode, plot):
        name = module.__name__.rpartition(".")[2]
        module.configure(commands.add_parser(name, help=module.__doc__, description=module.__doc__))
    arguments = parser.parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            arguments.run(arguments)
    except KeyboardInterrupt:
        print("hgp-fast: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader has gone, as after `| head`. Python must not flush to it again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (ValueError, TypeError, OSError, ImportError, MemoryError) as error:
        cause = str(error)
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {error.strerror}"
        print("hgp-fast:", *cause.split(), file=sys.stderr)
        return 1
    return 0
