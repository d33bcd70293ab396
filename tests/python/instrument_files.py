"""Writes one stack in every form that `fti import` reads, with the libraries that users have.

Run as a script, it writes the fixtures of tests/fixtures/instrument into the given folder.
"""

import sys
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
import tifffile
from numpy.typing import NDArray
from PIL import Image
from spectral import envi

Stack = NDArray[Any]


def ramp(frames: int, rows: int, cols: int) -> Stack:
    """Values below 251 that differ along every axis. The Rust tests use the same formula."""
    frame, row, col = np.indices((frames, rows, cols))
    return np.asarray((frame * frame + 7 * row * (frame + 1) + 31 * col) % 251)


def write_tiffs(folder: Path, stack: Stack) -> None:
    def write(name: str, dtype: str, **options: Any) -> None:
        tifffile.imwrite(folder / name, stack.astype(dtype), **options)

    write("u8.tif", "u1")
    write("u16-big-endian.tif", "u2", byteorder=">", rowsperstrip=2)
    write("i32-bigtiff.tif", "i4", bigtiff=True, metadata=None)
    write("f32-deflate.tif", "f4", compression="zlib", byteorder=">")
    write("u16-predictor.tif", "u2", compression="zlib", predictor=True, rowsperstrip=2)
    write("u8-tiled.tif", "u1", tile=(16, 16), compression="zlib")
    write("u8-inverted.tif", "u1", photometric="miniswhite", compression="zlib")
    write("u16.ome.tif", "u2", ome=True, metadata={"axes": "TYX", "Name": "5 µm"})
    write("u16-imagej.tif", "u2", imagej=True)
    write("u16-imagej-one-directory.tif", "u2", imagej=True, truncate=True, byteorder=">")
    last = stack.transpose(1, 2, 0).astype("u2")
    tifffile.imwrite(folder / "u16-yxz.tif", last, metadata={"axes": "YXZ"})

    pair = np.stack([stack // 2, stack], axis=1).astype("u1")
    tifffile.imwrite(folder / "channel-1.ome.tif", pair, ome=True, metadata={"axes": "ZCYX"})
    colours = np.stack([stack // 2, stack, stack // 3], axis=-1).astype("u1")
    tifffile.imwrite(folder / "channel-1-rgb.tif", colours, photometric="rgb")

    pages = [Image.fromarray(frame.astype("u1")) for frame in stack]
    for name, packing in [("u8-lzw.tif", "tiff_lzw"), ("u8-packbits.tif", "packbits")]:
        pages[0].save(folder / name, save_all=True, append_images=pages[1:], compression=packing)
    (folder / "frames").mkdir()
    for number, frame in enumerate(stack.astype("u2")):
        packing_or_none = "zlib" if number % 2 else None
        path = folder / "frames" / f"frame{number}.tif"
        tifffile.imwrite(path, frame, byteorder="><"[number % 3 > 0], compression=packing_or_none)


def write_arrays(folder: Path, stack: Stack) -> None:
    last = stack.transpose(1, 2, 0)
    np.save(folder / "f32.npy", stack.astype("<f4"))
    np.save(folder / "i16-fortran-big-endian.npy", np.asfortranarray(stack.astype(">i2")))
    np.save(folder / "f16-yxz.npy", np.ascontiguousarray(last.astype("f2"))[None])

    others = {"step": 40.0, "note": "a scan", "axis": np.arange(5.0), "setup": {"gain": 2}}
    scipy.io.savemat(folder / "f64.mat", {**others, "scan": last.astype("f8")})
    scipy.io.savemat(
        folder / "u16-packed.mat", {"s": stack.astype("u2"), **others}, do_compression=True
    )
    # As MATLAB writes v7.3: HDF5 behind a header of 512 bytes, with the axes reversed.
    with h5py.File(folder / "v73.mat", "w", userblock_size=512) as file:
        scan = file.create_dataset("scan", data=last.T.astype("f4"), compression="gzip")
        scan.attrs["MATLAB_class"] = np.bytes_("single")
    with open(folder / "v73.mat", "r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")

    for interleave, dtype, order in [("bsq", "f4", 0), ("bil", "u2", 1), ("bip", "i2", 0)]:
        header = str(folder / f"{interleave}.hdr")
        envi.save_image(header, last.astype(dtype), interleave=interleave, byteorder=order)


def write_hdf5(folder: Path, stack: Stack) -> None:
    chunks = (5, 2, 3)
    layouts: dict[str, dict[str, Any]] = {
        "contiguous": {"dtype": ">u2"},
        "chunked": {"dtype": "u2", "chunks": chunks, "maxshape": (None, *stack.shape[1:])},
        "gzip": {"dtype": "f4", "chunks": chunks, "compression": "gzip", "shuffle": True},
        "lzf": {"dtype": "i4", "chunks": chunks, "compression": "lzf", "fletcher32": True},
    }
    for name, layout in layouts.items():
        with h5py.File(folder / f"{name}.h5", "w") as file:
            file["axis"] = np.arange(5)
            file.create_dataset("entry/data", data=stack, **layout)
    with h5py.File(folder / "labelled.h5", "w", libver=("v110", "v114")) as file:
        data = file.create_dataset("data", data=stack.T.astype("u1"), compression="gzip")
        for dimension, label in zip(data.dims, ["x", "y", "opd"], strict=True):
            dimension.label = label


def write_all(folder: Path, stack: Stack) -> list[Path]:
    """Fills an empty folder, and returns what there is to import."""
    for write in (write_tiffs, write_arrays, write_hdf5):
        write(folder, stack)
    return sorted(path for path in folder.iterdir() if path.suffix != ".img")


if __name__ == "__main__":
    write_all(Path(sys.argv[1]), ramp(12, 5, 6))
