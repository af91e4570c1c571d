"""Stream syndromes to corrections, or detection events to observable flips, in stim's formats."""

import argparse
import sys
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from .._circuits.decoder import CircuitDecoder
from .._codes.hgp import HgpCode
from .._core.batch import MAX_THREADS
from .._core.inputs import whole_number
from .._product.decoder import Decoder
from .arguments import (
    add_code_arguments,
    add_decoder_arguments,
    load_code_or_model,
    refuse_for_models,
)
from .output import refuse_overlap, replacing
from .shot_formats import FORMATS, encode_shots, read_shots


def configure(parser: argparse.ArgumentParser) -> None:
    add_code_arguments(parser, circuits=True)
    add = parser.add_argument
    add(
        "-p",
        "--error-rate",
        type=float,
        metavar="P",
        help="for a code; the default method needs it",
    )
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
    threads = whole_number(arguments.threads, "--threads", 1, MAX_THREADS)
    refuse_overlap([arguments.source, *arguments.code], [arguments.out, arguments.halts])
    decode, bits_in, bits_out = _decoder(arguments)
    shots = halts = 0
    with ExitStack() as stack:
        source: Any = sys.stdin.buffer
        if arguments.source:
            source = stack.enter_context(arguments.source.open("rb"))
        out = stack.enter_context(replacing(arguments.out)) if arguments.out else sys.stdout.buffer
        flags = stack.enter_context(replacing(arguments.halts)) if arguments.halts else None
        name = str(arguments.source or "standard input")
        for rows in read_shots(source, name, arguments.in_format, bits_in):
            answers, converged = decode(
                rows, bit_packed_shots=True, threads=threads, return_converged=True
            )
            out.write(encode_shots(answers, arguments.out_format, bits_out))
            out.flush()
            if flags:
                flags.write(encode_shots((~converged)[:, None].view("u1"), "01", 1))
            shots += len(converged)
            halts += int((~converged).sum())
    print(f"{shots} shots, {halts} halts", file=sys.stderr)


def _decoder(arguments: argparse.Namespace) -> tuple[Callable[..., Any], int, int]:
    """What decodes a batch, and the bits of a shot and of its answer."""
    subject, options = load_code_or_model(arguments), dict(arguments.option)
    if isinstance(subject, HgpCode):
        settings = {"error_rate": arguments.error_rate, "error_type": arguments.error_type or "Z"}
        decoder = Decoder(subject, arguments.method, **settings, **options)
        return partial(decoder.decode_batch, bit_packed_corrections=True), *decoder._shape
    refuse_for_models(arguments, "error_rate", "error_type")
    predictor = CircuitDecoder(subject, arguments.method, **options)
    predict = partial(predictor.predict_batch, bit_packed_predictions=True)
    return predict, predictor.num_detectors, predictor.num_observables
