"""Where the cases with known answers are."""

from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PAPERS = ROOT / "tests" / "cases"
FAULTS = PAPERS / "faults"
OUTSIDE = ROOT.parent / "shared" / "cases" / "outside"

needs_outside = pytest.mark.skipif(
    not OUTSIDE.is_dir(), reason="other people's data are not in this repository: ../shared/cases/outside is absent"
)
