"""Where the tests find real sample files. Most have no licence that allows a copy in this repository.

QUARTERHOUR_SAMPLES names their folder. `docs/formats.md` lists where each file comes from.
"""

import os
from pathlib import Path

import pytest

from tests.helpers import ROOT

SAMPLES = Path(os.environ.get("QUARTERHOUR_SAMPLES", ROOT.parent / "shared" / "samples"))
needs_samples = pytest.mark.skipif(not SAMPLES.is_dir(), reason="QUARTERHOUR_SAMPLES names no folder of sample files")
