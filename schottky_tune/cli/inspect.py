"""`schottky-tune inspect`."""

import shlex
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from schottky_tune.cli import console
from schottky_tune.cli.options import (
    Bunch,
    ChannelOrder,
    Dataset,
    Options,
    RecordingFile,
    SamplesPerTurn,
    SampleType,
    flag,
    with_acquisition,
)


@with_acquisition
def inspect(
    options: Options,
    file: RecordingFile,
    plot: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Draw the level, the spectrum and a waterfall: .png, .pdf or .svg."
        ),
    ] = None,
    dataset: Dataset = None,
    sample_type: SampleType = None,
    channel_order: ChannelOrder = None,
    samples_per_turn: SamplesPerTurn = None,
    bunch: Bunch = None,
) -> None:
    """Show what an unknown recording holds, and how to replay it. It needs only the rate."""
    from preprocessing.errors import InputError
    from schottky_tune.inspection import Inspection
    from schottky_tune.output import refuse_overlap, replacing
    from schottky_tune.recordings import Selection, open_recording

    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise InputError(f"cannot write {plot}: a plot's name must end in .png, .pdf or .svg")
    selection = Selection(dataset, sample_type, channel_order, samples_per_turn, bunch)
    with console.interruptible(), ExitStack() as stack:
        with console.waiting(f"Reading {file}"):
            recording = stack.enter_context(
                open_recording(file, selection, options.config, options.overrides, may_assume=True)
            )
        refuse_overlap([plot], (*recording.files, options.config))
        frames = console.with_progress(recording, recording.count, "Inspecting")
        inspection = Inspection(recording, frames)
        report = inspection.report
        print(f"{file}: {report.heading()}.", *recording.notes, *report.lines(), sep="\n")
        if not inspection.has_spectrum:
            return
        if plot:
            with replacing(plot) as scratch:
                inspection.save_picture(scratch)
    proposed = inspection.proposal.options()
    given = options.arguments()
    given += [(flag(key), str(v)) for key, v in selection._asdict().items() if v is not None]
    kept = [words for words in given if words[0] == "--set" or words[0] not in proposed]
    words = [word for option in (*kept, *proposed.items()) for word in option]
    print(f"Wrote {plot}." if plot else "Give --plot FILE.png to see it.")
    print("Try:", "  " + shlex.join(["schottky-tune", "replay", str(file), *words]), sep="\n")
