"""The training objectives. Each gives one loss per frame; positions are in grid bins."""

import math

import torch
from torch import Tensor
from torch.nn import functional

from estimators.tracking.observation import CERTAIN
from schottky_tune.training.recipe import MAX_SIDEBAND_SIGMA, TEMPERATURE
from schottky_tune.training.torch_features import apply_veto

_DOMINANCE_WEIGHT = 0.1
_MIN_WINDOW_MASS = 2 * 2 * MAX_SIDEBAND_SIGMA / 0.5
_MIN_SPREAD_BINS = 0.5
_EXCLUDED = -1e9  # finite, so that an empty sum has no NaN in its gradient
_COST_OF_WRONG_VETO = 1.5
_CLEAR_WEIGHT = 0.3
_PEAK_LLR = 6.0
_FLANK_TUNE = 3e-3
_APART_TUNE = 6e-3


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


def veto_loss(
    llr: Tensor,
    log_odds: Tensor,
    confidence: Tensor,
    true_bin: Tensor,
    coupled_bin: Tensor,
    present: Tensor,
) -> Tensor:
    """Cross-entropy of "this peak of the analytic ratio is not a sideband", peak by peak.

    The other plane's sideband is spared too, or the network would learn to veto one of any two.
    The confidence learns whether the veto has cleared the frame of false peaks.
    """
    is_own, is_false = _peaks(llr, true_bin, present)
    is_coupled, is_apart_from_coupled = _peaks(llr, coupled_bin, present)
    is_own, is_false = is_own | is_coupled, is_false & is_apart_from_coupled
    wrongly_vetoed = _mean_where(is_own, functional.softplus(log_odds))
    wrongly_kept = _mean_where(is_false, functional.softplus(-log_odds))
    is_clear = ~(is_false & (apply_veto(llr, log_odds.detach()) > CERTAIN)).any(-1)
    calibration = functional.binary_cross_entropy_with_logits(
        confidence, is_clear.float(), reduction="none"
    )
    return _COST_OF_WRONG_VETO * wrongly_vetoed + wrongly_kept + _CLEAR_WEIGHT * calibration


def _peaks(llr: Tensor, true_bin: Tensor, present: Tensor) -> tuple[Tensor, Tensor]:
    """The bins of the sideband's peak, and those of the peaks that stand apart from it."""
    length = llr.shape[-1]
    reach = round(_FLANK_TUNE * 2 * length)
    highest_nearby = functional.max_pool1d(llr[:, None], 2 * reach + 1, 1, reach)[:, 0]
    in_peak = (highest_nearby > _PEAK_LLR) & (llr > 0)
    peak_number = (~in_peak).cumsum(-1)
    own_number = peak_number.gather(-1, true_bin.long().clamp(max=length - 1)[:, None])
    distance = (torch.arange(length, device=llr.device) - true_bin[:, None]).abs()
    has_beam = present[:, None] > 0
    is_joined = (peak_number == own_number) & has_beam
    is_apart = (distance > _APART_TUNE * 2 * length) | ~has_beam
    # A line close by merges with the sideband's peak, and shows as a higher top to one side.
    is_higher = highest_nearby > llr.masked_fill(is_apart, 0).amax(-1, keepdim=True)
    is_false = in_peak & is_apart & (is_higher | ~is_joined)
    return in_peak & is_joined & ~is_false, is_false


def _mean_where(chosen: Tensor, values: Tensor) -> Tensor:
    return (values * chosen).sum(-1) / chosen.sum(-1).clamp(min=1)


def laplace_loss(tune: Tensor, log_scale: Tensor, true_tune: Tensor, present: Tensor) -> Tensor:
    """Without a sideband there is no tune to learn."""
    return present * ((tune - true_tune).abs() * torch.exp(-log_scale) + log_scale)
