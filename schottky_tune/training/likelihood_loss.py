"""The cross-entropy of "no beam, or a beam at this tune", which makes a map a likelihood ratio."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from estimators.deep.architecture import Architecture
from estimators.deep.peak_network import INTERFERENCE, SIGMA_BINS
from schottky_tune.training.crops import Batch, Window
from schottky_tune.training.drawn import PRESENT

_POINTS_PER_BIN = 4  # for the integral of a map whose peak is narrower than a bin
_LINES_WEIGHT = 5.0  # a line is in few steps, and the mean over them would hardly count
_LEAST_SHARE = 1e-12


def likelihood_loss(
    network: nn.Module, shape: Architecture, batch: Batch, window: Window
) -> tuple[Tensor, Tensor]:
    """Each frame's loss, and where its map is highest."""
    device = next(network.parameters()).device
    features, places, presence, lines = (torch.from_numpy(column).to(device) for column in batch)
    outputs, confidence = network(features)
    low, high = window.margin - 0.5, window.bins - window.margin - 0.5
    if shape.output == "peaks":
        at_places, log_integral, best = _read_peaks(outputs, shape.stride, places, low, high)
        extra = _LINES_WEIGHT * _line_loss(outputs[:, INTERFERENCE], lines)
    else:
        at_places, log_integral, best = _read_map(outputs + confidence[:, None], places, low, high)
        extra = torch.zeros_like(presence)
    log_prior = math.log(PRESENT / (1 - PRESENT) / (high - low))
    loss = functional.softplus(log_integral + log_prior) - presence * (
        at_places.mean(-1) + log_prior
    )
    return loss + extra, best


def _read_peaks(
    outputs: Tensor, stride: int, places: Tensor, low: float, high: float
) -> tuple[Tensor, Tensor, Tensor]:
    """The log ratio at `places`, the log of its integral from low to high, and its top's place."""
    height, offset, width, _ = outputs.unbind(1)
    centre = stride * (torch.arange(height.shape[-1], device=height.device) + offset / 2)
    sigma = SIGMA_BINS[0] + (SIGMA_BINS[1] - SIGMA_BINS[0]) * width.sigmoid()
    log_area = height + math.log(stride)
    top = log_area - (math.sqrt(2 * math.pi) * sigma).log()
    distance = (places[..., None] - centre[:, None]) / sigma[:, None]
    at_places = (top[:, None] - distance.square() / 2).logsumexp(-1)
    inside = torch.special.ndtr((high - centre) / sigma) - torch.special.ndtr(
        (low - centre) / sigma
    )
    log_share = inside.clamp(min=_LEAST_SHARE).log()
    best = centre.gather(-1, (top + log_share).argmax(-1, keepdim=True))[:, 0]
    return at_places, (log_area + log_share).logsumexp(-1), best


def _read_map(
    llr: Tensor, places: Tensor, low: float, high: float
) -> tuple[Tensor, Tensor, Tensor]:
    """The same for a map that is given bin by bin."""
    points = torch.arange(low + 0.5 / _POINTS_PER_BIN, high, 1 / _POINTS_PER_BIN, device=llr.device)
    fine = _cubic(llr, points.expand(len(llr), -1))
    log_integral = fine.logsumexp(-1) - math.log(_POINTS_PER_BIN)
    return _cubic(llr, places), log_integral, points[fine.argmax(-1)]


def _cubic(values: Tensor, positions: Tensor) -> Tensor:
    """As the tracker's readout interpolates."""
    below = positions.floor().long().clamp(1, values.shape[-1] - 3)
    t = (positions - below).clamp(-1, 2)
    before, here, after, beyond = (values.gather(-1, below + step) for step in (-1, 0, 1, 2))
    second, third = after - 2 * here + before, beyond - 3 * after + 3 * here - before
    return here + t * (after - here + (t - 1) * (second / 2 + (t + 1) * third / 6))


def _line_loss(log_odds: Tensor, lines: Tensor) -> Tensor:
    each = functional.binary_cross_entropy_with_logits(
        log_odds, lines.nan_to_num(), reduction="none"
    )
    return (each * ~lines.isnan()).mean(-1)
