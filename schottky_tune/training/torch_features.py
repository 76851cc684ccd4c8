"""`features` and `legacy` in torch, for training on whole batches. Spectra are [frames, L]."""

import torch
from torch import Tensor

from estimators.deep.features import MAD_TO_SIGMA, TINY, WEIGHT_FLOOR
from estimators.deep.legacy import MIN_LLR, VETO_FULL, VETO_START


def _median(values: Tensor, valid: Tensor) -> Tensor:
    """The lower median of the valid bins of each frame, or 0 where there are none."""
    middle = (valid.sum(-1, keepdim=True) - 1).clamp(min=0) // 2
    ordered = values.masked_fill(~valid, torch.inf).sort(-1).values
    return ordered.gather(-1, middle).nan_to_num(posinf=0.0)


def paper_features(x: Tensor, w: Tensor) -> Tensor:
    """The paper's three channels: robust z-score, relative weight and tune."""
    valid = w > 0
    excess = x - _median(x, valid)
    score = excess / (MAD_TO_SIGMA * _median(excess.abs(), valid) + TINY)
    tune = torch.arange(x.shape[-1], device=x.device) * (0.5 / x.shape[-1])
    weight = w / (w.amax(-1, keepdim=True) + TINY)
    return torch.stack([score * valid, weight, tune.expand_as(x)], dim=1)


def compact_features(x: Tensor, w: Tensor, llr: Tensor, coherent: Tensor, pool: int) -> Tensor:
    """Significance, weight, analytic log-likelihood ratio, and whether the tune may be a line."""
    length = x.shape[-1] // pool
    stacked = torch.stack([x - w, w, llr])[..., : length * pool]
    excess, weight, ratio = stacked.unflatten(-1, (length, pool)).sum(-1)
    raw = torch.stack(
        [excess / (weight + WEIGHT_FLOOR).sqrt(), weight, (ratio / pool).clamp(min=MIN_LLR)], dim=1
    )
    flag = coherent[:, None, None].expand(-1, 1, length)
    return torch.cat([raw.abs().log1p().copysign(raw), flag], dim=1)


def per_bin(values: Tensor, spacing: int, bins: int) -> Tensor:
    """Linear interpolation of values that are given at every `spacing`-th bin."""
    held = torch.cat([values, values[:, -1:], values[:, -1:]], dim=-1)[..., None]
    fraction = torch.arange(spacing, device=values.device) / spacing
    return torch.lerp(held[:, :-1], held[:, 1:], fraction).flatten(1)[:, :bins]


def apply_veto(llr: Tensor, log_odds: Tensor) -> Tensor:
    """Takes away the evidence in the bins that are surely interference."""
    share = ((log_odds - VETO_START) / (VETO_FULL - VETO_START)).clamp(0, 1)
    return llr - share * llr.clamp(min=0)
