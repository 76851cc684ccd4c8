"""What is simulated. The defaults are the benchmark's reference signal."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, model_validator

from schottky_tune.simulation.part import Decibels, Part
from schottky_tune.simulation.tracked.settings import Resonator, Tracked

MAX_HARMONICS_IN_BAND = 512
_TRACKED_TURNS = (32, 200_000)  # in a frame: a few for its truth, and at most some seconds of work
_FEWEST_TRACKED_BINS = 256  # a narrower band's filter would ring for longer than a frame
_DRIVE_SPANS = (1e-4, 0.2)  # in tune
_SHARED_WITH_TRACKED = {"present", "f_rev", "snr_db", "other_tune"}

Band = Annotated[
    tuple[float, float], BeforeValidator(lambda v: v.split(":") if isinstance(v, str) else v)
]
Electrode = Literal["a", "b", "c", "d"]
Densities = Annotated[tuple[NonNegativeFloat, ...], Field(min_length=1, max_length=256)]
Distribution = Literal["gaussian", "rectangular", "parabolic", "hollow"] | Densities


class Digitiser(Part):
    """The detector's band and its sampling."""

    sample_rate: float = Field(16e6, gt=0, description="Samples per second.")
    frame_length: int = Field(16384, ge=64, le=1 << 22, description="Samples per frame.")
    frame_period: float | None = Field(
        None, gt=0, description="Seconds from one frame to the next; unset: frames are contiguous."
    )
    band: Band | None = Field(
        (35e6, 37.5e6), description="Analogue Hz that the beam is seen in; null: the first zone."
    )
    center_frequency: float | None = Field(
        None, description="Set for complex IQ samples: the analogue frequency of their 0 Hz."
    )
    turn_by_turn: bool = Field(
        False, description="One sample per turn; sample_rate and band are not used."
    )
    channels: Literal[1, 2, 4] = Field(
        1, description="One signal, those of x and y, or the electrodes a, b, c, d."
    )
    sample_type: Literal["float32", "int16", "int32"] = Field(
        "float32", description="Integer IQ frames are interleaved I, Q."
    )
    noise_rms: float | None = Field(
        None, gt=0, description="Noise in output units; unset: 1, or 200 counts for integers."
    )
    offset: float = Field(0.0, description="Added to every sample, in output units.")
    image_db: Decibels | None = Field(
        None, description="An IQ mixer's mirror image, relative to the signal: −35, for example."
    )


class Drive(Part):
    """An exciter, which the beam answers on both sidebands of every harmonic."""

    kind: Literal["noise", "tones", "chirp", "mains"] = Field(
        "noise",
        description="Band noise; a tone at each end; two sawtooth sweeps; harmonics of the mains.",
    )
    tunes: Band = Field((0.315, 0.335), description="The fractional tunes that it lies between.")
    level_db: Decibels = Field(30.0, description="The answer's power over a Schottky sideband's.")
    width: float = Field(
        1.2e-3, ge=1e-5, le=0.1, description="RMS tune spread of the beam's transfer function."
    )
    rate: float | None = Field(
        None, ge=10, le=1e5, description="Hz of the sweeps or of the mains; unset: 777, or 50."
    )

    @model_validator(mode="after")
    def _check_tunes(self) -> Self:
        narrowest, widest = _DRIVE_SPANS
        if not narrowest <= self.tunes[1] - self.tunes[0] <= widest:
            raise ValueError(f"a drive's tunes must rise by {narrowest:g} to {widest:g}")
        return self


class Beam(Part):
    """The betatron sidebands and the revolution harmonics."""

    present: bool = Field(True, description="False gives noise and interference alone.")
    f_rev: float = Field(5e6, gt=0, description="Revolution frequency in Hz, before any ramp.")
    snr_db: Decibels = Field(-10.0, description="One sideband's power ÷ the noise in f_rev / 2.")
    width: float = Field(
        2e-3, ge=0, le=0.1, description="RMS width of a sideband in tune; 0: a coherent line."
    )
    lower_width: float | None = Field(
        None, ge=0, le=0.1, description="That of the sidebands at (n − q) f_rev; unset: the same."
    )
    synchrotron_tune: float | None = Field(
        None, ge=1e-4, le=0.1, description="Set for a bunched beam: the satellites' spacing."
    )
    steady_centre: bool = Field(
        False, description="The central satellite keeps its amplitude and phase, like a tone."
    )
    distribution: Distribution = Field(
        "gaussian",
        description="Of the momenta: a name, or densities at even steps from the centre outwards.",
    )
    space_charge: float | None = Field(
        None, ge=0, le=0.1, description="How far the incoherent tune lies below the true one."
    )
    coherent_db: Decibels | None = Field(
        None, description="A steady line at the tune, relative to a sideband's power."
    )
    drive: Drive | None = None
    harmonics_db: tuple[Decibels, ...] = Field(
        (), description="Height over the floor of harmonics 1, 2, ...; the list repeats."
    )
    harmonic_width: float = Field(
        0.0, ge=0, le=0.1, description="RMS width of a harmonic in tune; 0: a coherent line."
    )
    phase_noise: float = Field(
        0.0, ge=0, le=1, description="RMS radians on each harmonic, which give it skirts."
    )
    phase_swing: float = Field(
        0.0, ge=0, le=3, description="Radians by which each harmonic swings at synchrotron_tune."
    )
    other_tune: float = Field(0.4, description="The constant tune of the other plane.")
    other_db: Decibels = Field(
        0.0, description="The other plane's own sideband, relative to this plane's."
    )
    coupling_db: Decibels | None = Field(
        None, description="A tune's sideband in the other plane, relative to that in its own."
    )

    def sideband_width(self, sign: int) -> float:
        """Of the sidebands at (n + sign × q) f_rev."""
        return self.width if sign > 0 or self.lower_width is None else self.lower_width

    @model_validator(mode="after")
    def _check_centre(self) -> Self:
        if self.steady_centre and self.synchrotron_tune is None:
            raise ValueError("steady_centre needs a synchrotron_tune")
        if self.phase_swing and self.synchrotron_tune is None:
            raise ValueError("phase_swing needs a synchrotron_tune")
        if self.steady_centre and self.space_charge:
            raise ValueError("steady_centre does not go with space_charge; use coherent_db")
        if not any(self.distribution):
            raise ValueError("a distribution needs a density above 0")
        return self


class Trajectory(Part):
    """The fractional tune over time; it may lie above 0.5."""

    shape: Literal[
        "slow", "medium", "fast", "constant", "flat_top", "ramp", "random", "sequence"
    ] = Field("medium", description="slow, medium and fast are the reference sinusoids.")
    tune: float = Field(0.3, description="The centre, or the start of a ramp.")
    step: float | None = Field(
        None, gt=0, le=0.1, description="Mean change per frame, in place of the sinusoid's own."
    )
    jitter: float = Field(1e-3, ge=0, description="Largest excursion of flat_top.")
    spread: float = Field(0.15, ge=0, description="random draws each frame within tune ± spread.")
    end_tune: float = Field(0.33, description="Where a ramp ends and stays.")
    ramp_frames: int = Field(1000, ge=1, description="Length of a ramp.")
    values: tuple[float, ...] = Field((), description="One tune per frame; the last one holds.")
    jumps: tuple[tuple[int, float], ...] = Field((), description="Pairs of (frame, tune change).")

    @model_validator(mode="after")
    def _check_values(self) -> Self:
        if (self.shape == "sequence") != bool(self.values):
            raise ValueError("shape `sequence` and a list of values go together")
        return self


class Ramp(Part):
    """A linear change of the revolution frequency, within frames too."""

    f_rev_end: float = Field(7.5e6, gt=0, description="Revolution frequency at the top, in Hz.")
    start: int = Field(0, ge=0, description="Frames before the ramp: the injection plateau.")
    frames: int = Field(342, ge=1, description="Length of the ramp.")


class Cycle(Part):
    """Repeats the ramp, each time followed by extraction and a pause without beam."""

    extraction_frames: int = Field(300, ge=1, description="Length of the flat top.")
    extraction_shift: float = Field(0.01, description="Tune change over the flat top.")
    pause_frames: int = Field(100, ge=0, description="Frames without beam before injection.")


class NoisyResonator(Resonator):
    """A resonant pickup with thermal noise of its own. At its centre the SNR is the beam's."""

    noise_db: Decibels = Field(10.0, description="Its noise at the centre over the amplifier's.")


class Pickup(Part):
    """Its response and channels. `plane` has the trajectory, and the other one `other_tune`."""

    plane: Literal["x", "y", "both"] = Field(
        "x", description="The plane that is read; with both, x has the trajectory."
    )
    gain_error: float = Field(0.0, ge=0, le=0.3, description="RMS error of the electrodes' gains.")
    dead: tuple[Electrode, ...] = Field((), description="Electrodes that give a constant.")
    unplugged: tuple[Electrode, ...] = Field((), description="Electrodes that give only noise.")
    clipped: tuple[Electrode, ...] = Field((), description="Electrodes that saturate at their RMS.")
    resonator: NoisyResonator | None = None


class Line(Part):
    """Interference at an absolute frequency, with or without beam."""

    frequency: float = Field(description="Analogue Hz at the first frame.")
    level_db: Decibels = Field(30.0, description="Strength, against `relative_to`.")
    relative_to: Literal["floor", "sideband"] = Field(
        "floor", description="The noise in one bin of a frame's spectrum, or a sideband's power."
    )
    drift: float = Field(0.0, description="Hz per second.")
    width: float = Field(0.0, ge=0, description="RMS width in Hz; 0: a pure tone.")
    flicker_db: float = Field(0.0, ge=0, le=60, description="Each frame adds up to this much.")
    mode: Literal["sum", "x", "y"] = Field(
        "sum", description="How four electrodes see it; of two signals, sum is in both."
    )


class Gap(Part):
    """Frames without beam, after which the tune may be elsewhere."""

    start: int = Field(ge=0, description="First frame without beam.")
    frames: int = Field(ge=1, description="Length of the gap.")
    jump: float = Field(0.0, description="Tune change across the gap.")


class Faults(Part):
    """What makes the measurement hard."""

    gaps: tuple[Gap, ...] = Field((), description="Beam losses.")
    lines: tuple[Line, ...] = Field((), description="Interference lines.")
    floor_db: tuple[Decibels, ...] = Field(
        (), description="Noise floor at even steps across the band: [-5, 5] slopes by 10 dB."
    )


class Scene(Part):
    """A machine, its detector and its faults. Each part may be given as a dict."""

    digitiser: Digitiser = Digitiser()
    beam: Beam = Beam()
    trajectory: Trajectory = Trajectory()
    faults: Faults = Faults()
    pickup: Pickup = Pickup()
    ramp: Ramp | None = None
    cycle: Cycle | None = None
    tracked: Tracked | None = None

    @property
    def rate_hz(self) -> float:
        return self.beam.f_rev if self.digitiser.turn_by_turn else self.digitiser.sample_rate

    @property
    def period_s(self) -> float:
        return self.digitiser.frame_period or self.digitiser.frame_length / self.rate_hz

    @property
    def cycle_frames(self) -> int:
        """From one injection to the next; 0 where the scene does not repeat."""
        if self.cycle is None or self.ramp is None:
            return 0
        top = self.ramp.start + self.ramp.frames
        return top + self.cycle.extraction_frames + self.cycle.pause_frames

    @property
    def band_hz(self) -> tuple[float, float]:
        digitiser, half_rate = self.digitiser, self.rate_hz / 2
        if digitiser.band is not None and not digitiser.turn_by_turn:
            return digitiser.band
        if digitiser.center_frequency is None:
            return 0.0, half_rate
        return digitiser.center_frequency - half_rate, digitiser.center_frequency + half_rate

    def acquisition(self) -> dict[str, Any]:
        """The acquisition settings that read these frames."""
        keys = {"frame_length", "frame_period", "turn_by_turn", "channels"}
        if not self.digitiser.turn_by_turn:
            keys |= {"sample_rate", "band", "center_frequency"}
        settings = self.digitiser.model_dump(include=keys)
        return settings | {"f_rev": self.beam.f_rev, "plane": self.pickup.plane}

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if self.pickup.plane == "both" and self.digitiser.channels == 1:
            raise ValueError("both planes need 2 or 4 channels")
        if self.cycle and not self.ramp:
            raise ValueError("a cycle needs a ramp")
        centre = self.digitiser.center_frequency
        if self.digitiser.image_db is not None and centre is None:
            raise ValueError("image_db needs IQ samples, and so a center_frequency")
        if self.digitiser.turn_by_turn and (self.ramp or centre is not None):
            raise ValueError("turn_by_turn takes neither a ramp nor a center_frequency")
        low, high = self.band_hz
        band, half_rate = f"band {low:.9g}:{high:.9g} Hz", self.rate_hz / 2
        slack = 1e-9 * half_rate
        if low >= high:
            raise ValueError(f"{band} must rise")
        if centre is not None:
            if max(centre - low, high - centre) > half_rate + slack:
                raise ValueError(f"{band} reaches past center_frequency ± sample_rate / 2")
        elif low < 0 or high > ((low + slack) // half_rate + 1) * half_rate + slack:
            raise ValueError(f"{band} does not lie in one Nyquist zone")
        f_revs = (self.beam.f_rev, self.ramp.f_rev_end if self.ramp else self.beam.f_rev)
        if high - low > MAX_HARMONICS_IN_BAND * min(f_revs):
            raise ValueError(f"{band} holds over {MAX_HARMONICS_IN_BAND} revolution harmonics")
        widest = max(self.beam.width, self.beam.lower_width or 0, self.beam.harmonic_width)
        widths_hz = [widest * max(f_revs)]
        if max(widths_hz + [line.width for line in self.faults.lines]) > half_rate / 2:
            raise ValueError("a sideband, harmonic or line is wider than sample_rate / 4")
        if self.tracked:
            self.tracked.check_over(f_revs)
            self._check_tracking(f_revs)
        return self

    def _check_tracking(self, f_revs_hz: tuple[float, float]) -> None:
        if self.digitiser.turn_by_turn or self.digitiser.channels != 1:
            raise ValueError("a tracked beam is seen in one channel, and not turn by turn")
        if unused := self.beam.model_dump(exclude=_SHARED_WITH_TRACKED, exclude_defaults=True):
            raise ValueError(f"beam.{min(unused)} does not apply to a tracked beam")
        duration_s, (fewest, most) = self.digitiser.frame_length / self.rate_hz, _TRACKED_TURNS
        if not all(fewest <= f_rev_hz * duration_s <= most for f_rev_hz in f_revs_hz):
            raise ValueError(f"a frame of a tracked beam must last {fewest} to {most} turns")
        low, high = self.band_hz
        if (high - low) * duration_s < _FEWEST_TRACKED_BINS:
            raise ValueError(f"a tracked beam's band needs {_FEWEST_TRACKED_BINS} spectrum bins")
