"""What following the tune through one frame has found."""

from typing import NamedTuple

from estimators.base import BeamFindings, Estimate

_NO_FINDINGS = BeamFindings()


class Track(NamedTuple):
    """The part of an `Estimate` that needs no model of the beam. The fields mean the same."""

    tune: float
    sigma: float
    presence: float
    margin: float
    age: int
    step: float
    frame_tune: float
    frame_sigma: float
    unfiltered_tune: float
    unfiltered_sigma: float
    is_line: bool
    share: float
    satellite_doubt: float

    def estimate(self, beam: BeamFindings = _NO_FINDINGS, age: int | None = None) -> Estimate:
        """This track, with what the model of the beam has found about it.

        `age` replaces the track's own, where the model has watched it for longer or shorter.
        """
        estimate = Estimate(
            tune=self.tune,
            sigma=self.sigma,
            presence=self.presence,
            margin=self.margin,
            age=self.age if age is None else age,
            step=self.step,
            frame_tune=self.frame_tune,
            frame_sigma=self.frame_sigma,
            unfiltered_tune=self.unfiltered_tune,
            unfiltered_sigma=self.unfiltered_sigma,
            is_line=self.is_line,
            share=self.share,
            satellite_doubt=self.satellite_doubt,
        )
        return estimate if beam is _NO_FINDINGS else estimate.with_findings(beam)
