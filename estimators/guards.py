"""The checks on which peak an estimator has chosen, for the chain and the benchmark alike."""

from estimators.base import Estimate
from estimators.bystanders import Bystanders
from estimators.satellites import Satellites
from preprocessing.settings import Acquisition
from preprocessing.spectrum import Spectrum


class PeakGuards:
    """Each can lower OK to WEAK, and none moves the tune."""

    def __init__(self, acquisition: Acquisition) -> None:
        self._satellites, self._bystanders = Satellites(), Bystanders(acquisition)

    def reset(self) -> None:
        self._satellites.reset()
        self._bystanders.reset()

    def judge(self, estimate: Estimate, spectrum: Spectrum) -> Estimate:
        # In this order, so that no bystander is learned from a track on a satellite.
        return self._bystanders.judge(self._satellites.judge(estimate, spectrum), spectrum)
