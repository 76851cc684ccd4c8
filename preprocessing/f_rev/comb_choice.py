"""Which of the combs that fit a frame is the beam's. In doubt, none is."""

from preprocessing.f_rev.combs import FEWEST_SIDEBANDS, SAME_SIGMAS, Comb

# The highest chances of an accidental fit that are accepted.
_CHANCE_ONCE = 0.005  # tones stand still, so they get one try
_CHANCE_EACH_FRAME = 1e-4  # peaks that may be sidebands get a try in every frame
_CHANCE_WITH_SIDEBANDS = 1e-3  # of the teeth and the sidebands together

_MOST_COMBS = 200  # bounds the time that a forest of spurs can take
_TWO_PAIRS = 4  # sidebands; with so many, a comb may be said to have all of its own
_NEARLY_ALL = 0.75  # of the bumps; twice f_rev folds half of them onto one tune
_MORE_SIDEBANDS = 1.5  # a ratio of counts, between equal and twice as many
_TEETH_PER_ABSENCE = 2  # a finer comb must gain more than so many teeth for each that it lacks
_TEETH_PER_ABSENCE_AGAINST_SIDEBANDS = 4  # the same, if the coarser comb has all its sidebands
_TEETH_PER_STRAY = 4  # a long comb has some unrelated peaks among its teeth
_OVER_SIDEBANDS = 3  # times their energy, or a broad tooth may be one of them


def distinct(combs: list[Comb]) -> list[Comb]:
    """One comb for each spacing, those with most teeth first."""
    kept: list[Comb] = []
    for comb in sorted(combs, key=lambda comb: (-comb.teeth, comb.sigma)):
        if all(abs(comb.spacing - k.spacing) > SAME_SIGMAS * (comb.sigma + k.sigma) for k in kept):
            kept.append(comb)
        if len(kept) == _MOST_COMBS:
            break
    return kept


def best_combs(
    candidates: list[Comb], followed: Comb | None, *, is_mixed: bool, has_range: bool
) -> list[Comb]:
    """The beam's comb alone; or the rivals that the frame cannot decide between; or none.

    `is_mixed`: there is one signal only, so sidebands are among the peaks.
    `has_range`: the settings bound f_rev, so that one tooth can be enough.
    """
    combs = [
        comb
        for comb in candidates
        if (comb is followed or _is_credible(comb, is_mixed, has_range))
        and not any(_absorbs(other, comb) or _mimics(comb, other) for other in candidates)
    ]
    best = max(map(_rank, combs), default=None)
    combs = [comb for comb in combs if _rank(comb) == best]
    for comb in combs:
        if all(rival is comb or _beats(comb, rival) for rival in combs):
            return [comb]
    return combs


def is_outdone(comb: Comb, candidates: list[Comb]) -> bool:
    """Whether another comb has both more teeth and more sidebands."""
    if comb.bumps == 0:  # one tooth among many that are missing has no sidebands counted
        return False
    return any(
        other.teeth > comb.teeth and other.sidebands > max(comb.sidebands, 2)
        for other in candidates
    )


def has_sidebands(comb: Comb) -> bool:
    """Whether its bumps fold onto one tune too well for chance."""
    return comb.sideband_chance < _CHANCE_ONCE


def has_one_tune(comb: Comb) -> bool:
    """Whether nearly all its bumps fold onto one tune, as they do for no multiple of f_rev."""
    return comb.sidebands >= max(_TWO_PAIRS, _NEARLY_ALL * comb.bumps)


def _is_multiple(coarse: Comb, fine: Comb) -> bool:
    multiple = round(coarse.spacing / fine.spacing)
    miss = abs(coarse.spacing - multiple * fine.spacing)
    return multiple > 1 and miss < SAME_SIGMAS * (coarse.sigma + multiple * fine.sigma)


def _has_all_sidebands(coarse: Comb, fine: Comb) -> bool:
    """Were the fine comb's extra teeth harmonics, they would have sidebands of their own."""
    return coarse.missing_below == 0 and coarse.sidebands >= max(fine.sidebands, _TWO_PAIRS)


def _has_more_sidebands(fine: Comb, coarse: Comb) -> bool:
    """A multiple of f_rev loses about half of the sidebands; one more or less is noise."""
    return fine.sidebands >= max(_MORE_SIDEBANDS * coarse.sidebands, FEWEST_SIDEBANDS)


def _absorbs(fine: Comb, coarse: Comb) -> bool:
    """Whether `coarse` is merely every second, third, ... tooth of `fine`."""
    teeth_per_absence = _TEETH_PER_ABSENCE
    if _has_all_sidebands(coarse, fine):
        teeth_per_absence = _TEETH_PER_ABSENCE_AGAINST_SIDEBANDS
    extra_teeth = fine.teeth - coarse.teeth
    has_more_sidebands = has_sidebands(fine) and _has_more_sidebands(fine, coarse)
    has_more_teeth = extra_teeth > teeth_per_absence * fine.missing_below
    return (has_more_teeth or has_more_sidebands) and _is_multiple(coarse, fine)


def _mimics(fine: Comb, coarse: Comb) -> bool:
    """Whether `fine` is merely a fraction of `coarse`."""
    adds_nothing = 1 < fine.teeth <= coarse.teeth and not _has_more_sidebands(fine, coarse)
    # At a tune such as 1/3, sidebands and harmonics together make a finer comb.
    swallows_sidebands = coarse.sidebands > max(fine.bumps, 1)
    return (adds_nothing or swallows_sidebands) and _is_multiple(coarse, fine)


def is_contradicted(comb: Comb) -> bool:
    """Whether there are sidebands, and they do not fold onto one tune."""
    has_bumps = comb.bumps >= max(FEWEST_SIDEBANDS, comb.teeth // _TEETH_PER_STRAY + 1)
    return has_bumps and comb.sidebands < min(FEWEST_SIDEBANDS, (comb.bumps + 1) / 2)


def _is_credible(comb: Comb, is_mixed: bool, has_range: bool) -> bool:
    """Whether one frame is evidence enough."""
    may_be_sidebands = is_mixed and comb.tones < comb.teeth
    if is_contradicted(comb):
        return False
    if may_be_sidebands and (comb.holes or comb.energy < _OVER_SIDEBANDS * comb.bump_energy):
        return False
    if comb.teeth > 1 and comb.chance < (_CHANCE_EACH_FRAME if may_be_sidebands else _CHANCE_ONCE):
        return True
    # Sidebands fit a fraction of f_rev as well as f_rev, so they excuse no missing tooth.
    if comb.missing_below == 0 and comb.missing <= comb.teeth and has_sidebands(comb):
        return comb.chance * comb.sideband_chance < _CHANCE_WITH_SIDEBANDS
    return has_range and comb.missing == 0 and (comb.bumps > 0 or not may_be_sidebands)


def _beats(comb: Comb, rival: Comb) -> bool:
    """Whether `comb` is plainly the better reading, where neither absorbs the other."""
    if _is_multiple(comb, rival):
        if rival.teeth > comb.teeth:
            return _has_all_sidebands(comb, rival)
        return comb.missing_below < rival.missing_below
    return not _is_multiple(rival, comb) and comb.missing_below == 0 < rival.missing_below


def _rank(comb: Comb) -> tuple[int, bool]:
    """A key to sort by: first the sidebands, and then whether there are several teeth."""
    sidebands = comb.sidebands if has_sidebands(comb) else 0
    return sidebands, comb.teeth > 1
