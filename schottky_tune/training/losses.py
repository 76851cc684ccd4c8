"""The training objectives. Each gives one loss per frame; positions are in grid bins."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from estimators.deep.map_readout import MAX_SIDEBAND_SIGMA, TEMPERATURE
from estimators.tracking.observation import CERTAIN

_DOMINANCE_WEIGHT = 0.1
_MIN_WINDOW_MASS = 2 * 2 * MAX_SIDEBAND_SIGMA / 0.5
_MIN_SPREAD_BINS = 0.5
_EXCLUDED = -1e9  # finite, so that an empty sum has no NaN in its gradient
_FINE_STEPS = 4
_VETO_WEIGHT = 0.3
_APART_TUNE = 8e-3


def paper_loss(logits: Tensor, confidence: Tensor, true_bin: Tensor, present: Tensor) -> Tensor:
    """Windowed map loss, peak dominance and confidence calibration.

    The paper has a sideband in every frame. One without trains the confidence alone, toward 0.
    """
    length = logits.shape[-1]
    offset = torch.arange(length, device=logits.device) - true_bin[:, None]
    taper = (offset.abs() / (MAX_SIDEBAND_SIGMA * 2 * length) - 1).clamp(0, 1)
    outside = taper >= 1
    window = torch.cos(taper * (math.pi / 2)).square()

    windowed = (logits / TEMPERATURE).log_softmax(-1) + window.log().masked_fill(outside, _EXCLUDED)
    log_mass, local = windowed.logsumexp(-1), windowed.softmax(-1)
    error = (local * offset).sum(-1)
    variance = (local * (offset - error[:, None]).square()).sum(-1)
    spread = variance.clamp(min=_MIN_SPREAD_BINS**2).sqrt()
    barrier = (math.log(_MIN_WINDOW_MASS) - log_mass).clamp(min=0).square()
    map_loss = error.abs() / spread + spread.log() + barrier

    at_truth = logits.gather(-1, true_bin.round().long().clamp(max=length - 1)[:, None])[:, 0]
    rivals = logits.masked_fill(~outside, _EXCLUDED).logsumexp(-1)
    # The mass only weighs the term: with a gradient it would pay to move mass off the truth.
    dominance = log_mass.detach().exp() * functional.softplus(rivals - at_truth)

    hit = ((logits.argmax(-1) - true_bin).abs() < 2 * spread) * present
    calibration = functional.binary_cross_entropy_with_logits(confidence, hit, reduction="none")
    localisation = map_loss + _DOMINANCE_WEIGHT * dominance
    return present * localisation + math.log(2) / math.log(length) * calibration


def correction_loss(
    llr: Tensor,
    log_veto: Tensor,
    confidence: Tensor,
    valid: Tensor,
    true_bin: Tensor,
    present: Tensor,
) -> Tensor:
    """Keep the corrected ratio calibrated, and push the veto up to the height of false peaks."""
    is_false = _false_peaks(llr, true_bin, present) & valid
    shortfall = functional.softplus(llr.clamp(min=1).log() - log_veto) * is_false
    # Closing the gate would be the easy answer to a false peak, and would leave it standing.
    gate = torch.where(is_false.any(-1), confidence.detach(), confidence).sigmoid()
    corrected = gate[:, None] * (llr - log_veto.exp())
    calibration = likelihood_ratio_loss(corrected, valid, true_bin, present)
    return calibration + _VETO_WEIGHT * shortfall.sum(-1) / is_false.sum(-1).clamp(min=1)


def _false_peaks(llr: Tensor, true_bin: Tensor, present: Tensor) -> Tensor:
    """Bins too high for noise, in a peak that is apart from the sideband's."""
    length = llr.shape[-1]
    is_high = llr > CERTAIN
    peak_number = (~is_high).cumsum(-1)
    own = peak_number.gather(-1, true_bin.long().clamp(max=length - 1)[:, None])
    distance = (torch.arange(length, device=llr.device) - true_bin[:, None]).abs()
    is_apart = (peak_number != own) & (distance > _APART_TUNE * 2 * length)
    return is_high & (is_apart | (present[:, None] == 0))


def likelihood_ratio_loss(llr: Tensor, valid: Tensor, true_bin: Tensor, present: Tensor) -> Tensor:
    """Cross-entropy over "no beam" and every tune, at even odds of a beam.

    A strong sideband's posterior is narrower than a bin, so it is scored on a finer grid.
    """
    peak = llr.detach().masked_fill(~valid, _EXCLUDED).amax(-1).clamp(min=0)
    fine = _refine(llr - peak[:, None])
    allowed = valid.repeat_interleave(_FINE_STEPS, -1)
    log_count = allowed.sum(-1).clamp(min=1).log()
    index = (true_bin * _FINE_STEPS).round().long().clamp(max=fine.shape[-1] - 1)[:, None]
    allowed = allowed.scatter(-1, index, present[:, None] > 0)
    any_beam = fine.masked_fill(~allowed, _EXCLUDED).logsumexp(-1) - log_count
    truth = torch.where(present > 0, fine.gather(-1, index)[:, 0] - log_count, -peak)
    surprise = torch.logaddexp(any_beam, -peak) - truth
    # A strong line costs thousands of nats; unchecked, such frames would drown all the others.
    return surprise.clamp(max=10) + 3 * ((surprise - 10).clamp(min=0) / 3).log1p()


def _refine(values: Tensor) -> Tensor:
    """Catmull-Rom interpolation, which is exact on the parabola of a Gaussian likelihood."""
    t = torch.arange(_FINE_STEPS, device=values.device) / _FINE_STEPS
    taps = torch.stack(
        [t * (t * (2 - t) - 1), t * t * (3 * t - 5) + 2, t * (t * (4 - 3 * t) + 1), t * t * (t - 1)]
    )
    padded = torch.cat([values[:, :1], values, values[:, -1:], values[:, -1:]], dim=-1)
    return (padded.unfold(-1, 4, 1) @ (taps / 2)).flatten(1)


def laplace_loss(tune: Tensor, log_scale: Tensor, true_tune: Tensor, present: Tensor) -> Tensor:
    """Without a sideband there is no tune to learn."""
    return present * ((tune - true_tune).abs() * torch.exp(-log_scale) + log_scale)
