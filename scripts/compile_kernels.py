"""Put every kernel of the reference set-up into numba's cache."""

from estimators.exercises import EXERCISES
from estimators.warm_up import WarmUp
from schottky_tune.settings import load_settings

if __name__ == "__main__":
    settings = load_settings()
    WarmUp(settings.acquisition, settings.estimation).run(EXERCISES)
