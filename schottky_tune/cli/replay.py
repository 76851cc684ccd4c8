"""`schottky-tune replay`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from schottky_tune.cli import console
from schottky_tune.cli.options import Options, with_acquisition

if TYPE_CHECKING:
    from estimators.averages import Average
    from estimators.session.cycle_history import Report


@with_acquisition
def replay(
    options: Options,
    file: Annotated[
        Path,
        typer.Argument(
            help="NumPy, HDF5, MATLAB, TDMS, SigMF, TIQ, iq.tar, WAV, SDDS, TFS, CSV or raw."
        ),
    ],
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
        typer.Option(metavar="FILE", help="Write a capture's machine cycles to this CSV file."),
    ] = None,
    smooth: Annotated[
        bool, typer.Option("--smooth", help="Refine each tune with the frames that follow it.")
    ] = False,
    dataset: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="The signal in the file; also I,Q or X,Y or A,B,C,D."),
    ] = None,
    sample_type: Annotated[
        str | None,
        typer.Option(metavar="TYPE", help="For raw samples: int16, float32, complex64, ci16, ..."),
    ] = None,
    channel_order: Annotated[
        Literal["interleaved", "frames"] | None,
        typer.Option(
            metavar="ORDER", help="For channels or bunches in one run: interleaved or frames."
        ),
    ] = None,
    samples_per_turn: Annotated[
        int | None,
        typer.Option(metavar="N", help="The bunches that share a turn-by-turn run; 1 if none do."),
    ] = None,
    bunch: Annotated[
        int | None, typer.Option(metavar="N", help="Which of those bunches, counted from 1.")
    ] = None,
    save_reference: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the mean spectrum of a beam-off recording."),
    ] = None,
) -> None:
    """Measure the tune in a recording."""
    from preprocessing.errors import InputError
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
        settings = recording.settings
        acquisition, estimation = settings.acquisition, settings.estimation
        inputs = (options.config, acquisition.reference_spectrum, estimation.weights)
        refuse_overlap((out, averages, cycles, plot, save_reference), (*recording.files, *inputs))
        for flag, path in (("--out", out), ("--averages", averages)):
            if path and path.suffix.lower() in (".npy", ".npz", ".h5", ".hdf5", ".mat", ".tdms"):
                raise InputError(f"{flag} writes a CSV file, but {path} is named like a recording")
        if plot and plot.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg"):
            raise InputError(f"cannot write {plot}: a plot's name must end in .png, .pdf or .svg")
        if cycles and sum(event.cycle is not None for event in recording.events.values()) < 2:
            raise InputError(f"--cycles needs a capture with a whole cycle, and {file} has none")
        table = None
        if out:
            text = stack.enter_context(replacing(out)).open("w", encoding="utf-8", newline="")
            table = ResultsWriter(
                stack.enter_context(text), settings.machine, acquisition.plane == "both"
            )
        averages_scratch = stack.enter_context(replacing(averages)) if averages else None
        cycles_scratch = stack.enter_context(replacing(cycles)) if cycles else None
        plot_scratch = stack.enter_context(replacing(plot)) if plot else None

        for problem in setup_problems(acquisition, recording.longest_frame):
            console.tell(f"Warning: {problem}")
        with console.waiting("Starting") as tell:
            from estimators.chain import Chain
            from schottky_tune.averages_table import AveragesSummary, AveragesWriter
            from schottky_tune.cycles import CyclesWriter
            from schottky_tune.playback import play
            from schottky_tune.review.advice import advise

            chain = Chain(acquisition, estimation, switchable=False, deferred=True)
            chain.start(lambda kernels: tell(f"{console.COMPILING} Kernels so far: {kernels}"))
        picture = None
        if plot:
            from schottky_tune.plot import ReplayPlot

            picture = ReplayPlot(chain, acquisition, recording.count)
        if save_reference:
            chain.front_end.capture_reference(recording.count)
        summary, cycle_table = Summaries(len(chain.planes)), None
        if cycles_scratch:
            text = stack.enter_context(cycles_scratch.open("w", encoding="utf-8", newline=""))
            cycle_table = CyclesWriter(text, acquisition.period_s)

        def take_cycle(report: "Report", resonance: float) -> None:
            if cycle_table:
                cycle_table.write(report)
            if picture:
                picture.show_cycle(report, resonance)

        averages_summary, averages_table = AveragesSummary(), None
        if averages_scratch:
            text = stack.enter_context(averages_scratch.open("w", encoding="utf-8", newline=""))
            averages_table = AveragesWriter(text)

        def take_average(average: "Average") -> None:
            averages_summary.add(average)
            if averages_table:
                averages_table.write(average)
            if picture:
                picture.averages.add(average)

        on_frame = picture.add_spectrum if picture else None
        on_average = take_average if averages or plot else None
        rows = play(recording, chain, smooth, on_frame, take_cycle, on_average)
        advice: list[str] = []
        for row in console.with_progress(rows, recording.count, "Replaying"):
            summary.add(row.frame, row.reading, row.true_tunes)
            if row.frame == 0:
                first_reading = row.reading
            if table:
                table.write(row.frame, row.time_s, row.reading)
            if picture:
                picture.add_row(row)
        if not summary.are_mostly_ok:
            advice = advise(next(iter(recording)), first_reading, acquisition, recording.count)

        setup = f"{console.describe(acquisition)}; {estimation.estimator}{', smoothed' * smooth}"
        if picture and plot_scratch:
            picture.save(plot_scratch, f"{file.name}\n{setup}")
        if save_reference:
            if chain.front_end.capturing_reference or chain.front_end.reference is None:
                raise InputError(f"{file} has bad frames, so it gives no reference spectrum")
            chain.front_end.reference.save(save_reference)
    written = ", ".join(str(path) for path in (out, averages, cycles, plot, save_reference) if path)
    closing = f"Wrote {written}." if written else "Give --out FILE.csv or --plot FILE.png for more."
    lines = summary.lines() + advice + (averages_summary.lines() if averages else [])
    print(f"{file}: {setup}.", *recording.notes, *lines, closing, sep="\n")
