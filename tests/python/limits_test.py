"""Input just past each stated limit is refused by name, under a cap on memory and on time."""

import json
import os
import resource
import subprocess
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tifffile
from binary import FTI

CAP_BYTES, CAP_CPU_SECONDS = 400 << 20, 60
KNOWN = "--opd-samples 512 --noise-sigma 1"
IMPORT = "out --opd-step-nm 80 --axes zyx"


def hollow(name, size):
    with open(name, "ab") as file:
        file.truncate(size)


def hollow_stack(*shape):
    np.lib.format.open_memmap("in.npy", "w+", np.uint8, shape)


def pixels(rows, cols, counts=1, index=0, sample=1.0, name="in.parquet"):
    offsets = np.cumsum([0, *np.broadcast_to(counts, len(rows))], dtype=np.int32)
    lists = {
        key: pa.ListArray.from_arrays(offsets, np.full(offsets[-1], value))
        for key, value in (("opd_index", np.int32(index)), ("samples", np.float32(sample)))
    }
    pq.write_table(pa.table({"row": rows, "col": cols, **lists}), name)


def too_many_pixels():
    os.mkdir("in")
    pixels(np.zeros(1 << 20, int), np.zeros(1 << 20, int), counts=0, name="in/0.parquet")
    for number in range(1, 257):
        os.link("in/0.parquet", f"in/{number}.parquet")


def with_pixels(make):
    return lambda: (pixels([0], [0]), make())


def text(name, content):
    return lambda: Path(name).write_text(content)


def job(kind, rest):
    return text("job.toml", f'kind = "{kind}"\noutput = "out"\n{rest}')


def beside(flag, name, limit):
    """An import with a further file, one byte past its limit."""
    line = f"import in.npy {IMPORT} {flag} {name}"
    return line, lambda: (hollow_stack(16, 2, 2), hollow(name, limit + 1))


def huge_page():
    tifffile.imwrite("in.tif", np.zeros((2, 8, 8), np.float64), compression="zlib", metadata=None)
    with tifffile.TiffFile("in.tif", mode="r+") as file:
        for page in file.pages:
            for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
                page.tags[tag].overwrite(8000)


def described(make):
    return lambda: tifffile.imwrite(
        "in.tif", np.zeros((2, 8, 8), "u1"), description=make(), metadata=None
    )


def many_planes():
    sizes = f'SizeZ="{(1 << 22) + 1}" SizeC="1" SizeT="1"'
    return f'<OME><Image><Pixels DimensionOrder="XYZCT" {sizes}/></Image></OME>'


def long_description():
    described(lambda: "a remark")()
    with tifffile.TiffFile("in.tif") as tiff, open("in.tif", "r+b") as file:
        file.seek(tiff.pages[0].tags["ImageDescription"].offset + 4)
        file.write(((1 << 28) + 1).to_bytes(4, "little"))


def zarr_array(shape, chunks):
    os.mkdir("in")
    Path("in/.zarray").write_text(json.dumps({"shape": shape, "chunks": chunks, "dtype": "|u1"}))
    Path("in/0.0.0").write_bytes(bytes(1000))


def too_many_draws():
    pixels([0], [0], name="1.parquet")
    scans = 'inputs = ["*.parquet"]\nname_pattern = "{current_ma}"\n'
    job("batch", f"{scans}[exposure]\nreference_ma = [1]\ndraws = 1001")()


def nothing():
    pass


DIAGONAL = np.arange(5000)
CASES = {
    "grid": ("simulate out --opd-samples 65537", nothing),
    "simulated pixels": ("simulate out --rows 8193 --cols 8192", nothing),
    "ratio": ("simulate out --ratio 16.1", nothing),
    "truth": ("simulate out --truth in.npy", lambda: hollow("in.npy", (8 << 30) + 1)),
    "currents": ("simulate out --currents-ma 1:1001:1", nothing),
    "series": ("simulate out --currents-ma 1,2 --rows 1450 --cols 1450", nothing),
    "workers": ("simulate out --workers 513", nothing),
    "pixels": (f"reconstruct in out {KNOWN}", too_many_pixels),
    "row": (f"reconstruct in.parquet out {KNOWN}", lambda: pixels([1 << 24], [0])),
    "samples": (f"reconstruct in.parquet out {KNOWN}", lambda: pixels([0], [0], (1 << 20) + 1)),
    "samples of one pixel among many": (
        f"reconstruct in.parquet out {KNOWN}",
        lambda: pixels(range(99), range(99), [1 << 22] + [1] * 98),
    ),
    "magnitude": (f"reconstruct in.parquet out {KNOWN}", lambda: pixels([0], [0], sample=2e30)),
    "index": (f"reconstruct in.parquet out {KNOWN}", lambda: pixels([0], [0], index=32769)),
    "emptiness": (
        f"reconstruct in.parquet out {KNOWN} --prior joint",
        lambda: pixels(DIAGONAL, DIAGONAL),
    ),
    "joint voxels": (
        "reconstruct in.parquet out --opd-samples 65536 --noise-sigma 1 --prior joint",
        lambda: pixels(DIAGONAL % 2000, DIAGONAL // 3),
    ),
    "processes": (
        f"reconstruct in.parquet out {KNOWN} --peers 127.0.0.1:[20000-20256] --index 0",
        with_pixels(nothing),
    ),
    "dyes": (
        f"reconstruct in.parquet out {KNOWN} --opd-step-nm 80 --dyes in.csv",
        with_pixels(
            text(
                "in.csv",
                "nm," + ",".join(f"d{i}" for i in range(65)) + f"\n400{',1' * 65}\n500{',1' * 65}",
            )
        ),
    ),
    "lit pixels": ("design out.csv --scheme si --rows 410 --cols 410 --frames 100", nothing),
    "masks": (
        "design out.csv --scheme si --rows 300 --cols 300 "
        "--frames 2 --density uniform --opd-samples 65536",
        nothing,
    ),
    "frames": (f"import in.npy {IMPORT}", lambda: hollow_stack((1 << 20) + 1, 1, 1)),
    "span": (f"import in.npy {IMPORT}", lambda: hollow_stack(65538, 2, 2)),
    "frame pixels": (f"import in.npy {IMPORT}", lambda: hollow_stack(16, 8193, 8192)),
    "unpacked size": (f"import in.tif {IMPORT}", huge_page),
    "planes": (f"import in.tif {IMPORT}", described(many_planes)),
    "description": (f"import in.tif {IMPORT}", long_description),
    "chunk": (f"import in {IMPORT}", lambda: zarr_array([9, 9, 9], [1025, 1024, 1024])),
    "unwritten chunks": (f"import in {IMPORT}", lambda: zarr_array([5000, 100, 10], [1, 100, 10])),
    "zarr metadata": (
        f"import in {IMPORT}",
        lambda: (os.mkdir("in"), hollow("in/zarr.json", (16 << 20) + 1)),
    ),
    "places": (
        "process in.npy out --opd-step-nm 80 --axes time,opd,row,col",
        lambda: hollow_stack(100_001, 16, 2, 2),
    ),
    "table": (
        f"import in.npy {IMPORT} --positions in.csv",
        lambda: (hollow_stack(16, 2, 2), hollow("in.csv", (512 << 20) + 1)),
    ),
    "wavelength table": beside("--wavelength-table", "in.csv", 64 << 20),
    "laser scan": beside("--laser-scan", "in.csv", 64 << 20),
    "response": beside("--response", "in.csv", 64 << 20),
    "instrument": beside("--instrument", "in.toml", 1 << 20),
    "scan as text": (f"import in.txt {IMPORT}", lambda: hollow("in.txt", (64 << 20) + 1)),
    "lines": (
        "calibrate in.npy out.csv --axes zyx --travel-step-um 5 --lines-nm "
        + ",".join(str(400 + 10 * line) for line in range(17)),
        lambda: hollow_stack(64, 2, 2),
    ),
    "halved steps": (
        "import in.npy out --axes zyx --opd-step-nm 8000 --band-nm 515:520",
        lambda: hollow_stack(2050, 2, 2),
    ),
    "measured span": (
        f"import in.npy {IMPORT} --positions in.csv",
        lambda: (hollow_stack(3, 2, 2), text("in.csv", f"opd_nm\n0\n80.5\n{80 * 65538}")()),
    ),
    "job file": ("run job.toml", lambda: hollow("job.toml", (1 << 20) + 1)),
    "points": (
        "run job.toml",
        job("sweep", f"[grid]\nframes = {list(range(1, 102))}\nsnr_db = {list(range(100))}"),
    ),
    "trials": ("run job.toml", job("sweep", "trials = 1000001")),
    "scene": ("run job.toml", job("sweep", "[scene]\nrows = 725\ncols = 725")),
    "cubes": ("run job.toml", job("sweep", "cubes = true\n[scene]\nrows = 257\ncols = 256")),
    "acquisitions": (
        "run job.toml",
        lambda: (
            text("in.csv", "input\n" + "".join(f"{i}.tif\n" for i in range(100_001)))(),
            job("batch", 'table = "in.csv"')(),
        ),
    ),
    "draws": ("run job.toml", too_many_draws),
}
# What the message says, where that is not the word "limit".
WORDS = {
    "ratio": "at most 16",
    "currents": "1 to 1000",
    "dyes": "1 to 64",
    "span": "2 to 65536",
    "halved steps": "2 to 65536",
    "measured span": "2 to 65536",
    "lines": "1 to 16",
    "unpacked size": "the header claims",
    "unwritten chunks": "the header claims",
    "draws": "1 to 1000",
}


def cap():
    resource.setrlimit(resource.RLIMIT_DATA, (CAP_BYTES, CAP_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (CAP_CPU_SECONDS, CAP_CPU_SECONDS))


@pytest.mark.parametrize("case", CASES)
def test_input_past_a_limit_is_refused(case, tmp_path, monkeypatch):
    line, make = CASES[case]
    monkeypatch.chdir(tmp_path)
    make()
    # The stacks of one thread for each core would count against the cap.
    is_threaded = not line.startswith("design") and "--workers" not in line
    result = subprocess.run(
        [FTI, *line.split(), *["--workers", "2"] * is_threaded],
        env={"FTI_CLUSTER_TOKEN": "a-token-for-this-test"},
        preexec_fn=cap,
        capture_output=True,
        text=True,
        check=False,
    )
    assert result.returncode == 2 and WORDS.get(case, "limit") in result.stderr, result.stderr
    assert not list(Path().glob("out*"))
