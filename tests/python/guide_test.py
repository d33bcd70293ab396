"""Runs the code of docs/python.md as it is printed."""

import os
import re
import subprocess
from pathlib import Path

from binary import FTI

GUIDE = Path(__file__).parents[2] / "docs/python.md"


def test_the_guide_recovers_its_own_spectra(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{FTI.parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, code in re.findall(r"```(python|sh)\n(.*?)```", GUIDE.read_text(), re.DOTALL):
        if language == "sh":
            subprocess.run(code, shell=True, check=True)
        else:
            exec(code, names)
    assert names["rsnr_db"] > 15
    assert abs(names["peak_nm"] - 594) < 20
