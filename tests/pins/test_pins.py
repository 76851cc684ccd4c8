"""The core gives the readings and averages that it gave before it was rebuilt."""

import numpy as np

from tests.pins.scenes import SCENES, STORED, run

SIGMAS = 0.05
OTHER_REASONS = 0.002  # share of the rows


def test_readings_and_averages_are_as_pinned():
    stored, moved, rows, other_reasons = np.load(STORED), [], 0, []
    for name in SCENES:
        for key, table in run(name).items():
            pinned = stored[key]
            assert table.shape == pinned.shape, key
            is_same = table[:, 2] == pinned[:, 2]
            rows += len(table)
            other_reasons += [(key, row, *table[row]) for row in np.flatnonzero(~is_same)]
            is_valid = is_same & np.isin(pinned[:, 2], ("", "SETTLING", "IMPRECISE"))
            now, then = table[:, :2].astype(float), pinned[:, :2].astype(float)
            with np.errstate(invalid="ignore"):
                is_off = (abs(now - then) > SIGMAS * then[:, 1:]).any(axis=1)
            is_off |= np.isnan(now[:, 0]) != np.isnan(then[:, 0])
            if (is_off & is_valid).any():
                moved.append((key, np.flatnonzero(is_off & is_valid)[:3].tolist()))
    assert not moved
    assert len(other_reasons) <= OTHER_REASONS * rows, other_reasons[:20]
