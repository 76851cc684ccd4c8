"""A recording with its settings: the file's own, then the YAML's, then the options."""

import json
import math
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.session.setup import Setup
from preprocessing.errors import InputError
from preprocessing.settings import MIN_FRAME_LENGTH, Acquisition
from schottky_tune.recordings import choice, facts, misfits, turns
from schottky_tune.recordings.arrays import Array, Contents, in_memory, with_axis
from schottky_tune.recordings.events import events_by_frame
from schottky_tune.recordings.formats import read_contents, reading
from schottky_tune.recordings.framing import Framing
from schottky_tune.recordings.spectra import read_spectra
from schottky_tune.review.kick import LONGEST_RECORD, is_one_kick
from schottky_tune.settings import Settings, StrPath, Tree, gather, merge, validate

VERSION = 3
_FEW_FRAMES = 16
_SHORT_FRAME_LENGTH = 1024  # for a first look at a run of few frames, so that little is left over
_MAX_FRAMES = 1 << 23
_USUAL_FRAME_LENGTH: int = Acquisition.model_fields["frame_length"].default


class Selection(NamedTuple):
    """How to find the samples in a file that does not say."""

    dataset: str | None = None
    sample_type: str | None = None
    channel_order: str | None = None
    samples_per_turn: int | None = None
    bunch: int | None = None


class Frame(NamedTuple):
    samples: NDArray[Any]
    f_rev_hz: float | None
    periods: int
    time_s: float
    """The middle of the frame, from the start of the recording."""
    true_tunes: tuple[float, ...]
    """Of each measured plane; NaN where the file does not say."""
    f_rev_sigma_hz: float = 0.0


class Request(NamedTuple):
    """What the user says of a recording."""

    selection: Selection
    given: Tree
    """The YAML file's settings, with the options on top."""
    keeps_f_rev: bool
    """As in the IOC, a frame's own f_rev wins over the YAML file's. An option wins over both."""
    denies_spectra: bool
    """The values are samples, whatever they look like."""
    may_assume: bool
    """For a first look: unless they are known, f_rev is `auto` and an IQ centre is 0 Hz."""


@contextmanager
def open_recording(
    source: Path | NDArray[Any],
    selection: Selection,
    config: StrPath | None,
    overrides: Mapping[str, Any],
    *,
    may_assume: bool = False,
) -> Iterator["Recording"]:
    """A file, or an array that is read as a .npy file of it would be."""
    denies_spectra = overrides.get("spectra") in (False, "no")
    if denies_spectra:
        overrides = {**overrides, "spectra": None}
    request = Request(
        selection=selection,
        given=gather(config, overrides),
        keeps_f_rev="f_rev" not in gather(None, overrides).get("acquisition", {}),
        denies_spectra=denies_spectra,
        may_assume=may_assume,
    )
    path = source if isinstance(source, Path) else Path("the array")
    with ExitStack() as stack:
        with _naming(path):
            if isinstance(source, Path):
                contents = read_contents(path, selection.sample_type, stack)
            else:
                contents = Contents(is_table=source.dtype.names is not None)
                contents.add_fields("", in_memory(source))
        yield Recording(path, contents, request)


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        with reading("a recording"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__


class Recording:
    """The frames of an open file. `notes` tells what was passed over, in words."""

    def __init__(self, path: Path, contents: Contents, request: Request) -> None:
        self.path = path
        self.files = [path, *contents.files]
        self.notes = list(contents.notes)
        self.assumed: set[str] = set()
        """The acquisition keys whose values are only stand-ins."""
        self._contents = contents
        self._periods: NDArray[np.float64] | None = None
        given = request.given
        with _naming(path), np.errstate(all="ignore"):  # a NaN is for its frame to report
            stored = _stored_settings(contents, path.parent)
            self._stored_plane = stored.get("acquisition", {}).get("plane")
            if self._stored_plane == "both" and given.get("acquisition", {}).get("plane") == "y":
                stored = _with_settings_of_y(stored, contents)
            choice.split_columns(contents)
            wanted = merge(stored, given).get("acquisition", {})
            everywhere = facts.stated_acquisition(contents.scalars, "")
            setup = wanted | {"turn_by_turn": _counts_turns(everywhere | wanted)}
            if wanted.get("spectra"):
                stated, binding = self._frame_spectra(request, everywhere | setup)
                given = merge(given, {"acquisition": binding})
            else:
                stated = self._frame_samples(request, wanted, setup)
        self.settings = _validated(merge(merge({"acquisition": stated}, stored), given))
        if "frame_length" not in wanted and self._holds_one_kick():
            stated["frame_length"] = self._framing.row_length
            self.settings = validate(merge(merge({"acquisition": stated}, stored), given))
        self.is_frame_length_free = self.is_one_run and "frame_length" not in wanted
        """Whether neither the file nor the user has set it."""
        if stored and "frame_period" not in given.get("acquisition", {}):
            self._share_frame_period()
        with _naming(path):
            self._plan(stated.get("sample_rate"))
            events = contents.scalars.get("events", "[]") if stored else "[]"
            self._read_events(events, request.given, request.keeps_f_rev)

    def _frame_samples(
        self, request: Request, wanted: Mapping[str, Any], setup: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Choose the signal and cut it into frames. Gives the settings that the file implies."""
        contents, selection = self._contents, request.selection
        may_be_spectra = not request.denies_spectra and "recording_version" not in contents.scalars
        if may_be_spectra and selection.dataset is None:
            misfits.refuse_spectra(contents, choice.signals_of(contents))
        with misfits.suggesting_spectra(contents):
            self._name, samples, note = choice.choose(contents, selection.dataset, setup)
        self.notes += [note] if note else []
        if may_be_spectra:
            misfits.refuse_spectra(contents, [self._name])
            misfits.refuse_look_alike(samples)
        stated = self._stated(samples, selection.dataset, setup)
        stated |= self._f_rev_beside(request, wanted)
        if request.may_assume and not _counts_turns({**stated, **wanted}):
            is_complex = samples.dtype.kind == "c"
            stated |= self._assume({**stated, **wanted}, is_complex)
        wanted = {**stated, **wanted}
        self._check_samples(wanted, was_named=selection.dataset is not None)
        samples = self._one_per_turn(samples, wanted, selection)
        self._framing = _framing(samples, wanted, selection.channel_order)
        stated["channels"] = self._framing.channels
        if self._framing.stored_length:
            stated["frame_length"] = max(self._framing.stored_length, MIN_FRAME_LENGTH)
        elif "frame_length" not in wanted and self._framing.row_length < _USUAL_FRAME_LENGTH:
            stated["frame_length"] = max(self._framing.drop_padding(), MIN_FRAME_LENGTH)
        elif request.may_assume and not {"frame_length", "band", "segment_length"} & {*wanted}:
            is_short = self._framing.row_length < _FEW_FRAMES * _USUAL_FRAME_LENGTH
            stated |= {"frame_length": _SHORT_FRAME_LENGTH} if is_short else {}
        if _counts_turns(wanted) and samples.dtype.kind == "c":
            self.notes.append("Of the complex turns, the real part is measured: the position.")
        return stated

    def _frame_spectra(
        self, request: Request, setup: Mapping[str, Any]
    ) -> tuple[dict[str, Any], dict[str, Any]]:
        """Gives the settings that the file implies, and those that no other may override."""
        found = read_spectra(self._contents, request.selection.dataset, setup)
        self._name = found.name
        self.notes += found.notes
        stated = facts.stated_acquisition(self._contents.scalars, self._name)
        if not setup["turn_by_turn"]:
            stated.pop("sample_rate", None)
        if (band_hz := self._beside("band")) is not None and len(band_hz) == 2:
            stated["band"] = band_hz.tolist()
        stated |= found.stated | self._f_rev_beside(request, {**stated, **setup})
        if request.may_assume and not setup["turn_by_turn"]:
            stated |= self._assume({**stated, **setup}, is_complex=False)
        has_channels = len(found.rows.shape) == 3
        rows = found.rows if has_channels else with_axis(found.rows, 1)
        channels = rows.shape[1] if has_channels else facts.whole_number(setup, "channels")
        self._framing = Framing(rows, channels, None, is_iq=False, order=None)
        stated["channels"] = self._framing.channels
        return stated, {
            key: found.stated[key] for key in {"band", "frame_length"} & {*found.stated}
        }

    def _f_rev_beside(self, request: Request, wanted: Mapping[str, Any]) -> dict[str, Any]:
        """Take up each frame's f_rev. The first stands in where there is no setting."""
        self._f_revs_hz = self._beside("f_rev") if request.keeps_f_rev else None
        if self._f_revs_hz is None or "f_rev" in wanted:
            return {}
        known = self._f_revs_hz[self._f_revs_hz > 0]
        return {"f_rev": float(known[0]) if len(known) else "auto"}

    def _assume(self, known: Mapping[str, Any], is_complex: bool) -> dict[str, Any]:
        stand_ins = {"f_rev": "auto"} | ({"center_frequency": 0.0} if is_complex else {})
        self.assumed = {key for key in stand_ins if known.get(key) is None}
        return {key: stand_ins[key] for key in self.assumed}

    @property
    def longest_frame(self) -> int:
        """In samples: the whole run, or a stored frame."""
        return self._framing.row_length

    @property
    def is_one_run(self) -> bool:
        """Whether each frame starts where the last one ends."""
        is_of_samples = not self.settings.acquisition.spectra
        return is_of_samples and self._framing.rows == 1 and self._periods is None

    @property
    def is_capture(self) -> bool:
        """Whether it is an IOC's, whose replay must give what that IOC gave."""
        return bool(self.events) or "live_tune" in self._contents.arrays

    def _holds_one_kick(self) -> bool:
        """Whether a run of over a frame is a single kick, and so is best left whole."""
        acquisition, framing = self.settings.acquisition, self._framing
        is_long = _USUAL_FRAME_LENGTH < framing.row_length <= LONGEST_RECORD
        if not (acquisition.turn_by_turn and is_long and framing.rows == 1) or acquisition.spectra:
            return False
        with _naming(self.path):
            runs = np.atleast_2d(next(framing.frames(framing.row_length))).real.astype(float)
        if not np.isfinite(runs).all():
            return False
        return any(
            is_one_kick(run, acquisition.searched_tunes, _USUAL_FRAME_LENGTH) for run in runs
        )

    def _check_samples(self, wanted: Mapping[str, Any], was_named: bool) -> None:
        contents, has_rate = self._contents, wanted.get("sample_rate") is not None
        if _counts_turns(wanted):
            misfits.check_turns(contents, self._name)
        elif contents.is_table and contents.unread and not has_rate:
            raise InputError(f"{contents.unread}, and there is no rate; give --sample-rate HZ")
        else:
            self.notes += misfits.check_levels(contents, self._name, has_rate)
        if contents.unread and not was_named:
            self.notes.append(f"{contents.unread[0].upper()}{contents.unread[1:]}.")

    def _one_per_turn(self, samples: Array, wanted: Mapping[str, Any], given: Selection) -> Array:
        spacing = turns.Spacing(given.samples_per_turn, given.bunch, given.channel_order)
        if _counts_turns(wanted) or _has_rate_of_turns(wanted):
            return turns.one_per_turn(self._contents, self._name, samples, spacing)
        if given.samples_per_turn is not None or given.bunch is not None:
            raise InputError("--samples-per-turn and --bunch need --turn-by-turn")
        return samples

    def _share_frame_period(self) -> None:
        """Where stored frames are cut into shorter ones, so is their period."""
        acquisition = self.settings.acquisition
        if acquisition.frame_period is not None:
            share = acquisition.frame_length / self._framing.row_length
            update = {"frame_period": acquisition.frame_period * share}
            acquisition = acquisition.model_copy(update=update)
            self.settings = self.settings.model_copy(update={"acquisition": acquisition})

    def _stated(
        self, samples: Array, dataset: str | None, given: Mapping[str, Any]
    ) -> dict[str, Any]:
        """The acquisition settings that the file states, or that its time column implies."""
        contents = self._contents
        stated = facts.stated_acquisition(contents.scalars, (dataset or "").strip("/"))  # a link
        stated |= facts.stated_acquisition(contents.scalars, self._name)
        given = {**given, "turn_by_turn": given["turn_by_turn"] or stated.get("turn_by_turn")}
        is_real = samples.dtype.kind != "c" and samples.shape[-1] != 2
        if given["turn_by_turn"] or (is_real and not choice.holds_i_and_q(contents)):
            stated.pop("center_frequency", None)  # of real samples it is the detector's, not IQ
        elif is_real and (stated | given).get("center_frequency") is None:
            raise InputError("it holds I and Q in turn; give their --center-frequency HZ")
        if (band_hz := self._beside("band")) is not None and len(band_hz) == 2:
            stated["band"] = band_hz.tolist()
        alternates = is_real and (stated | given).get("center_frequency") is not None
        rate_hz = stated.get("sample_rate")
        if rate_hz is None or alternates:
            may_fail = rate_hz or given.get("sample_rate") or given["turn_by_turn"]
            row_rate_hz = self._rate_of_rows(samples, bool(may_fail))
            rate_hz = rate_hz or row_rate_hz
            # Where I and Q each have a row and a time of their own, a sample takes two steps.
            if rate_hz and alternates:
                is_of_rows = row_rate_hz and math.isclose(rate_hz, row_rate_hz, rel_tol=0.1)
                rate_hz /= 2 if is_of_rows or (contents.alternates_iq and not row_rate_hz) else 1
        return stated | ({"sample_rate": rate_hz} if rate_hz else {})

    def _rate_of_rows(self, samples: Array, may_fail: bool) -> float | None:
        """From a column that has a time for each value."""
        for name in choice.clocks(self._contents):
            times = self._contents.arrays[name]
            is_per_value = (
                times.shape == samples.shape[-1:] and times.size not in samples.shape[:-1]
            )
            if not is_per_value or times.size < 2 or times.dtype.kind == "c":
                continue
            rate_hz = facts.rate_from_times(name, times)
            if rate_hz is not None and math.isfinite(rate_hz):
                return rate_hz
            if rate_hz is not None and not may_fail:
                raise InputError(
                    f"the times in {name!r} have gaps, too few digits or an unknown unit, so they "
                    "give no sample rate; if no samples are missing, give --sample-rate HZ"
                )
        return None

    def _beside(self, role: str) -> NDArray[np.float64] | None:
        """The values with this role that the file holds beside the signal."""
        group = self._name.rpartition("/")[0]
        for name, array in self._contents.arrays.items():
            is_near = name.rpartition("/")[0] in ("", group)
            if is_near and facts.role_of(name) == role and len(array.shape) == 1:
                if array.size > _MAX_FRAMES:
                    raise InputError(f"{name} has {array.size} values; one per frame is expected")
                return array.rows().astype(float) * facts.hertz_per_unit(name)
        return None

    def _plan(self, stated_rate_hz: float | None) -> None:
        acquisition, framing = self.settings.acquisition, self._framing
        per_row = framing.frames_per_row(acquisition.frame_length)
        self.count = framing.rows * per_row
        if framing.start:
            self.notes.append(f"The first {framing.start} samples are padding, and are left out.")
        if unused := framing.row_length - framing.start - per_row * acquisition.frame_length:
            self.notes.append(f"The last {unused} samples fill no frame and are left out.")
        if stated_rate_hz and not math.isclose(stated_rate_hz, acquisition.rate_hz, rel_tol=1e-6):
            self.notes.append(
                f"The file gives a sample rate of {stated_rate_hz:.9g} Hz, "
                f"but the {acquisition.rate_hz:.9g} Hz that you set is used."
            )
        self._f_revs_hz = self._per_frame(self._f_revs_hz, "f_rev")
        sigmas_hz = None if self._f_revs_hz is None else self._beside("f_rev_sigma")
        if sigmas_hz is not None and not np.all(np.isfinite(sigmas_hz) & (sigmas_hz >= 0)):
            raise InputError("f_rev_sigma must hold finite numbers of 0 or more")
        self._f_rev_sigmas_hz = self._per_frame(sigmas_hz, "f_rev_sigma")
        self._truths = [self._truth_of(plane.plane) for plane in acquisition.each_plane]
        self._periods = self._beside("periods")
        if self._periods is not None:
            if len(self._periods) != framing.rows or not np.all(self._periods >= 1):
                raise InputError("periods must hold a count of 1 or more for each frame")
            gaps = np.ones((framing.rows, per_row))
            gaps[:, 0] += (self._periods - 1) * per_row
            self._periods = gaps.ravel()

    def _truth_of(self, plane: str) -> NDArray[np.float64] | None:
        """The plain name is that of the plane that the file was made for, else of the first."""
        first = self._stored_plane or self.settings.acquisition.plane
        if plane == first.replace("both", "x") or self.settings.acquisition.channels == 1:
            truth = self._beside("truth")
        else:
            truth = self._beside("truth_y") if plane == "y" else None
        return truth if truth is not None and len(truth) == self.count else None

    def _read_events(self, text: str | bytes, given: Tree, keep_f_rev: bool) -> None:
        settings, rows = self.settings, self._framing.rows
        setup = Setup(settings.acquisition, settings.estimation, settings.machine)
        self.events, notes = events_by_frame(
            text, setup, given, keep_f_rev, (rows, self.count // rows)
        )
        self.notes += notes

    def _per_frame(
        self, values: NDArray[np.float64] | None, name: str
    ) -> NDArray[np.float64] | None:
        if values is None or len(values) == self.count:
            return values
        if len(values) == self._framing.rows:
            return np.repeat(values, self.count // len(values))
        length = self.settings.acquisition.frame_length
        if len(values) == self._framing.row_length and self._framing.rows == 1:
            return values[self._framing.start + length // 2 :: length][: self.count]
        raise InputError(
            f"{name} has {len(values)} values, but there are {self.count} frames of {length}"
        )

    def __iter__(self) -> Iterator[Frame]:
        acquisition = self.settings.acquisition
        first_middle_s = self._framing.start / acquisition.rate_hz + acquisition.duration_s / 2
        elapsed = 0
        with _naming(self.path):
            for index, samples in enumerate(self._framing.frames(acquisition.frame_length)):
                periods = 1 if self._periods is None else int(self._periods[index])
                elapsed += periods if index else 0
                f_rev_hz = math.nan if self._f_revs_hz is None else float(self._f_revs_hz[index])
                yield Frame(
                    samples,
                    None if math.isnan(f_rev_hz) else f_rev_hz,
                    periods,
                    elapsed * acquisition.period_s + first_middle_s,
                    tuple(math.nan if t is None else float(t[index]) for t in self._truths),
                    0.0 if self._f_rev_sigmas_hz is None else float(self._f_rev_sigmas_hz[index]),
                )


def _validated(settings: Tree) -> Settings:
    try:
        return validate(settings)
    except InputError as error:
        if "f_rev is not set" not in str(error):
            raise
        raise InputError(f"{error}; `schottky-tune inspect` shows the signal without it") from None


def _stored_settings(contents: Contents, folder: Path) -> Tree:
    """The settings that `simulate` and the IOC's capture keep with their frames."""
    version = contents.scalars.get("recording_version")
    if version is None:
        return {}
    if version > VERSION:
        raise InputError(
            f"it has recording version {version}, but this release reads up to {VERSION}; "
            "upgrade schottky-tune"
        )
    stored = json.loads(contents.scalars.get("settings", "{}"))
    if reference := stored.get("acquisition", {}).get("reference_spectrum"):
        beside = folder / Path(reference).name  # a capture is moved together with its reference
        stored["acquisition"]["reference_spectrum"] = beside if beside.exists() else reference
    return {
        section: {key: value for key, value in stored.get(section, {}).items() if value is not None}
        for section in ("acquisition", "estimation", "machine", "ioc")
    }


def _with_settings_of_y(stored: Tree, contents: Contents) -> Tree:
    """A plane that is measured alone has the plain keys."""
    if "tune_range" in str(contents.scalars.get("events", "")):
        raise InputError("a tune range changes in this capture, so replay it with --plane both")
    renamed: Tree = {}
    for section, keys in stored.items():
        renamed[section] = {key: value for key, value in keys.items() if key != "resonance"}
        renamed[section] |= {key[:-2]: value for key, value in keys.items() if key.endswith("_y")}
    return renamed


def _counts_turns(wanted: Mapping[str, Any]) -> bool:
    """The setting is not yet validated, and a settings file may spell it in several ways."""
    return str(wanted.get("turn_by_turn")).lower() in ("true", "t", "yes", "y", "on", "1")


def _has_rate_of_turns(wanted: Mapping[str, Any]) -> bool:
    """Whether the sample rate is said to be f_rev, so that each sample is a turn."""
    rate_hz = facts.whole_number(wanted, "sample_rate")
    is_real = wanted.get("center_frequency") is None
    return is_real and rate_hz is not None and rate_hz == facts.whole_number(wanted, "f_rev")


def _framing(samples: Array, wanted: Mapping[str, Any], order: str | None) -> Framing:
    is_iq = wanted.get("center_frequency") is not None
    if samples.dtype.kind == "c" and not (is_iq or _counts_turns(wanted)):
        raise InputError(
            "its samples are complex; give their --center-frequency HZ, or --turn-by-turn"
        )
    channels, length = (facts.whole_number(wanted, key) for key in ("channels", "frame_length"))
    if channels is None and wanted.get("plane") == "both":
        axes = samples.shape[: -1 if is_iq else None]  # the last may be I and Q
        channels = next((count for count in reversed(axes) if count in (2, 4)), None)
    return Framing(samples, channels if channels in (1, 2, 4) else None, length, is_iq, order)
