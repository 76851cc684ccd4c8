"""What every estimator takes and gives: numbers, which `estimators.quality` then judges."""

import math
from typing import NamedTuple, Protocol

from preprocessing.arrays import Floats
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Advice, Spectrum


class BeamFindings(NamedTuple):
    """What the model of the beam has found about the tracked sideband."""

    rival: float = 0.0
    """The strongest other peak's power ÷ the track's, lately or in this frame."""
    lasting_rival: float = 0.0
    """The same, lately."""
    remembered: float = 0.0
    """The share of the track's power that was there while a trusted beam was elsewhere."""
    is_seen: bool = True
    """The model too finds a sideband at the track."""
    is_whole: bool = True
    """It is seen to fall off on both sides. A tail beyond the band's edge is not."""
    is_settled: bool = True
    """Its shape is known, and a partner in the band has had time to show."""
    is_lone_line: bool = False
    """It is as narrow as interference, and has neither satellites nor a partner."""
    is_plausible: bool = True
    """Neither as steady as a tone, nor as wide as a broad rise of the noise floor."""
    is_foreign: bool = False
    """It has a power that its partner cannot have."""
    has_gap: bool = False
    """A sideband that f_rev calls for is missing between two others."""
    rests_on_exciter: bool = False
    """Only the exciter's band carries the tune."""
    is_confirmed: bool = False
    """Two sidebands agree on the tune."""
    width: float = 0.0
    """RMS, in tune."""
    has_ended: bool = False
    """Its power has gone all at once, so the estimator is to start again."""
    has_parted: bool = False
    """The upper and the lower sideband have moved apart, or lie too far apart to correct."""
    is_gaussian: bool = True
    """Its outline is neither lopsided, nor flat, nor peaked."""
    centroid_shift: float = 0.0
    """From the track to the centroid of a lopsided sideband, in tune."""
    shape_sigma: float = 0.0
    """What the sideband's shape leaves open about the tune."""
    may_be_resonator: bool = False
    """It has no partner, and the shape of a resonant pickup's own noise."""


class Estimate(NamedTuple):
    """An estimator's answer for one frame, in tune units."""

    tune: float
    """Folded into 0 to 0.5."""
    sigma: float
    """One standard deviation of `tune`."""
    presence: float = 0.0
    """The probability that there is a sideband."""
    margin: float = 0.0
    """The last frames' log-likelihood ratio, less what noise alone might give."""
    age: int = 0
    """Frames since the track began or jumped."""
    step: float = math.nan
    """Tune change per frame period."""
    frame_tune: float = math.nan
    """For the smoother: the measurement that has moved the track as this frame did."""
    frame_sigma: float = math.inf
    unfiltered_tune: float = math.nan
    """What this frame says alone. Unlike `frame_tune` on a faint beam, it has no bias."""
    unfiltered_sigma: float = math.inf
    is_line: bool = False
    """The tune is that of a coherent line, where lines are signal."""
    share: float = 1.0
    """Of the posterior, at this peak."""
    satellite_doubt: float = 0.0
    """The probability that the tune is a whole satellite away."""
    beam: BeamFindings = BeamFindings()
    model_tune: float = math.nan
    """The tune by the model of the beam, where that runs beside another method."""
    fault: str = ""
    """What went wrong in the estimator, in words."""
    is_vetoed: bool = False
    """A network has marked this peak as interference, or one whose tail it may be."""

    def with_findings(self, beam: BeamFindings) -> "Estimate":
        """This track, as the model of the beam qualifies it. A coherent line has no shape."""
        if self.is_line:
            return self._replace(beam=beam)
        return self._replace(
            tune=self.tune + beam.centroid_shift,
            sigma=max(self.sigma, beam.shape_sigma),
            frame_tune=self.frame_tune + beam.centroid_shift,
            unfiltered_tune=self.unfiltered_tune + beam.centroid_shift,
            beam=beam,
        )

    def beside(self, model: "Estimate") -> "Estimate":
        """This tune, with the model's findings, and the weaker evidence of the two."""
        return self.with_findings(model.beam)._replace(
            presence=min(self.presence, model.presence),
            margin=min(self.margin, model.margin),
            age=min(self.age, model.age),
            share=min(self.share, model.share),
            satellite_doubt=model.satellite_doubt,
            model_tune=model.tune,
        )


class Estimator(Protocol):
    """Built as `cls(acquisition, estimation)`; holds the tracked state."""

    @property
    def advice(self) -> Advice:
        """For the front end's next frame."""

    def update(self, spectrum: Spectrum, periods: int = 1) -> Estimate:
        """Take the frame that came `periods` frame periods after the previous one."""

    def reset(self) -> None:
        """Forget everything tracked and learned."""

    def restart(self) -> None:
        """Forget the track and the beam's shape, but not what has stood beside the beam."""

    def configure(self, acquisition: Acquisition) -> None:
        """Take up another tune range and exciter. A `reset` follows."""

    def posterior(self) -> Floats:
        """Where the tune is thought to be: L values that sum to 1, for displays."""
