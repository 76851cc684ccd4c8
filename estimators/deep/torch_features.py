"""What the networks read, in torch: static shapes, and nothing read back to the host.

Spectra are [frames, L]. `features.py` states the same in numpy and numba.
"""

import torch
from torch import Tensor

from estimators.deep.features import MAD_TO_SIGMA, MAX_LOG_VETO, MIN_LLR, TINY, WEIGHT_FLOOR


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


def veto_per_bin(log_veto: Tensor, spacing: int, bins: int) -> Tensor:
    """The log of the veto at every bin, from its values at every `spacing`-th."""
    held = torch.cat([log_veto, log_veto[:, -1:], log_veto[:, -1:]], dim=-1)[..., None]
    fraction = torch.arange(spacing, device=log_veto.device) / spacing
    spread = torch.lerp(held[:, :-1], held[:, 1:], fraction).flatten(1)[:, :bins]
    return spread.clamp(max=MAX_LOG_VETO)
