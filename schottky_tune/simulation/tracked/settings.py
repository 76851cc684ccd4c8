"""The ring whose particles are tracked. The defaults are the paper's, with a coasting beam."""

from typing import Literal

from pydantic import Field
from scipy.constants import speed_of_light

from schottky_tune.simulation.part import Decibels, Part

# The one-turn map expands in the tune shift, and lets a particle pass once in a clock tick.
_MAX_CHROMATIC_SPREAD = 0.02
_MAX_FREQUENCY_SPREAD = 4e-3
_LEAST_BUNCHED_SLIP = 1e-6


class KnockOut(Part):
    """An RF knock-out exciter, which drives the particles and may leak into the pickup."""

    kind: Literal["noise", "chirp"] = Field("noise", description="Band noise, or a sawtooth sweep.")
    centre: float = Field(6.326, gt=0, description="Its frequency ÷ f_rev.")
    span: float = Field(0.012, ge=1e-4, le=0.2, description="Its full width ÷ f_rev.")
    kick: float = Field(3e-4, ge=0, le=0.1, description="RMS kick per turn, in beam sizes.")
    sweep_rate: float = Field(777.0, gt=0, description="Sweeps per second of a chirp.")
    leak_db: Decibels | None = Field(
        None, description="Its power in the pickup over one sideband's; unset: no leak."
    )


class Ripple(Part):
    """A sinusoid on the tune, as from a power supply."""

    frequency: float = Field(gt=0, description="In Hz.")
    amplitude: float = Field(ge=0, le=0.1, description="In tune.")
    phase: float = Field(0.0, description="In radians, at the start.")


class Kick(Part):
    """A kick to the whole beam, one turn long."""

    frame: float = Field(ge=0, description="When, in frames from the start.")
    size: float = Field(1.0, ge=-10, le=10, description="In beam sizes.")


class Resonator(Part):
    """A resonant pickup, in place of a flat one."""

    frequency: float = Field(gt=0, description="Its centre in Hz.")
    width: float = Field(gt=0, description="Its full width at half power, in Hz.")


class Tracked(Part):
    """Set to track particles, in place of drawing the sidebands as Gaussian noise."""

    particles: int = Field(1024, ge=16, le=65536, description="Macro-particles in a fill.")
    circumference: float = Field(24.6, gt=0, description="In metres.")
    gamma_transition: float = Field(1.775, gt=0, description="The transition energy ÷ rest energy.")
    slip: float | None = Field(
        None,
        ge=-1,
        le=1,
        description="η = (df/f) ÷ (dp/p); unset: from f_rev, the circumference and the transition.",
    )
    chromaticity: float = Field(-1.46, description="dQ ÷ (dp/p).")
    other_chromaticity: float = Field(-1.34, description="That of the other plane.")
    momentum_spread: float = Field(7e-4, ge=0, le=0.02, description="RMS dp/p.")
    synchrotron_tune: float = Field(0.0, ge=0, le=0.05, description="0: a coasting beam.")
    rf_harmonic: int = Field(1, ge=1, description="Buckets in a turn; one of them is filled.")
    detuning: float = Field(
        1e-4, ge=-2e-3, le=2e-3, description="Tune shift at the mean action: the RMS tune spread."
    )
    sextupole: float = Field(0.0, ge=-1, le=1, description="Kicks by this × x² in each turn.")
    skew: float = Field(0.0, ge=-1, le=1, description="Kicks each plane by this × the other.")
    aperture: float = Field(15.0, ge=1, le=30, description="Particles are lost at this x.")
    orbit: float = Field(
        0.3, ge=-100, le=100, description="Offset in the pickup, which gives revolution harmonics."
    )
    other_plane_gain: float = Field(
        0.0, ge=-100, le=100, description="The pickup reads x + this × y."
    )
    knock_out: KnockOut | None = None
    ripples: tuple[Ripple, ...] = ()
    kicks: tuple[Kick, ...] = ()
    resonator: Resonator | None = None

    def slip_at(self, f_rev_hz: float) -> float:
        """η, which is positive below the transition."""
        if self.slip is not None:
            return self.slip
        return 1 - self.beta_at(f_rev_hz) ** 2 - self.gamma_transition**-2

    def beta_at(self, f_rev_hz: float) -> float:
        return f_rev_hz * self.circumference / speed_of_light

    def check_over(self, f_revs_hz: tuple[float, float]) -> None:
        """Refuse a ring that cannot be tracked between these revolution frequencies."""
        if self.slip is None and self.beta_at(max(f_revs_hz)) >= 1:
            raise ValueError(
                f"f_rev {max(f_revs_hz):g} Hz in a circumference of {self.circumference:g} m "
                "is faster than light"
            )
        low, high = sorted(map(self.slip_at, f_revs_hz))
        if self.synchrotron_tune and low < _LEAST_BUNCHED_SLIP and high > -_LEAST_BUNCHED_SLIP:
            raise ValueError("a bunched beam cannot be tracked at or through the transition")
        if max(-low, high) * self.momentum_spread > _MAX_FREQUENCY_SPREAD:
            raise ValueError(f"slip × momentum_spread exceeds {_MAX_FREQUENCY_SPREAD:g}")
        chromaticity = max(abs(self.chromaticity), abs(self.other_chromaticity))
        if chromaticity * self.momentum_spread > _MAX_CHROMATIC_SPREAD:
            raise ValueError(f"chromaticity × momentum_spread exceeds {_MAX_CHROMATIC_SPREAD:g}")
