"""Which estimator runs, and how a folded tune maps to the machine's."""

from pathlib import Path
from typing import Literal, get_args

from pydantic import Field

from preprocessing.settings import Section

# The order is that of the ESTIMATOR enum, so new names go last.
EstimatorName = Literal["classical", "deep", "bayes"]
ESTIMATOR_NAMES: tuple[EstimatorName, ...] = get_args(EstimatorName)
NetworkName = Literal["compact", "paper", "file"]
"""A shipped network, or the one in the file that `weights` names."""
NETWORK_NAMES: tuple[NetworkName, ...] = get_args(NetworkName)


class Estimation(Section):
    """The estimator and its limits."""

    estimator: EstimatorName = Field("bayes", description="The estimator that is published.")
    cross_check: EstimatorName | None = Field(
        None, description="A second estimator; where the two disagree the quality is WEAK."
    )
    max_sigma: float = Field(1.8e-3, gt=0, description="A larger sigma than this is not OK.")
    max_step: float = Field(
        0.02, ge=2e-3, le=0.05, description="The largest tune change per frame that is followed."
    )
    average_time: float = Field(
        0.1,
        gt=0,
        le=60,
        description="Seconds in an interval of the slow measurements, rounded to whole frames.",
    )
    ripple_time: float = Field(
        10.0, ge=0.2, le=600, description="Seconds over which the tune's ripple is measured."
    )
    stack_memory: float = Field(
        512.0,
        ge=0,
        le=1 << 20,
        description="Megabytes for the spectra of the cycles that are stacked; 0: no stacks.",
    )
    device: Literal["auto", "cpu", "cuda"] = Field("auto", description="Where `deep` runs.")
    network: Literal["compact", "paper"] = Field(
        "compact", description="Which shipped network `deep` runs; `weights` wins over it."
    )
    weights: Path | None = Field(
        None, description="Weights for `deep`, from `schottky-tune train`; unset: those shipped."
    )

    @property
    def selected_network(self) -> NetworkName:
        """The one that `deep` starts with."""
        return self.network if self.weights is None else "file"

    def with_network(self, name: NetworkName) -> "Estimation":
        """These settings, with that network selected."""
        return (
            self if name == "file" else self.model_copy(update={"network": name, "weights": None})
        )


class Machine(Section):
    """The working point and the ring, which a folded tune cannot reveal."""

    integer_tune: int = Field(0, ge=0, description="Integer part of the machine's tune.")
    upper_half: bool = Field(False, description="The fractional tune is above 0.5.")
    resonance: float | None = Field(
        None, ge=0, description="The resonance as a full tune; unset: the third in that half."
    )
    integer_tune_y: int = Field(0, ge=0, description="With both planes: `integer_tune` of y.")
    upper_half_y: bool = Field(False, description="With both planes: `upper_half` of y.")
    resonance_y: float | None = Field(None, ge=0, description="With both planes: `resonance` of y.")
    circumference: float | None = Field(
        None, gt=0, description="In metres; with `gamma_transition` it gives the slip factor."
    )
    gamma_transition: float | None = Field(
        None, gt=0, description="The transition energy ÷ the rest energy."
    )
    chromaticity: float | None = Field(
        None, description="The expected dQ ÷ (dp/p). It only picks one of two solutions."
    )
    chromaticity_y: float | None = Field(None, description="With both planes: `chromaticity` of y.")
    mains_frequency: float = Field(
        50.0, ge=10, le=1000, description="In Hz. The tune's ripple is measured at its harmonics."
    )

    @property
    def y(self) -> "Machine":
        """The same ring with the working point of y, where both planes are measured."""
        return Machine(
            integer_tune=self.integer_tune_y,
            upper_half=self.upper_half_y,
            resonance=self.resonance_y,
            circumference=self.circumference,
            gamma_transition=self.gamma_transition,
            chromaticity=self.chromaticity_y,
            mains_frequency=self.mains_frequency,
        )

    @property
    def each_plane(self) -> tuple["Machine", "Machine"]:
        """That of the first plane, and that of y where both are measured."""
        return self, self.y

    def full_tune(self, folded_tune: float) -> float:
        """The machine's tune for a folded one."""
        return self.integer_tune + (1 - folded_tune if self.upper_half else folded_tune)

    @property
    def resonance_tune(self) -> float:
        """As a machine tune."""
        return self.full_tune(1 / 3) if self.resonance is None else self.resonance
