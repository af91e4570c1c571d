"""Stream syndromes to corrections, or detection events to observable flips, in stim's formats."""

import argparse
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from .._circuits.shots import (
    FORMATS,
    WRITTEN_FORMATS,
    Layout,
    encode_shots,
    format_named_by,
    read_shots,
)
from .._codes.css import CssCode
from .._codes.hgp import HgpCode
from .._core.bits import pack, unpack
from .._core.inputs import Bits, whole_number
from .._decoders.batch import MAX_THREADS
from .._decoders.faults.circuit_decoder import CircuitDecoder
from .._decoders.faults.fault_decoder import FaultDecoder
from .._decoders.faults.windows import Sliding
from .._decoders.matrix_decoder import MatrixDecoder
from .._decoders.product.decoder import Decoder
from .arguments import (
    add_code_arguments,
    add_decoder_arguments,
    add_window_arguments,
    is_given,
    load_code_or_model,
    refuse_for_models,
    window_settings,
)
from .output import refuse_overlap, replacing
from .streams import decode_streams

_OF_WHOLE_SHOTS = "gaps", "errors", "lost", "observables", "appended_observables"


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
    add_window_arguments(parser)
    add(
        "--stream",
        action="store_true",
        help="take events as they come, and write a line of the committed rounds and their flips",
    )
    add("-i", "--in", dest="source", type=Path, metavar="FILE", help="(default: standard input)")
    add("-o", "--out", type=Path, metavar="FILE", help="(default: standard output)")
    add("--in-format", choices=FORMATS, help="(default: by the file's suffix, or else 01)")
    add("--out-format", choices=WRITTEN_FORMATS, help="(default: 01)")
    add("--halts", type=Path, metavar="FILE", help="write a line for each shot: 1 if it halted")
    add("--gaps", type=Path, metavar="FILE", help="for a circuit, write each shot's gap on a line")
    add(
        "--errors",
        type=Path,
        metavar="FILE",
        help="for a circuit, write the errors that explain each shot, in stim's hits format. They "
        "count those of `stim analyze_errors --fold_loops --approximate_disjoint_errors`",
    )
    add(
        "--lost",
        type=Path,
        metavar="FILE",
        help="for a circuit with loss: a bit for each measurement of each shot",
    )
    truth = parser.add_mutually_exclusive_group().add_argument
    truth(
        "--appended-observables",
        action="store_true",
        help="shots end in their true flips; count the failures",
    )
    truth("--observables", type=Path, metavar="FILE", help="the same, from a file of their own")
    add(
        "--observables-format",
        choices=FORMATS,
        help="(default: by the file's suffix, or else that of the input)",
    )
    add("--threads", type=int, default=1, metavar="N", help="(default: 1)")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    threads = whole_number(arguments.threads, "--threads", 1, MAX_THREADS)
    outputs = [arguments.out, arguments.halts, arguments.gaps, arguments.errors]
    inputs = [arguments.observables, arguments.lost, arguments.detector_rounds, *arguments.code]
    refuse_overlap([arguments.source or "/dev/stdin", *inputs], outputs)
    decoder, decode, layout, bits_out = _decoder(arguments)
    if not arguments.out_format and (named := format_named_by(arguments.out)) not in (None, "01"):
        remedy = "; add --out-format b8 for bytes" * (named == "b8")
        warnings.warn(f"{arguments.out} gets 01 text, whatever its suffix{remedy}", stacklevel=1)
    shots = halts = failures = unexplained = 0
    with ExitStack() as stack:
        out, flags, gaps, errors = (
            each and stack.enter_context(replacing(each)) for each in outputs
        )
        out, reports = out or sys.stdout.buffer, None
        if arguments.lost:
            reports = _Beside(
                stack, arguments, arguments.lost, None, Layout(decoder._loss.records, letters="M")
            )
        for converged in _streams(stack, arguments, decoder, out) if arguments.stream else ():
            shots, halts = shots + 1, halts + (not converged)
            if flags:
                flags.write(b"0\n" if converged else b"1\n")
        for rows, truth in () if arguments.stream else _shots(stack, arguments, layout, bits_out):
            lost = {"lost": reports.take(len(rows))} if reports else {}
            answers, converged, *measured = decode(
                rows, bit_packed_shots=True, threads=threads, return_converged=True, **lost
            )
            out.write(encode_shots(answers, arguments.out_format or "01", bits_out))
            out.flush()
            if flags:
                flags.write(encode_shots((~converged)[:, None].view("u1"), "01", 1))
            if gaps:
                gaps.write("".join(f"{gap!r}\n" for gap in measured[0].tolist()).encode())
            priors = errors and decoder._priors(None, lost.get("lost"), len(rows), True)
            for found in decoder._explain_rows(rows, threads, priors) if errors else ():
                unexplained += found is None
                errors.write(f"{','.join(map(str, () if found is None else found))}\n".encode())
            shots += len(converged)
            halts += int((~converged).sum())
            if truth is not None:
                failures += int((~converged | (answers != truth).any(axis=1)).sum())
        if reports:
            reports.require_end()
    if unexplained:
        message = (
            f"{unexplained} shots have no explanation, and an empty line in {arguments.errors}"
        )
        warnings.warn(message, stacklevel=1)
    judged = arguments.observables or arguments.appended_observables
    print(
        f"{shots} shots, {halts} halts" + f", {failures} failures" * bool(judged), file=sys.stderr
    )


def _streams(
    stack: ExitStack, arguments: argparse.Namespace, decoder: CircuitDecoder, out: Any
) -> Iterator[bool]:
    for name in (*_OF_WHOLE_SHOTS, "out_format"):
        if is_given(arguments, name):
            raise ValueError(
                f"--{name.replace('_', '-')} is for whole shots; expected no --stream with it"
            )
    path = arguments.source
    file = stack.enter_context(path.open("rb")) if path else sys.stdin.buffer
    kind = arguments.in_format or format_named_by(path) or "01"
    return decode_streams(decoder, file, str(path or "standard input"), kind, out)


def _shots(
    stack: ExitStack, arguments: argparse.Namespace, layout: Layout, observables: int
) -> Iterator[tuple[Bits, Bits | None]]:
    """Blocks of packed shots, with their true flips if those are given."""
    path, other = arguments.source, arguments.observables
    file = stack.enter_context(path.open("rb")) if path else sys.stdin.buffer
    blocks = read_shots(file, path, arguments.in_format, layout)
    if not other:
        for rows in blocks:
            if layout.observables:
                events, flips = np.hsplit(unpack(rows, layout.bits), [layout.detectors])
                yield pack(events), pack(flips)
            else:
                yield rows, None
        return
    truths = _Beside(stack, arguments, other, arguments.observables_format, Layout(0, observables))
    for rows in blocks:
        yield rows, truths.take(len(rows))
    truths.require_end()


class _Beside:
    """A file with a row for each shot of the input."""

    def __init__(
        self,
        stack: ExitStack,
        arguments: argparse.Namespace,
        path: Path,
        kind: str | None,
        layout: Layout,
    ) -> None:
        if not (kind or format_named_by(path)):
            kind = arguments.in_format or format_named_by(arguments.source)
        self._path, self._blocks = (
            path,
            read_shots(stack.enter_context(path.open("rb")), path, kind, layout),
        )
        self._waiting = np.zeros((0, (layout.bits + 7) // 8), dtype=np.uint8)

    def take(self, shots: int) -> Bits:
        while len(self._waiting) < shots:
            if (more := next(self._blocks, None)) is None:
                raise ValueError(f"{self._path} has fewer shots than the events; expected as many")
            self._waiting = np.vstack([self._waiting, more])
        rows, self._waiting = self._waiting[:shots], self._waiting[shots:]
        return rows

    def require_end(self) -> None:
        if len(self._waiting) or any(map(len, self._blocks)):
            raise ValueError(f"{self._path} has more shots than the events; expected as many")


def _decoder(arguments: argparse.Namespace) -> tuple[Any, Callable[..., Any], Layout, int]:
    """The decoder, its call for a batch, the bits of a shot, and the number in its answer."""
    subject, options = load_code_or_model(arguments), dict(arguments.option)
    if arguments.observables_format and not arguments.observables:
        raise ValueError("--observables-format expects a file named by --observables")
    if isinstance(subject, CssCode):
        for name in (*_OF_WHOLE_SHOTS, *Sliding._fields, "stream"):
            if is_given(arguments, name):
                raise ValueError(
                    f"--{name.replace('_', '-')} expects a circuit or an error model, got a code"
                )
        options["error_rate"], kind = arguments.error_rate, arguments.error_type or "Z"
        decoder: MatrixDecoder
        if isinstance(subject, HgpCode):
            decoder = Decoder(subject, arguments.method, error_type=kind, **options)
        else:
            decoder = FaultDecoder(subject._seeing(kind)[0], arguments.method, **options)
        checks, qubits = decoder._shape
        return (
            decoder,
            partial(decoder.decode_batch, bit_packed_corrections=True),
            Layout(checks, letters="DM"),
            qubits,
        )
    refuse_for_models(arguments, "error_rate", "error_type")
    options |= window_settings(arguments)
    predictor = CircuitDecoder(subject, arguments.method, **options)
    if bool(predictor._loss) != bool(arguments.lost):
        raise ValueError(
            "--lost expects a circuit with I_ERROR[loss]"
            if arguments.lost
            else "the circuit loses atoms; expected --lost FILE, with a bit for each measurement"
        )
    for name in ("gaps", "errors"):
        if is_given(arguments, name):
            predictor._refuse_windows("gaps" if name == "gaps" else "explanations")
    if sys.stderr.isatty():
        print(repr(predictor).strip("<>"), file=sys.stderr)
    predict = partial(
        predictor.predict_batch, bit_packed_predictions=True, return_gaps=bool(arguments.gaps)
    )
    detectors, observables = predictor.num_detectors, predictor.num_observables
    if arguments.appended_observables:
        return predictor, predict, Layout(detectors, observables), observables
    return predictor, predict, Layout(detectors, spare_observables=observables), observables
