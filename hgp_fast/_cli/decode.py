"""Stream syndromes to corrections, or detection events to observable flips, in stim's formats."""

import argparse
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from .._circuits.shots import FORMATS, WRITTEN_FORMATS, ShotShape, encode_shots, format_named_by
from .._codes.css import CssCode
from .._codes.hgp import HgpCode
from .._core.bits import pack, unpack
from .._core.features import require_together
from .._core.inputs import Bits, whole_number
from .._decoders.batch import MAX_THREADS
from .._decoders.faults.circuit_decoder import CircuitDecoder, packed_decoder
from .._decoders.faults.fault_decoder import FaultDecoder
from .._decoders.faults.packed import Answers
from .._decoders.faults.stream import push_by_window
from .._decoders.faults.windows import Sliding
from .._decoders.matrix_decoder import shape_of
from .._decoders.product.decoder import Decoder
from .arguments import (
    add_code_arguments,
    add_decoder_arguments,
    add_window_arguments,
    load_code_or_model,
    refuse,
    refuse_for_models,
    window_settings,
)
from .output import refuse_overlap, replacing
from .shot_files import ShotFile

_OF_WHOLE_SHOTS = "observables", "appended_observables"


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
    decoder = _decoder(arguments)
    if not arguments.out_format and (named := format_named_by(arguments.out)) not in (None, "01"):
        remedy = "; add --out-format b8 for bytes" * (named == "b8")
        warnings.warn(f"{arguments.out} gets 01 text, whatever its suffix{remedy}", stacklevel=1)
    shots = halts = failures = 0
    with ExitStack() as stack:
        out, flags, *others = (each and stack.enter_context(replacing(each)) for each in outputs)
        out = out or sys.stdout.buffer
        if arguments.stream:
            blocks = _decode_streams(stack, arguments, decoder, out)
        else:
            blocks = _decode_shots(stack, arguments, decoder, threads, out, *others)
        for converged, wrong in blocks:
            if flags:
                flags.write(encode_shots((~converged)[:, None].view("u1"), "01", 1))
            shots, halts = shots + len(converged), halts + int((~converged).sum())
            failures += int((~converged | wrong).sum())
    judged = arguments.observables or arguments.appended_observables
    print(
        f"{shots} shots, {halts} halts" + f", {failures} failures" * bool(judged), file=sys.stderr
    )


def _beside(stack: ExitStack, arguments: Any, path: Path, kind: Any, shape: ShotShape) -> ShotFile:
    """A file with a row for each shot of the input, and by default its format."""
    if not (kind or format_named_by(path)):
        kind = arguments.in_format or format_named_by(arguments.source)
    return ShotFile(stack, path, kind, shape)


def _reports(stack: ExitStack, arguments: argparse.Namespace, decoder: Any) -> ShotFile | None:
    if not arguments.lost:
        return None
    shape = ShotShape(packed_decoder(decoder).model.records, letters="M")
    return _beside(stack, arguments, arguments.lost, None, shape)


def _decode_streams(
    stack: ExitStack, arguments: argparse.Namespace, decoder: CircuitDecoder, out: Any
) -> Iterator[tuple[Any, bool]]:
    """Writes a line whenever rounds are committed. No shot is ever held whole."""
    events = ShotFile(
        stack, arguments.source, arguments.in_format, ShotShape(decoder.num_detectors)
    )
    reports, shot, stream = _reports(stack, arguments, decoder), 1, decoder.stream()
    try:
        for bits, is_last in events.pieces:
            for _ in push_by_window(stream, bits, reports and reports.take_bits):
                flips = (stream.flips + ord("0")).tobytes()
                out.write(b"%d %b\n" % (stream.committed_rounds, flips))
                out.flush()
            if is_last:
                stream.finish()
                if reports:
                    reports.end_shot()
                yield np.array([stream.converged]), False
                shot, stream = shot + 1, decoder.stream()
    except ValueError as error:
        raise ValueError(f"{arguments.source or 'standard input'}, shot {shot}: {error}") from None
    if reports:
        reports.require_end(reports.pieces)


def _decode_shots(
    stack: ExitStack, arguments: Any, decoder: Any, threads: int, out: Any, gaps: Any, errors: Any
) -> Iterator[tuple[Any, Any]]:
    """For each block of shots: where they converged, and where they were wrong."""
    if isinstance(decoder, CircuitDecoder):
        bits, appended = decoder.num_observables, arguments.appended_observables
        shape = ShotShape(decoder.num_detectors, bits * appended, "D", bits * (not appended))
    else:
        checks, bits = shape_of(decoder)
        shape = ShotShape(checks, letters="DM")
    source, truths = ShotFile(stack, arguments.source, arguments.in_format, shape), None
    if path := arguments.observables:
        truths = _beside(stack, arguments, path, arguments.observables_format, ShotShape(0, bits))
    reports, unexplained = _reports(stack, arguments, decoder), 0
    for rows in source.blocks:
        truth = truths.take(len(rows)) if truths else None
        if shape.observables:
            rows, truth = map(pack, np.hsplit(unpack(rows, shape.bits), [shape.detectors]))
        found = _answers(decoder, rows, reports and reports.take(len(rows)), threads, gaps, errors)
        out.write(encode_shots(found.flips, arguments.out_format or "01", bits))
        out.flush()
        if found.gaps is not None:
            gaps.write("".join(f"{gap!r}\n" for gap in found.gaps.tolist()).encode())
        if found.errors is not None:
            lines = (",".join(map(str, own)) + "\n" for own in found.errors.tolil().rows)
            errors.write("".join(lines).encode())
            unexplained += int((~found.converged).sum())
        yield found.converged, truth is not None and (found.flips != truth).any(axis=1)
    for file in filter(None, (truths, reports)):
        file.require_end(file.blocks)
    if unexplained:
        message = (
            f"{unexplained} shots have no explanation, and an empty line in {arguments.errors}"
        )
        warnings.warn(message, stacklevel=1)


def _answers(decoder: Any, rows: Bits, lost: Any, threads: int, gaps: Any, errors: Any) -> Answers:
    if isinstance(decoder, CircuitDecoder):
        wanted: Any = {"gaps": bool(gaps), "errors": bool(errors)}
        return packed_decoder(decoder).decode(rows, lost, threads=threads, **wanted)
    packed = {"bit_packed_shots": True, "bit_packed_corrections": True}
    return Answers(*decoder.decode_batch(rows, threads=threads, return_converged=True, **packed))


def _decoder(arguments: argparse.Namespace) -> Any:
    subject, options = load_code_or_model(arguments), dict(arguments.option)
    if arguments.observables_format and not arguments.observables:
        raise ValueError("--observables-format expects a file named by --observables")
    if isinstance(subject, CssCode):
        of_circuits = "gaps", "errors", "lost", *_OF_WHOLE_SHOTS, *Sliding._fields, "stream"
        refuse(arguments, of_circuits, "expects a circuit or an error model, got a code")
        options["error_rate"], kind = arguments.error_rate, arguments.error_type or "Z"
        if isinstance(subject, HgpCode):
            return Decoder(subject, arguments.method, error_type=kind, **options)
        return FaultDecoder(subject._seeing(kind)[0], arguments.method, **options)
    refuse_for_models(arguments, "error_rate", "error_type")
    if arguments.stream:
        names = *_OF_WHOLE_SHOTS, "out_format"
        refuse(arguments, names, "is for whole shots; expected no --stream with it")
    decoder = CircuitDecoder(subject, arguments.method, **options | window_settings(arguments))
    packed = packed_decoder(decoder)
    if bool(packed.model.records) != bool(arguments.lost):
        raise ValueError(
            "--lost expects a circuit with I_ERROR[loss]"
            if arguments.lost
            else "the circuit loses atoms; expected --lost FILE, with a bit for each measurement"
        )
    require_together(
        window=packed.slides, stream=arguments.stream, gaps=arguments.gaps, explain=arguments.errors
    )
    if sys.stderr.isatty():
        print(repr(decoder).strip("<>"), file=sys.stderr)
    return decoder
