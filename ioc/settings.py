"""How the IOC is named, fed, guarded and saved."""

import re
from ipaddress import IPv4Network
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from preprocessing.settings import Section, WholeNumber

DEFAULT_PREFIX = "SCHOTTKY:"
# EPICS base allows 60 characters in a record's name, and ours add up to 20.
MAX_PREFIX_LENGTH = 40
_LONGEST_RECORD_NAME = 59  # that caproto searches for
PVA_SCHEME = "pva://"

SampleType = Literal["int16", "int32", "float32"]


def check_prefix(prefix: str) -> str:
    """Refuse what EPICS would not take in a record's name, or a display would misread."""
    if len(prefix) > MAX_PREFIX_LENGTH:
        raise ValueError(f"the prefix is longer than {MAX_PREFIX_LENGTH} characters")
    if found := re.search(r"[^A-Za-z0-9_:;+\[\]{}-]|^[-+\[{]", prefix):
        raise ValueError(
            f"the prefix {prefix!r} cannot have {found.group()!r} there: "
            "use letters, digits and _ : - in a PV name"
        )
    return prefix


def _check_pv_name(name: str) -> str:
    name = name.removeprefix("ca://")
    bare = name.removeprefix(PVA_SCHEME)
    if "://" in bare:
        raise ValueError(f"{name!r} cannot be monitored: give NAME, ca://NAME or pva://NAME")
    is_too_long = bare == name and len(name.partition(".")[0]) > _LONGEST_RECORD_NAME
    if is_too_long or not re.fullmatch(r"[!-~]{1,128}", bare):
        raise ValueError(f"{name!r} is not a PV name")
    return name


PvName = Annotated[str, AfterValidator(_check_pv_name)]


class IocSettings(Section):
    """The EPICS side."""

    prefix: Annotated[str, AfterValidator(check_prefix)] = Field(
        DEFAULT_PREFIX, description="Start of every PV's name."
    )
    sample_type: SampleType = Field("float32", description="Element type of RAW.")
    pva: bool = Field(False, description="Serve the results over PV Access too; it needs p4p.")
    source_pv: PvName | None = Field(
        None,
        description="A digitiser's waveform PV to monitor, with one or more frames in each post; "
        "unset: frames are put to RAW. Any monitored PV may be `pva://NAME`.",
    )
    f_rev_pv: PvName | None = Field(
        None, description="A PV to monitor for the revolution frequency, in place of FREV."
    )
    f_rev_scale: float = Field(
        1.0,
        gt=0,
        description="The factor from f_rev_pv to Hz: 1e6 for MHz, 0.5 for an RF at h = 2.",
    )
    source_timestamps: bool = Field(
        True,
        description="Use the timestamps of the monitored PVs; "
        "turn it off if their clocks are not set.",
    )
    frame_stamp: Literal["start", "middle", "end"] | None = Field(
        None,
        description="The instant of a source's post that its timestamp marks, for timing its "
        "frames and pairing them with f_rev_pv; unset: the middle of the last frame, with the "
        "doubt on a ramp added to sigma.",
    )
    f_rev_delay: float = Field(
        0.0,
        ge=-1,
        le=1,
        description="Seconds by which the timestamps of f_rev_pv are later than the instant that "
        "its value belongs to.",
    )
    f_rev_wait: float = Field(
        0.025,
        ge=0,
        le=1,
        description="Seconds that a frame of a ramp may wait for its post of f_rev_pv, "
        "up to half of max_age; 0 always extrapolates.",
    )
    f_rev_max_age: float | None = Field(
        None,
        gt=0,
        description="Seconds after which a post of f_rev_pv or a write to FREV is too old; "
        "unset: a value may stand for ever.",
    )
    cycle_pv: PvName | None = Field(
        None, description="A timing PV to monitor: each update begins a cycle, as CYCLE_START does."
    )
    cycle_value: float | None = Field(
        None, description="Only an update of cycle_pv to this value counts; unset: any."
    )
    cycle_type_pv: PvName | None = Field(
        None, description="A PV with the cycle's type or energy; each value has its own mean."
    )
    cycle_points: WholeNumber = Field(
        16384, ge=16, le=1 << 17, description="Frame periods that the cycle's waveforms hold."
    )
    cycle_average: WholeNumber = Field(
        20, ge=1, le=100, description="Recent cycles of one type in CYCLE_MEAN."
    )
    cycle_tolerance: float = Field(
        1.5,
        gt=1,
        description="A cycle that is longer or shorter than usual by over this factor has a "
        "missed or an extra trigger, and is left out of the mean.",
    )
    gate_pv: PvName | None = Field(
        None, description="A PV to monitor that is not 0 while beam is expected."
    )
    gate_timeout: float = Field(
        0.3, ge=0.1, le=3600, description="Seconds without beam in an open gate until GATE alarms."
    )
    stale_timeout: float = Field(
        0.5, ge=0.02, le=3600, description="Seconds without a result until the quality is STALE."
    )
    max_age: float = Field(
        0.1, gt=0, le=3600, description="A result this many seconds after its frame is STALE."
    )
    max_wait: float = Field(
        0.012, ge=0, le=3600, description="Seconds a frame may queue before a newer one sheds it."
    )
    hold_last_good: bool = Field(
        True, description="While INVALID, TUNE holds the last OK value; off: it is NaN."
    )
    slow_period: float = Field(
        0.125, ge=0.1, le=60, description="Seconds that each slow value summarises."
    )
    frame_writers: tuple[IPv4Network, ...] | None = Field(
        None,
        description="Addresses or networks that may write RAW, FREV and CYCLE_START; unset: any.",
    )
    setting_writers: tuple[IPv4Network, ...] | None = Field(
        None, description="Addresses or networks that may write the other settings; unset: any."
    )
    state_dir: Path | None = Field(
        None,
        description="Folder for saved settings, the beam-off reference and captures; "
        "unset: one per prefix under ~/.local/state/schottky-tune.",
    )
    capture_frames: WholeNumber = Field(
        0, ge=0, le=100_000, description="Raw frames kept for CAPTURE to write; 0 keeps none."
    )
    reference_frames: WholeNumber = Field(
        256, ge=16, le=100_000, description="Frames averaged by REFERENCE_TAKE."
    )

    @property
    def needs_pv_access(self) -> bool:
        """Whether it serves or monitors over PV Access."""
        names = self.source_pv, self.f_rev_pv, self.cycle_pv, self.cycle_type_pv, self.gate_pv
        return self.pva or any(name.startswith(PVA_SCHEME) for name in names if name)

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if self.source_pv == f"{self.prefix}RAW":
            raise ValueError("source_pv is this IOC's own RAW; leave it unset to take puts")
        return self
