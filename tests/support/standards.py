"""Published YANG models and sample devices. They are other people's, and not in this repository."""

import os
from pathlib import Path

from tests.support.outside import ROOT, missing


def standards(name):
    """A folder of them, such as "openconfig"."""
    data = Path(os.environ.get("WAVEKEEPER_STANDARDS", ROOT.parent / "shared/standards/data"))
    return (data / name).resolve() if (data / name).exists() else missing(f"the {name} models")
