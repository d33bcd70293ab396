"""Opens the pages of `fti report` in headless Chromium, offline, and clicks them.

Chromium is the system's, so Playwright needs no browser of its own.
"""

import csv
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pyarrow.parquet as pq
import pytest
from binary import FTI
from playwright.sync_api import Browser, Page, sync_playwright

HOSTILE = "<img src=x onerror=alert(1)>&'\""


def fti(folder: Path, *arguments: str) -> None:
    subprocess.run([FTI, "--quiet", *arguments], cwd=folder, check=True, capture_output=True)


@pytest.fixture(scope="module")
def browser() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        chromium = shutil.which("chromium")
        assert chromium, "install Debian's package chromium"
        yield playwright.chromium.launch(executable_path=chromium)


@pytest.fixture
def page(browser: Browser) -> Iterator[Page]:
    """A page that fails the test if it errs, opens a dialog or asks for another file."""
    context = browser.new_context(offline=True, viewport={"width": 1250, "height": 900})
    page, troubles = context.new_page(), []
    page.on("pageerror", lambda error: troubles.append(error))
    page.on("dialog", lambda dialog: troubles.append(dialog.dismiss() or dialog.message))
    page.on("console", lambda line: troubles.append(line.text))
    page.on("request", lambda request: request.is_navigation_request() or troubles.append(request))
    yield page
    context.close()
    assert not troubles


def spectra(run: Path) -> dict[tuple[int, int], np.ndarray]:
    rows = pq.read_table(run / "cube").to_pylist()
    return {(row["row"], row["col"]): np.array(row["spectrum"]) for row in rows}


def click(page: Page, figure: str, down: float, across: float) -> None:
    image = page.locator(f"#{figure} image")
    box = image.bounding_box()
    assert box
    image.click(position={"x": across * box["width"], "y": down * box["height"]})


def readout(page: Page) -> tuple[tuple[int, int], float]:
    found = re.match(r"Pixel \((\d+), (\d+)\): (\S+)", page.inner_text("#pixel"))
    assert found
    return (int(found[1]), int(found[2])), float(found[3])


def test_a_clicked_pixel_shows_its_stored_spectrum(page: Page, tmp_path: Path) -> None:
    fti(tmp_path, "simulate", "frames", "--rows", "20", "--cols", "32")
    fti(tmp_path, "reconstruct", "frames", HOSTILE)
    fti(tmp_path, "report", HOSTILE, "--output", "page.html")
    page.goto((tmp_path / "page.html").as_uri())
    assert page.inner_text("h1") == f"Reconstruction {HOSTILE}"
    stored = spectra(tmp_path / HOSTILE)

    page.check("#whole")
    for figure, row, col in [("composite", 3, 27), ("status", 19, 0), ("residual", 11, 9)]:
        click(page, figure, (row + 0.5) / 20, (col + 0.5) / 32)
        points = page.locator("#spectrum polyline").last.get_attribute("points") or ""
        heights = [-float(point.split(",")[1]) for point in points.split()]
        assert readout(page)[0] == (row, col)
        assert np.corrcoef(heights, stored[row, col])[0, 1] > 0.9999

    planes = set()
    for band in (72, 96):
        page.fill("#band", str(band))
        assert readout(page)[1] == pytest.approx(stored[11, 9][band], rel=1e-3, abs=1e-2)
        planes.add(page.get_attribute("#plane image", "href"))
    assert len(planes) == 2
    assert page.inner_text("#band-name").startswith("bin 96, 433.1 nm")
    assert "solved: 640 pixels" in (page.text_content("#status") or "")


def test_dyes_get_maps_and_their_names_stay_text(page: Page, tmp_path: Path) -> None:
    nanometres = np.arange(380, 801, 10)
    peaks = [np.exp(-(((nanometres - peak) / 25) ** 2)) for peak in (440, 570)]
    with (tmp_path / "dyes.csv").open("w", newline="") as file:
        csv.writer(file).writerows(
            [["nm", HOSTILE, "</script>"], *zip(nanometres, *peaks, strict=True)]
        )
    fti(tmp_path, "simulate", "frames", "--rows", "24", "--cols", "24")
    fti(tmp_path, "reconstruct", "frames", "run", "--method", "adaptive", "--dyes", "dyes.csv")
    fti(tmp_path, "report", "run")
    page.goto((tmp_path / "run/report.html").as_uri())
    titles = [page.locator(f"#dye-{dye} text").first.text_content() for dye in (1, 2)]
    assert titles == [HOSTILE, "</script>"]
    assert re.search(r"Estimated RSNR\s+(about|at least) \d", page.inner_text("dl"))
    click(page, "misfit", 0.1, 0.9)
    assert readout(page)[0] == (2, 21)
    for figure in (tmp_path / "run/report-files").glob("*.svg"):
        ElementTree.parse(figure)


def test_a_large_cube_is_thinned_to_true_pixels(page: Page, tmp_path: Path) -> None:
    size = ["--rows", "3", "--cols", "2500", "--opd-samples", "16"]
    fti(tmp_path, "simulate", "frames", *size, "--ratio", "1")
    fti(tmp_path, "reconstruct", "frames", "run", "--method", "min-energy")
    fti(tmp_path, "report", "run")
    page.goto((tmp_path / "run/report.html").as_uri())
    assert "3 × 3 pixels" in page.inner_text("body")
    click(page, "composite", 0.5, 0.75)
    pixel, value = readout(page)
    assert pixel[1] == pytest.approx(1875, abs=15)
    band = int(page.input_value("#band"))
    assert value == pytest.approx(spectra(tmp_path / "run")[pixel][band], rel=1e-3, abs=1e-2)


def test_a_sweep_shows_its_statistics_beside_the_papers(page: Page, tmp_path: Path) -> None:
    (tmp_path / "job.toml").write_text(
        'kind = "sweep"\noutput = "run"\ntrials = 3\n[scene]\nrows = 8\ncols = 8\n'
        '[grid]\nmethod = ["l1", "min-energy"]\nratio = [0.1, 0.2]\nsnr_db = 20\n'
        '[solver]\npreset = "paper"\n'
    )
    fti(tmp_path, "run", "job.toml")
    fti(tmp_path, "report", "run")
    page.goto((tmp_path / "run/report.html").as_uri())
    assert page.locator("#rsnr-1 polygon").count() == 2
    assert "the paper" in (page.text_content("#rsnr-1 svg") or "")

    stored = pq.read_table(tmp_path / "run/statistics.parquet").to_pylist()
    header, *rows = (row.split("\t") for row in page.locator("tr").all_inner_texts())
    column = {name: [row[index] for row in rows] for index, name in enumerate(header)}
    assert column["RSNR (dB)"] == [f"{row['rsnr_db']:.2f}" for row in stored]
    assert column["paper (dB)"] == ["4.08", "9.17", "3.03", "4.67"]

    files = tmp_path / "run/report-files"
    assert ElementTree.parse(files / "rsnr-1.svg").getroot().tag.endswith("svg")
    saved = csv.DictReader((files / "statistics.csv").read_text().splitlines())
    assert [float(row["rsnr_db"]) for row in saved] == [row["rsnr_db"] for row in stored]
    assert pq.read_table(tmp_path / "run/trials").num_rows == 12
