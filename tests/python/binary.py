"""The `fti` under test, which the variable FTI names."""

import os
from pathlib import Path

FTI = Path(os.environ.get("FTI", "target/debug/fti")).resolve()
