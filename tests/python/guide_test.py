"""Runs the code of docs/tables.md as it is printed."""

import os
import re
import subprocess
from pathlib import Path

import numpy as np
from binary import FTI

GUIDE = Path(__file__).parents[2] / "docs/tables.md"
FIXTURES = Path(__file__).parents[1] / "fixtures/v2"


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

    for name in ["written", "imported"]:
        counts, position, time_s = names["read_record"](Path(name))
        assert np.array_equal(counts, names["frames"])
        assert np.array_equal(position, names["lit"])
        assert np.array_equal(time_s, 0.05 * np.arange(150))
    for name in ["coded", "structured"]:
        counts = names["read_record"](FIXTURES / name)[0]
        assert np.array_equal(counts, np.load(FIXTURES / "scan.npy"))
