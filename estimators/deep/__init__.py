"""`deep`: a network turns each frame into a likelihood map, and the tracker follows those maps.

A likelihood map holds, for each tune, the log of how much likelier the frame is with a sideband
there than with no beam. The code calls it `llr`, for log-likelihood ratio.

    estimator                       picks the network and the device
    compact, paper                  one frame's way through each of the two networks
    map_track                       what they share: from a map to an `Estimate`
    map_scale, lines                a map of a faint or a sure beam; leaving out narrow interference
    features                        what the networks read
    peak_network, network, layers   the networks in numba, which `backend` chooses between
    architecture, weights           their shapes and their files
    torch_*                         the same networks for CUDA and training; only these need torch
    legacy                          all that only the weights of release 0.1.0 need
"""

from estimators.deep.estimator import DeepEstimator

__all__ = ["DeepEstimator"]
