"""Where the measured beam data is. docs/validation.md says how to get it."""

import os
from pathlib import Path

import pytest

_BESIDE_THE_CLONE = Path(__file__).resolve().parents[2] / "shared" / "data"
BEAM_DATA = Path(os.environ.get("BEAM_DATA", _BESIDE_THE_CLONE)).resolve()

# A folder that was named but is absent fails the tests, so that a misspelling skips nothing.
needs_beam_data = pytest.mark.skipif(
    "BEAM_DATA" not in os.environ and not BEAM_DATA.is_dir(),
    reason="set BEAM_DATA to the folder of measured data; see docs/validation.md",
)
