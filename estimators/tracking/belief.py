"""What the tracker and a likelihood tell each other. Each overwrites its own with every frame."""

from preprocessing.kernels.state import State


class Belief(State):
    """What the tracker holds after a frame, for a likelihood that learns from it."""

    is_locked: bool
    """Whether there is probably a sideband at `tune`."""
    certainty: float
    """The probability of that."""
    tune: float
    sigma: float
    step: float
    """Expected change of the tune over the next frame."""
    age: int

    def __init__(self, tune: float | None = None, sigma: float = 0.25) -> None:
        """Certain of a tune, or of nothing."""
        self.certainty = self.is_locked = tune is not None
        self.tune, self.sigma = 0.25 if tune is None else tune, sigma


class Shape(State):
    """What the likelihood knows of the sideband, in tune."""

    width: float
    sharpness: float
    """Below 1 where the likelihood claims more precision than the data has."""
    spacing: float
    """Of its satellites, where they are resolved."""
    sigma: float
    """The least error: what tracking does not average away."""
    doubt: float
    """The chance that the mean spectrum's central satellite is not the one taken for it."""

    def __init__(self, width: float, sharpness: float = 1.0) -> None:
        self.width, self.sharpness = width, sharpness
