"""Remakes the tutorial's pictures, from a folder in which its commands have been run.

    xvfb-run -s "-screen 0 1280x900x24" python docs/tutorial/pictures.py FOLDER

It needs `fti` and Chromium on the PATH, and the packages napari[pyqt6] and napari-ome-zarr.
"""

import shutil
import subprocess
import sys
import time
from pathlib import Path

import napari
import numpy as np
import tifffile
from PIL import Image, ImageChops, ImageOps
from qtpy.QtWidgets import QApplication

HERE = Path(__file__).resolve().parent
# The white space between frames, and the time that napari gets to lay out its window.
GAP_PX = 4
SETTLE_SECONDS = 2


def save(picture: Image.Image, name: str) -> None:
    """With a palette, which makes a screenshot a third of its size."""
    picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE, kmeans=8).save(
        HERE / name, optimize=True
    )


def frames(lab: Path) -> None:
    scan = tifffile.imread(lab / "scan.ome.tif")
    level = scan.mean(axis=(1, 2))
    chosen = scan[[0, level.argmax(), level.argmin(), -1]]
    grey = np.clip(255 * (chosen / np.quantile(chosen, 0.998)), 0, 255).astype(np.uint8)
    strip = np.hstack(list(np.pad(grey, [(0, 0), (0, 0), (0, GAP_PX)], constant_values=255)))
    Image.fromarray(strip[:, :-GAP_PX]).save(HERE / "frames.png", optimize=True)


def spectra(lab: Path) -> None:
    subprocess.run(["fti", "report", lab / "result"], check=True)
    chart, shot = lab / "result/report-files/components.svg", lab / "spectra.png"
    browser = ["chromium", "--headless", "--no-sandbox", "--window-size=1000,700"]
    subprocess.run([*browser, f"--screenshot={shot}", chart.as_uri()], check=True)
    page = Image.open(shot).convert("RGB")
    drawn = page.crop(ImageChops.invert(page).getbbox())
    save(ImageOps.expand(drawn, 2 * GAP_PX, "white"), "spectra.png")


def viewer(lab: Path) -> None:
    window = napari.Viewer()
    window.open(lab / "dyes.ome.zarr", plugin="napari-ome-zarr")
    window.window.resize(1000, 680)
    end = time.monotonic() + SETTLE_SECONDS
    while time.monotonic() < end:
        QApplication.processEvents()
        window.reset_view()
    save(Image.fromarray(window.screenshot(canvas_only=False, flash=False)), "napari.png")


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    shutil.copy(folder / "dyes.png", HERE)
    for picture in (frames, spectra, viewer):
        picture(folder)
