"""What the tracker and a likelihood tell each other. Each overwrites its own with every frame."""

from preprocessing.kernels.state import State


class Belief(State):
    """What the tracker holds after a frame. Others read it, and only the tracker writes it."""

    is_locked: bool
    """Whether there is probably a sideband at `tune`."""
    certainty: float
    """The probability of that."""
    tune: float
    sigma: float
    step: float
    """Expected change of the tune over the next frame."""
    age: int
    """Frames since the track began or jumped."""

    def __init__(self, tune: float | None = None, sigma: float = 0.25) -> None:
        """Certain of a tune, or of nothing."""
        self.is_locked = tune is not None
        self.certainty = 1.0 if self.is_locked else 0.0
        self.tune = 0.25 if tune is None else tune
        self.sigma = sigma


class Shape(State):
    """What the likelihood knows of the sideband, in tune."""

    width: float
    """RMS."""
    sharpness: float
    """The factor on the log-likelihood: below 1 where it claims more than the data has."""
    spacing: float
    """Of its satellites, where they are resolved; else 0."""
    sigma: float
    """The least error: what tracking does not average away."""
    satellite_odds: float
    """The odds that the mean spectrum's central satellite is not the one taken for it."""

    def __init__(self, width: float, sharpness: float = 1.0) -> None:
        self.width = width
        self.sharpness = sharpness
