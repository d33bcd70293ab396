"""`fti` reads what other libraries write, and they read what it exports.

Usage: python tests/python/instrument_interop.py PATH/TO/fti
"""

import json
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tifffile
import zarr
from instrument_files import Stack, ramp, write_all
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from spectral import envi
from stack_files import write_stacks


def fti(*arguments: object) -> Any:
    command = [sys.argv[1], *map(str, arguments), "--json", "--quiet"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def as_cube(folder: Path, column: str) -> Stack:
    """A column of lists as (entry, row, col)."""
    table = pd.concat(map(pd.read_parquet, folder.glob("*.parquet"))).sort_values(["row", "col"])
    shape = (table["row"].max() + 1, table["col"].max() + 1, -1)
    return np.stack(list(table[column])).reshape(shape).transpose(2, 0, 1)


class Interop(unittest.TestCase):
    def setUp(self) -> None:
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))

    def test_every_form_imports_to_the_same_samples(self) -> None:
        stack = ramp(80, 19, 37)
        plain = write_all(self.folder, stack)
        lines = [f"{path.name} {'--channel 1' * path.name.startswith('channel')}" for path in plain]
        lines += [f"more/{line}" for line in write_stacks(self.folder / "more", stack)]
        # These bring positions and a wavelength table of their own, which the Rust tests check.
        lines = [line for line in lines if "hyper" not in line]
        for number, line in enumerate(lines):
            with self.subTest(line):
                (name, *own), output = line.split(), self.folder / "out" / str(number)
                flags = ["--opd-step-nm", 40, "--opd-origin", 30, "--drift-degree", 0]
                fti("import", self.folder / name, output, *flags, *own)
                dc = tifffile.imread(output / "calibration.ome.tif")[0]
                assert_allclose(as_cube(output, "samples") + dc, stack, atol=1e-3)
                assert_array_equal(as_cube(output, "opd_index")[:, 3, 4], np.arange(80) - 30)

    def test_exports_have_the_right_values_and_axis(self) -> None:
        frames, run = self.folder / "frames", self.folder / "run"
        fti("simulate", frames, "--rows", 21, "--cols", 34, "--opd-samples", 64)
        fti("reconstruct", frames, run)
        cube = as_cube(run / "cube", "spectrum")
        per_cm = 1e7 * np.arange(33) / (64 * 81.21)
        self.check_exports(run, "cm-1", cube, per_cm)
        self.check_exports(run, "nm", cube[:0:-1], 1e7 / per_cm[:0:-1])

    def check_exports(self, run: Path, unit: str, cube: Stack, axis: Stack) -> None:
        def export(ending: str, *flags: str) -> Path:
            path = self.folder / f"{unit}.{ending}"
            fti("export", run, path, "--unit", unit, *flags)
            return path

        with tifffile.TiffFile(export("ome.tif")) as file:
            self.assertEqual((file.series[0].kind, file.series[0].axes), ("ome", "CYX"))
            assert_array_equal(file.asarray(), cube)
            channels = tifffile.xml2dict(str(file.ome_metadata))["OME"]["Image"]["Pixels"][
                "Channel"
            ]
        wavelengths = [channel["EmissionWavelength"] for channel in channels[1:]]
        assert_allclose(wavelengths, axis[1:] if unit == "nm" else 1e7 / axis[1:])

        group: Any = zarr.open_group(export("ome.zarr"), mode="r")
        assert_array_equal(group[group.attrs["multiscales"][0]["datasets"][0]["path"]][:], cube)
        self.assertEqual(group.attrs["spectral_axis"]["unit"], unit)
        assert_allclose(group.attrs["spectral_axis"]["values"], axis)

        image = envi.open(export("hdr"))
        assert_array_equal(image.open_memmap(interleave="bsq"), cube)
        assert_allclose(image.bands.centers, axis)
        self.assertEqual(image.bands.band_unit, "Nanometers" if unit == "nm" else "Wavenumber")

        assert_array_equal(np.load(export("npy")), cube)
        assert_allclose(pd.read_csv(self.folder / f"{unit}.axis.csv").iloc[:, 0], axis)

        table = pd.read_csv(export("csv", "--region", "2:5,30:34", "--each-pixel"))
        region = cube[:, 2:5, 30:34].astype(float)
        assert_allclose(table.iloc[:, 0], axis)
        assert_allclose(table["mean"], region.mean(axis=(1, 2)), atol=1e-4)
        assert_allclose(table["std"], region.std(axis=(1, 2)), atol=1e-4)
        assert_allclose(table["r4_c31"], cube[:, 4, 31], rtol=1e-6)

        with Image.open(export("png")) as picture:
            # It is enlarged 16 times, and has its legend below.
            self.assertEqual((picture.mode, picture.width), ("RGB", 16 * 34))
            self.assertGreater(picture.height, 16 * 21)


if __name__ == "__main__":
    unittest.main(argv=sys.argv[:1])
