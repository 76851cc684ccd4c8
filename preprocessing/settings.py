"""How the frames are acquired and turned into a folded spectrum."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    model_validator,
)

MIN_FRAME_LENGTH, MAX_FRAME_LENGTH = 64, 1 << 22
_NOTCH_BINS = 8


class Section(BaseModel):
    """A group of settings: immutable, finite, and with no unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def _split_interval(value: Any) -> Any:
    ends = value.split(":") if isinstance(value, str) else value
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise ValueError(f"expected two numbers, as LO:HI or [LO, HI], but got {value!r}")
    return ends


def _require_rising(ends: tuple[float, float]) -> tuple[float, float]:
    if ends[0] >= ends[1]:
        raise ValueError(f"the low end {ends[0]:g} must be below the high end {ends[1]:g}")
    return ends


def _check_f_rev(value: Any) -> Any:
    if value is None or value == "auto":
        return value
    try:
        hertz = float(value)
    except (TypeError, ValueError):
        hertz = math.nan
    if isinstance(value, bool) or not 0 <= hertz < math.inf:
        raise ValueError(f"expected a frequency in Hz or 'auto', but got {value!r}")
    return hertz or "auto"


Interval = Annotated[
    tuple[float, float], BeforeValidator(_split_interval), AfterValidator(_require_rising)
]
WholeNumber = Annotated[int, BeforeValidator(lambda v: float(v) if isinstance(v, str) else v)]


class Acquisition(Section):
    """The digitiser, the detector and the tune grid."""

    sample_rate: float | None = Field(None, gt=0, description="Samples per second.")
    frame_length: WholeNumber = Field(
        16384,
        ge=MIN_FRAME_LENGTH,
        le=MAX_FRAME_LENGTH,
        description="Samples per frame and channel; with `spectra`, the bins of one.",
    )
    frame_period: float | None = Field(
        None, gt=0, description="Seconds from one frame to the next; unset: frames are contiguous."
    )
    f_rev: Annotated[float | Literal["auto"] | None, BeforeValidator(_check_f_rev)] = Field(
        None, description="Revolution frequency in Hz, or `auto` to find it in the signal."
    )
    f_rev_range: Interval | None = Field(
        None, description="Where `auto` searches for the revolution frequency, in Hz."
    )
    band: Interval | None = Field(
        None, description="Detector band in analogue Hz; unset: the first Nyquist zone."
    )
    center_frequency: float | None = Field(
        None, description="Set for complex IQ samples: the analogue frequency of their 0 Hz."
    )
    turn_by_turn: bool = Field(
        False, description="One sample per turn; the tune may be a narrow coherent line."
    )
    channels: Annotated[
        Literal[1, 2, 4], BeforeValidator(lambda v: {"1": 1, "2": 2, "4": 4}.get(str(v), v))
    ] = Field(1, description="One difference signal, those of x and y, or the electrodes a to d.")
    plane: Literal["x", "y", "both"] = Field(
        "x", description="The plane taken from several channels; with two, `both` unless it is set."
    )
    clip_level: float | None = Field(
        None, gt=0, description="A sample of this magnitude is clipped; unset: judged per frame."
    )
    segment_length: WholeNumber | None = Field(
        None, ge=64, description="Welch segment (Hann, half overlap); unset: the whole frame."
    )
    grid_bins: WholeNumber = Field(1024, ge=512, le=8192, description="Bins on the tune grid, L.")
    tune_range: Interval = Field((0.0, 0.5), description="Only these folded tunes are searched.")
    tune_range_y: Interval = Field(
        (0.0, 0.5), description="With both planes: the same for y, while `tune_range` is for x."
    )
    low_tune_mask: float = Field(
        0.03, ge=0, lt=0.5, description="Tunes below this are hidden, with the harmonics."
    )
    flatten_floor: bool = Field(True, description="Learn the noise floor's shape and divide by it.")
    remove_lines: bool = Field(
        True, description="Remove narrow lines; turn it off to follow a driven, coherent tune."
    )
    notches: tuple[float, ...] = Field((), description="Analogue frequencies to ignore, in Hz.")
    notch_width: float | None = Field(
        None, gt=0, description="Full width of each notch in Hz; unset: eight spectrum bins."
    )
    exciter_band: Interval | None = Field(
        None, description="Analogue Hz where the knock-out exciter may leak into the pickup."
    )
    exciter_tunes: Interval | None = Field(
        None,
        description="The same as frequency ÷ f_rev, such as 6.32:6.332, which follows a ramp; "
        "under 1, that tune beside any harmonic.",
    )
    reference_spectrum: Path | None = Field(
        None, description="File with a beam-off spectrum to divide by."
    )
    spectra: Literal["power", "amplitude", "db"] | None = Field(
        None,
        description="Each frame is a spectrum in this unit, from `band`'s one end to the other.",
    )
    spectrum_averages: float | None = Field(
        None,
        ge=1,
        le=1e6,
        description="How many spectra are averaged in each; unset: found from the floor's scatter.",
    )

    @property
    def is_iq(self) -> bool:
        """Whether the samples are complex, mixed down from `center_frequency`."""
        return self.center_frequency is not None and self.spectra is None

    @property
    def keeps_lines(self) -> bool:
        """Whether a narrow coherent line may be the tune."""
        return self.turn_by_turn or not self.remove_lines

    @property
    def rate_hz(self) -> float:
        """The sample rate. Turn-by-turn data of unknown f_rev counts time in turns.

        For spectra of a band, it is that of the IQ samples whose transform would have their bins.
        """
        if self.spectra and self.band is not None:
            low, high = self.band
            return (high - low) * self.frame_length / (self.frame_length - 1)
        if self.sample_rate is not None:
            return self.sample_rate
        return self.f_rev if isinstance(self.f_rev, float) else 1.0

    @property
    def bin_hz(self) -> float:
        """The spacing of the spectrum's bins."""
        if self.spectra and self.turn_by_turn:
            return self.rate_hz / (2 * self.frame_length)
        return self.rate_hz / (self.segment_length or self.frame_length)

    @property
    def duration_s(self) -> float:
        """How long the signal in one frame lasts. For spectra it is the least that it can be."""
        if self.spectra:
            shortest_s = (self.spectrum_averages or 1) / self.bin_hz
            return min(shortest_s, self.frame_period or math.inf)
        return self.frame_length / self.rate_hz

    @property
    def period_s(self) -> float:
        """From the start of one frame to the next. Unless it is set, frames have no gaps."""
        return self.frame_period or self.duration_s

    @property
    def band_hz(self) -> tuple[float, float]:
        """The band's ends. Unless it is set, it is all that the samples hold without aliasing."""
        if self.band is not None:
            return self.band
        half_rate = self.rate_hz / 2
        if self.center_frequency is None:
            return 0.0, half_rate
        return self.center_frequency - half_rate, self.center_frequency + half_rate

    @property
    def notch_reach_hz(self) -> float:
        """How far a notch hides the spectrum on each side of its frequency."""
        return (self.notch_width or _NOTCH_BINS * self.bin_hz) / 2

    @property
    def searched_tunes(self) -> tuple[float, float]:
        """The lowest and the highest: `tune_range`, less what `low_tune_mask` hides."""
        return max(self.tune_range[0], self.low_tune_mask), self.tune_range[1]

    @property
    def each_plane(self) -> list["Acquisition"]:
        """As the stages of each measured plane are to see it."""
        if self.plane != "both":
            return [self]
        y = {"plane": "y", "tune_range": self.tune_range_y}
        return [self.model_copy(update={"plane": "x"}), self.model_copy(update=y)]

    @model_validator(mode="before")
    @classmethod
    def _two_signals_give_both_planes(cls, given: Any) -> Any:
        has_two = isinstance(given, dict) and str(given.get("channels")) == "2"
        return {"plane": "both"} | given if has_two else given

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if self.spectra:
            self._check_spectra()
        elif self.spectrum_averages is not None:
            raise ValueError("spectrum_averages needs --spectra power, amplitude or db")
        if self.turn_by_turn:
            self._check_turn_by_turn()
        elif self.sample_rate is None and not self.spectra:
            raise ValueError("sample_rate is not set: give --sample-rate HZ, or --turn-by-turn")
        elif self.f_rev is None:
            raise ValueError("f_rev is not set: give --f-rev HZ or --f-rev auto")
        if not self.spectra:
            self._check_band()
        self._check_tune_range("tune_range")
        self._check_tune_range("tune_range_y")
        if self.plane == "both" and self.channels == 1:
            raise ValueError("both planes need --channels 2 (x and y) or 4 (the electrodes)")
        if self.segment_length is not None and self.segment_length > self.frame_length:
            raise ValueError(
                f"segment_length {self.segment_length} exceeds frame_length {self.frame_length}"
            )
        return self

    def _check_spectra(self) -> None:
        if self.band is None and not self.turn_by_turn:
            raise ValueError(
                "spectra need --band FIRST:LAST, the frequencies of their first and last bin in Hz"
            )
        if self.band is not None and self.band[0] < 0:
            raise ValueError("the band of spectra is in analogue Hz, and cannot start below 0 Hz")
        if self.channels == 4:
            raise ValueError("spectra have no phases, so four electrodes cannot be combined")
        if self.segment_length is not None:
            raise ValueError("segment_length does not apply to spectra")

    def _check_turn_by_turn(self) -> None:
        for key in ("band", "center_frequency"):
            if getattr(self, key) is not None:
                raise ValueError(f"{key} does not apply to turn_by_turn data; use tune_range")
        if isinstance(self.f_rev, float) and not math.isclose(
            self.f_rev, self.rate_hz, rel_tol=1e-3
        ):
            raise ValueError("turn_by_turn has one sample per turn, but sample_rate is not f_rev")

    def _check_band(self) -> None:
        low, high = self.band_hz
        half_rate = self.rate_hz / 2
        slack = 1e-9 * half_rate
        band = f"band {low:.9g}:{high:.9g} Hz"
        if self.center_frequency is not None:
            if max(self.center_frequency - low, high - self.center_frequency) > half_rate + slack:
                raise ValueError(f"{band} reaches past center_frequency ± sample_rate / 2")
        elif low < 0:
            raise ValueError(f"{band} starts below 0 Hz")
        elif high > (edge := ((low + slack) // half_rate + 1) * half_rate) + slack:
            raise ValueError(
                f"{band} spans two Nyquist zones: it crosses {edge:.9g} Hz, "
                "a multiple of sample_rate / 2"
            )
        bins = (high - low) / self.bin_hz
        if bins < 16:
            raise ValueError(
                f"{band} holds {bins:.0f} spectrum bins; at least 16 are needed, "
                "so widen --band or raise --frame-length"
            )

    def _check_tune_range(self, key: str) -> None:
        low, high = getattr(self, key)
        if low < 0 or high > 0.5:
            raise ValueError(
                f"{key} {low:g}:{high:g} must lie in 0:0.5; a tune q above 0.5 is folded to 1 - q"
            )
        if high - max(low, self.low_tune_mask) < 4 * 0.5 / self.grid_bins:
            raise ValueError(
                f"{key} {low:g}:{high:g} leaves under 4 grid bins "
                f"above low_tune_mask {self.low_tune_mask:g}"
            )
