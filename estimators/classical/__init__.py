"""The pooled matched-filter estimator of Sun, Zhang, Yuan, Li and Dong.

`frame` leads one frame through `pooling` and `readout`, which are the paper's, and through
`sideband`, which adds a sigma and evidence. `matched_filter` gives that in tune units, and
`estimator` sets the model of the beam beside it.
"""

from estimators.classical.estimator import ClassicalEstimator

__all__ = ["ClassicalEstimator"]
