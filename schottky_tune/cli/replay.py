"""`schottky-tune replay`."""

import itertools
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TextIO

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
    with_acquisition,
)

if TYPE_CHECKING:
    from estimators.averages import Average
    from estimators.ripple import Ripple
    from schottky_tune.cycles import CycleCurves
    from schottky_tune.excerpt import Excerpt


@with_acquisition
def replay(
    options: Options,
    file: RecordingFile,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write one row per frame to this CSV file.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the spectrogram and the tune: .png, .pdf or .svg."),
    ] = None,
    averages: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Write each interval's tune, Q', dp/p and Qs to this CSV file."
        ),
    ] = None,
    cycles: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write each machine cycle's curves to this CSV file."),
    ] = None,
    cycle_period: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Cut the frames into cycles, from the first one on."),
    ] = None,
    ripple: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Write the tune's mains ripple to this CSV file."),
    ] = None,
    start: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Leave out the frames before this time.")
    ] = None,
    stop: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Leave out the frames after this time.")
    ] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Refine each tune with the frames that follow it.")
    ] = False,
    dataset: Dataset = None,
    sample_type: SampleType = None,
    channel_order: ChannelOrder = None,
    samples_per_turn: SamplesPerTurn = None,
    bunch: Bunch = None,
    save_reference: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the mean spectrum of a beam-off recording."),
    ] = None,
) -> None:
    """Measure the tune in a recording."""
    from preprocessing.errors import InputError
    from schottky_tune.excerpt import Excerpt
    from schottky_tune.output import refuse_overlap, replacing
    from schottky_tune.recordings import Selection, open_recording
    from schottky_tune.results import ResultsWriter, Summaries
    from schottky_tune.setup_check import setup_problems

    selection = Selection(dataset, sample_type, channel_order, samples_per_turn, bunch)
    with console.interruptible(), ExitStack() as stack:
        with console.waiting(f"Reading {file}"):
            recording = stack.enter_context(
                open_recording(file, selection, options.config, options.overrides)
            )
        excerpt = Excerpt(recording, start, stop, cycle_period)
        frames = excerpt.frames
        settings = recording.settings
        acquisition, estimation = settings.acquisition, settings.estimation
        inputs = (options.config, acquisition.reference_spectrum, estimation.weights)
        outputs = (out, averages, cycles, ripple, plot, save_reference)
        refuse_overlap(outputs, (*recording.files, *inputs))
        tables = {"--out": out, "--averages": averages, "--cycles": cycles, "--ripple": ripple}
        _check_names(tables, plot)
        if cycles:
            excerpt.require_whole_cycle("--cycles")
        if ripple:
            excerpt.require_seconds("--ripple")
        out_file, averages_file, cycles_file, ripple_file = (
            _open_table(stack, path) for path in tables.values()
        )
        plot_scratch = stack.enter_context(replacing(plot)) if plot else None

        for problem in setup_problems(acquisition, recording.longest_frame):
            console.tell(f"Warning: {problem}")
        with console.waiting("Starting") as tell:
            from estimators.chain import Chain
            from schottky_tune.averages_table import AveragesSummaries, AveragesWriter
            from schottky_tune.cycles import CyclesWriter, describe_cycles
            from schottky_tune.playback import Listeners, play
            from schottky_tune.review.advice import advise
            from schottky_tune.ripple_table import describe_ripple, write_ripple

            chain = Chain(acquisition, estimation, switchable=False, deferred=True)
            chain.start(lambda kernels: tell(f"{console.COMPILING} Kernels so far: {kernels}"))
        picture = None
        if plot:
            from schottky_tune.plot import ReplayPlot

            picture = ReplayPlot(chain, acquisition, frames)
        if save_reference:
            chain.front_end.capture_reference(len(frames))
        has_y = acquisition.plane == "both"
        table = ResultsWriter(out_file, settings.machine, has_y) if out_file else None
        averages_table = AveragesWriter(averages_file, has_y) if averages_file else None
        cycles_table = CyclesWriter(cycles_file, has_y) if cycles_file else None
        summary = Summaries(len(chain.planes))
        averages_summary = AveragesSummaries(len(chain.planes))
        cycle_lines: list[str] = []
        ripple_lines: list[str] = []

        def take_average(average: "Average") -> None:
            averages_summary.add(average)
            if averages_table:
                averages_table.write(average)
            if picture:
                picture.add_average(average)

        def take_cycle(cycle: "CycleCurves") -> None:
            if cycles_table:
                cycles_table.write(cycle)
                cycle_lines[:] = describe_cycles(cycle)
            if picture:
                picture.show_cycle(cycle)

        def take_ripple(measured: "Ripple") -> None:
            if ripple_file:
                write_ripple(ripple_file, measured)
                ripple_lines[:] = describe_ripple(measured)
            if picture:
                picture.show_ripple(measured)

        listeners = Listeners(
            frame=picture.add_spectrum if picture else None,
            average=take_average if averages or plot else None,
            cycle=take_cycle if cycles or plot else None,
            ripple=take_ripple if ripple or plot else None,
        )
        rows = play(excerpt, chain, smooth, listeners)
        for row in console.with_progress(rows, len(frames), "Replaying"):
            summary.add(row.frame, row.reading, row.true_tunes)
            if row.frame == frames.start:
                first_reading = row.reading
            if table:
                table.write(row.frame, row.time_s, row.reading)
            if picture:
                picture.add_row(row)
        advice: list[str] = []
        if not summary.are_mostly_ok:
            first_frame = next(itertools.islice(recording, frames.start, None))
            advice = advise(first_frame, first_reading, acquisition, len(frames))

        setup = f"{console.describe(acquisition)}; {estimation.estimator}{', smoothed' * smooth}"
        if picture and plot_scratch:
            if summary.lack_f_rev and _has_drawn_signal(excerpt, plot_scratch):
                advice.append("Without f_rev nothing is folded, so the plot is that of `inspect`.")
            else:
                picture.save(plot_scratch, f"{file.name}\n{setup}")
        if save_reference:
            if chain.front_end.capturing_reference or chain.front_end.reference is None:
                raise InputError(f"{file} has bad frames, so it gives no reference spectrum")
            chain.front_end.reference.save(save_reference)
    written = ", ".join(str(path) for path in outputs if path)
    closing = f"Wrote {written}." if written else "Give --out FILE.csv or --plot FILE.png for more."
    lines = summary.lines() + advice + (averages_summary.lines() if averages else [])
    lines += cycle_lines + ripple_lines
    print(f"{file}: {setup}.", *recording.notes, *lines, closing, sep="\n")


def _has_drawn_signal(excerpt: "Excerpt", path: Path) -> bool:
    """Save the picture of `inspect`, if the frames have a spectrum."""
    from schottky_tune.inspection import Inspection

    frames = itertools.islice(excerpt.recording, excerpt.frames.start, excerpt.frames.stop)
    inspection = Inspection(excerpt.recording, frames)
    if inspection.has_spectrum:
        inspection.save_picture(path)
    return inspection.has_spectrum


def _check_names(tables: dict[str, Path | None], plot: Path | None) -> None:
    from preprocessing.errors import InputError

    for flag, path in tables.items():
        if path and path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5", ".mat", ".tdms"):
            raise InputError(f"{flag} writes a CSV file, but {path} is named like a recording")
    if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
        raise InputError(f"cannot write {plot}: a plot's name must end in .png, .pdf or .svg")


def _open_table(stack: ExitStack, path: Path | None) -> TextIO | None:
    """It takes the place of `path` only if all goes well."""
    from schottky_tune.output import replacing

    if path is None:
        return None
    scratch = stack.enter_context(replacing(path))
    return stack.enter_context(scratch.open("w", encoding="utf-8", newline=""))
