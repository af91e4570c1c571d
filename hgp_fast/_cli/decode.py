"""Stream syndromes to corrections, in stim's formats."""

import argparse
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from .._decoder import MAX_THREADS, Decoder
from .._inputs import whole_number
from .arguments import add_code_arguments, add_decoder_arguments, load_code
from .shot_formats import FORMATS, encode_shots, read_shots


def configure(parser: argparse.ArgumentParser) -> None:
    add_code_arguments(parser)
    add = parser.add_argument
    add("-p", "--error-rate", type=float, metavar="P", help="needed by the default method")
    add("-m", "--method", help="stages joined by + (default: the most accurate)")
    add_decoder_arguments(parser)
    add("-i", "--in", dest="source", type=Path, metavar="FILE", help="(default: standard input)")
    add("-o", "--out", type=Path, metavar="FILE", help="(default: standard output)")
    add("--in-format", choices=FORMATS, default="01", help="(default: 01)")
    add("--out-format", choices=FORMATS, default="01", help="(default: 01)")
    add("--halts", type=Path, metavar="FILE", help="write a line for each shot: 1 if it halted")
    add("--threads", type=int, default=1, metavar="N", help="(default: 1)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    code = load_code(arguments)
    settings = {"error_rate": arguments.error_rate, "error_type": arguments.error_type}
    decoder = Decoder(code, arguments.method, **settings, **dict(arguments.option))
    threads = whole_number(arguments.threads, "--threads", 1, MAX_THREADS)
    checks = code._product(arguments.error_type).num_checks
    _refuse_overlap([arguments.source, *arguments.code], [arguments.out, arguments.halts])
    shots = halts = 0
    with ExitStack() as stack:
        source: Any = sys.stdin.buffer
        if arguments.source:
            source = stack.enter_context(arguments.source.open("rb"))
        out = stack.enter_context(_replacing(arguments.out)) if arguments.out else sys.stdout.buffer
        flags = stack.enter_context(_replacing(arguments.halts)) if arguments.halts else None
        name = str(arguments.source or "standard input")
        for syndromes in read_shots(source, name, arguments.in_format, checks):
            corrections, converged = decoder.decode_batch(
                syndromes, bit_packed_shots=True, bit_packed_corrections=True, threads=threads,
                return_converged=True,
            )  # fmt: skip
            out.write(encode_shots(corrections, arguments.out_format, code.n))
            out.flush()
            if flags:
                flags.write(encode_shots((~converged)[:, None].view("u1"), "01", 1))
            shots += len(converged)
            halts += int((~converged).sum())
    print(f"{shots} shots, {halts} halts", file=sys.stderr)


def _refuse_overlap(inputs: list[Any], outputs: list[Path | None]) -> None:
    taken = {Path(path).resolve() for path in inputs if path}
    for path in filter(None, outputs):
        if path.resolve() in taken:
            raise ValueError(f"{path} is named twice; expected an output file of its own")
        taken.add(path.resolve())


@contextmanager
def _replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once all has gone well."""
    if path.exists() and (not path.is_file() or str(path).startswith(("/dev/std", "/dev/fd/"))):
        with path.open("wb") as device:
            yield device
        return
    path = path.resolve()
    partial = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
