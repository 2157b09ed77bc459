"""Where the public data is, for the benchmarks, the tests and the tutorials."""

import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_BESIDE = ROOT.parent / "shared"
SHARED = Path(
    os.environ.get("CNBLOCKS_SHARED") or (_BESIDE if (_BESIDE / "data/dlp").is_dir() else ROOT / "benchmarks/fetched")
).resolve()
DATA = SHARED / "data"
