"""What the commands tell the user while they work."""

import signal
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from preprocessing.settings import Acquisition

Item = TypeVar("Item")
COMPILING = "The very first run compiles for half a minute or so."


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def describe(acquisition: "Acquisition") -> str:
    """The set-up in one line."""

    def hertz(value: float) -> str:
        return f"{value / 1e6:.9g} MHz" if abs(value) >= 1e6 else f"{value:.9g} Hz"

    size = str(acquisition.frame_length)
    if acquisition.channels > 1:
        size = f"{'both planes, ' * (acquisition.plane == 'both')}{acquisition.channels} × {size}"
    frame = f"{size} {'IQ ' * acquisition.is_iq}samples a frame at {hertz(acquisition.rate_hz)}"
    if acquisition.spectra:
        frame = f"{acquisition.spectra.replace('db', 'dB')} spectra of {size} bins"
    if acquisition.turn_by_turn:
        return f"{frame}, turn by turn" if acquisition.spectra else f"{size} turns a frame"
    f_rev = acquisition.f_rev
    return (
        f"{frame}, "
        f"f_rev {hertz(f_rev) if isinstance(f_rev, float) else f_rev}, "
        f"band {' to '.join(map(hertz, acquisition.band_hz))}"
    )


@contextmanager
def waiting(message: str) -> Iterator[Callable[[str], None]]:
    """A spinner, on a terminal only. Gives the way to change its message."""
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status(Text(message)) as status:
        yield lambda text: status.update(Text(text))


def with_progress(items: Iterable[Item], total: int | None, label: str) -> Iterator[Item]:
    """A progress bar, on a terminal only."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    columns = (*progress.Progress.get_default_columns(), progress.MofNCompleteColumn())
    bar = progress.Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    )
    with bar:
        yield from bar.track(items, total, description=label)


@contextmanager
def interruptible() -> Iterator[None]:
    """Let SIGTERM act as Ctrl-C does, so that whatever has been started is cleared away."""
    numbers = (signal.SIGINT, signal.SIGTERM)  # a shell's background job starts deaf to SIGINT
    previous = [signal.signal(number, signal.default_int_handler) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)
