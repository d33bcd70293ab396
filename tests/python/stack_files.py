"""Writes one stack as instruments leave it: in sets, folders, series and rarer encodings.

Run as a script, it writes the fixtures of tests/fixtures/stacks into the given folder.
"""

import contextlib
import struct
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin
import numcodecs
import numpy as np
import scipy.io
import tifffile
import zarr
from instrument_files import Stack, ramp
from zarr.codecs import BloscCodec, BytesCodec, Crc32cCodec, GzipCodec, TransposeCodec

# The arguments of `fti import` that give the stack back.
Lines = Iterator[str]
PIXEL = {"PhysicalSizeX": 325, "PhysicalSizeY": 325}
PIXEL_NM = {**PIXEL, "PhysicalSizeXUnit": "nm", "PhysicalSizeYUnit": "nm"}


def pages(name: str, frames: Any, *descriptions: str) -> None:
    """Micro-Manager writes the description twice, which tifffile must be tricked into."""
    Path(name).parent.mkdir(exist_ok=True)
    tags = [(269 + 2 * at, "s", 0, text, True) for at, text in enumerate(descriptions)]
    with tifffile.TiffWriter(name, ome=False) as writer:
        for at, frame in enumerate(frames):
            writer.write(frame.astype("u1"), metadata=None, extratags=[] if at else tags)
    with open(name, "r+b") as file, tifffile.TiffFile(name) as tiff:
        for code, *_ in tags:
            file.seek(tiff.pages.first.tags[code].offset)
            file.write(struct.pack("<H", 270))


def ome(body: str, uuid: str = "") -> str:
    schema = "http://www.openmicroscopy.org/Schemas/OME/2016-06"
    return f'<?xml version="1.0"?><OME xmlns="{schema}" UUID="urn:uuid:{uuid}">{body}</OME>'


def image(stack: Stack, runs: str, number: int = 0, times: int = 0, channels: int = 1) -> str:
    sizes = f'SizeX="{stack.shape[2]}" SizeY="{stack.shape[1]}" SizeT="{times or len(stack)}"'
    return (
        f'<Image ID="Image:{number}" Name="Pos{number}"><Pixels DimensionOrder="XYCZT" '
        f'Type="uint8" {sizes} SizeC="{channels}" SizeZ="1">{runs}</Pixels></Image>'
    )


def run(file: str, first: int, count: int) -> str:
    uuid = f'<UUID FileName="{file}">urn:uuid:{file}</UUID>'
    return f'<TiffData FirstT="{first}" IFD="0" PlaneCount="{count}">{uuid}</TiffData>'


def tiffs(stack: Stack) -> Lines:
    def write(name: str, values: Stack, **options: Any) -> str:
        tifffile.imwrite(f"single/{name}", values, **options)
        return f"single/{name}"

    small, count = stack.astype("u1"), len(stack)
    yield write("zstd.tif", stack.astype(">u2"), compression="zstd", predictor=True, rowsperstrip=2)
    yield write("float-predictor.tif", stack.astype("f4"), compression="lzw", predictor=True)
    grey = np.tile(np.arange(256, dtype="u2") * 257, (3, 1))
    palette = {"photometric": "palette", "compression": "zlib", "metadata": None}
    yield write("palette.tif", small, colormap=grey * np.array([[1], [0], [0]], "u2"), **palette)
    order = np.random.default_rng(0).permutation(256)
    indices = np.argsort(order).astype("u1")[small]
    yield write("palette-shuffled.tif", indices, colormap=grey[:, order], **palette)
    yield write("12-bit.tif", stack.astype("u2"), bitspersample=12)
    planar = {"photometric": "rgb", "planarconfig": "separate", "tile": (16, 16)}
    colours = np.stack([small // 2, small, small // 3], axis=1)
    yield write("planar.tif", colours, compression="zstd", **planar) + " --channel 1"
    yield write("pixel.ome.tif", small, ome=True, metadata={"axes": "ZYX", **PIXEL_NM})
    microns = {"resolution": (40 / 13, 40 / 13), "metadata": {"axes": "ZYX", "unit": "um"}}
    yield write("pixel-imagej.tif", small, imagej=True, **microns)
    series = write("series.ome.tif", np.stack([small // 2, small]), metadata={"axes": "TZYX"})
    yield f"{series} --axes time,opd,row,col --at time=1"

    pair = colours[:, :2].reshape(-1, *stack.shape[1:])
    imagej = f"ImageJ=1.53c\nchannels=2\nframes={count}\nhyperstack=true\n"
    xml = ome(image(stack, "<TiffData/>", channels=2))
    pages("single/micro-manager.ome.tif", pair, xml, imagej)
    yield "single/micro-manager.ome.tif --channel 1"
    pages("single/order.tif", [*(small // 2), *small], f"{imagej}order=tcz\n")
    yield "single/order.tif --channel 1"
    order = np.random.default_rng(1).permutation(count)
    runs = "".join(f'<TiffData FirstT="{t}" IFD="{page}"/>' for t, page in enumerate(order))
    pages("single/shuffled.ome.tif", stack[np.argsort(order)], ome(image(stack, runs)))
    yield "single/shuffled.ome.tif"
    pages("single/stopped.ome.tif", stack, ome(image(stack, "<TiffData/>", times=count + 5)))
    yield "single/stopped.ome.tif"
    pages("single/stopped-imagej.tif", stack, f"ImageJ=1\nimages={count + 5}\nslices={count + 5}\n")
    yield "single/stopped-imagej.tif"


def ome_sets(stack: Stack) -> Lines:
    count, parts = len(stack), {"a.ome.tif": stack[:7], "b.ome.tif": stack[7:]}
    whole = image(stack, run("a.ome.tif", 0, 7) + run("b.ome.tif", 7, count - 7))
    for name, part in parts.items():
        pages(f"set/{name}", part, ome(whole, name))
        pages(f"companion/{name}", part, ome('<BinaryOnly MetadataFile="s.companion.ome"/>', name))
    Path("companion/s.companion.ome").write_text(ome(whole))
    yield from ["set", "set/b.ome.tif", "companion", "companion/a.ome.tif"]
    yield "companion/s.companion.ome"

    wells = "".join(
        f'<Well Row="1" Column="{at}"><WellSample><ImageRef ID="Image:{at}"/></WellSample></Well>'
        for at in (0, 1)
    )
    images = "".join(image(stack, run(f"{at}.ome.tif", 0, count), at) for at in (0, 1))
    for at in (0, 1):
        xml = ome(f"<Plate>{wells}</Plate>{images}", f"{at}.ome.tif")
        pages(f"wells/{at}.ome.tif", stack // (2 - at), xml)
    yield from ["wells/1.ome.tif", "wells --at well=B2"]

    for at, frame in enumerate(stack):
        pages(f"left-out/pos_{round((at - 3) * 0.05, 2)}um.tif", [frame])
    pages("left-out/dark.tif", [stack[0] * 0])
    yield "left-out"


def hdf5(stack: Stack) -> Lines:
    values, size = stack.astype("u2"), 2 * stack.size
    chunks, newest = (5, 4, 5), {"libver": "latest"}
    larger = tuple(length + 9 for length in stack.shape)
    layouts: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
        "unlimited": (newest, {"maxshape": (None, None, 99), "compression": "gzip"}),
        "growing": (newest, {"maxshape": (99, None, 99)}),
        "bounded": (newest, {"maxshape": larger, "compression": "lzf", "shuffle": True}),
        "szip": ({}, {"compression": "szip", "fletcher32": True}),
        "scale-offset": ({}, {"scaleoffset": 0}),
        "blosc": ({}, dict(hdf5plugin.Blosc())),
        "zstd": ({}, dict(hdf5plugin.Zstd())),
    }
    for name, (version, layout) in layouts.items():
        with h5py.File(f"single/{name}.h5", "w", **version) as file:
            file.create_dataset("data", data=values, chunks=chunks, **layout)
        yield f"single/{name}.h5"
    with h5py.File("single/soft-links.h5", "w") as file:
        file["entry/camera/data"] = values
        for name, target in {"frames": "/entry/camera/data", "up": "/", "lost": "/no"}.items():
            file[f"entry/{name}"] = h5py.SoftLink(target)
    yield from ["single/soft-links.h5", "single/soft-links.h5 --variable entry/frames"]
    with h5py.File("single/stopped.h5", "w") as file:
        shape = (len(stack) + 5, *stack.shape[1:])
        file.create_dataset("data", shape, "u2", chunks=(1, *shape[1:]))[: len(stack)] = values
    yield "single/stopped.h5"

    Path("external").mkdir()
    with contextlib.chdir("external"):
        for name, parts in {
            "one.h5": [("one.bin", 8, h5py.h5f.UNLIMITED)],
            "two.h5": [("a.bin", 0, 101), ("b.bin", 4, size - 101)],
        }.items():
            with h5py.File(name, "w") as file:
                file.create_dataset("data", data=values, external=parts)
        with h5py.File("link.h5", "w") as file:
            file["entry/data"] = h5py.ExternalLink("two.h5", "/data")
    yield from ["external/one.h5", "external/two.h5", "external/link.h5"]


def wedge_layouts(stack: Stack) -> Lines:
    """Travel runs from 3.2 mm in steps of 8 µm. There are 30 fringes per mm at 600 nm."""
    travel_um, count = 3200 + 8.0 * np.arange(len(stack)), len(stack)
    with h5py.File("single/pixel-stopped-scope-foundry.h5", "w") as file:
        group = file.create_group("measurement/hyper")
        group.create_group("settings").attrs.update(start_pos=3.2, step=8.0, step_num=count + 5)
        for time in (0, 1):
            frames = group.create_dataset(f"t{time}/c0/image", (count + 5, *stack.shape[1:]), "u1")
            frames[:count], frames.attrs["element_size_um"] = stack // (2 - time), [1, 0.325, 0.325]
            group.create_dataset(f"t{time}/c0/position_mm", count + 5, "f4")[:count] = travel_um
    yield "single/pixel-stopped-scope-foundry.h5 --at time=1"

    terahertz = np.array([0, 299792.458 / 600, 299792.458 / 400])
    last = stack.transpose(1, 2, 0).astype("u1")
    others = {"t": travel_um, "f_0": np.array([0, 0.03, 0.048]), "fr_real0": terahertz}
    scipy.io.savemat("single/hyper.mat", {"HyperMatrix": last, "other": last // 2, **others})
    with h5py.File("single/hyper-v73.mat", "w", userblock_size=512) as file:
        file.update({"HyperMatrix": last.T, **{key: own[:, None] for key, own in others.items()}})
    with open("single/hyper-v73.mat", "r+b") as raw:
        raw.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    yield from ["single/hyper.mat", "single/hyper-v73.mat"]


def ome_zarr(group: Any, values: Stack, names: str, **options: Any) -> None:
    axes = [{"name": name, **({"unit": "nanometer"} if name in "yx" else {})} for name in names]
    scale = {"type": "scale", "scale": [325 if name in "yx" else 1 for name in names]}
    level = {"path": "0", "coordinateTransformations": [scale]}
    describe(group, multiscales=[{"axes": axes, "datasets": [level]}])
    group.create_array("0", data=values, **options)


def describe(group: Any, **attributes: Any) -> None:
    group.attrs.update({"ome": attributes} if group.metadata.zarr_format == 3 else attributes)


def zarrs(stack: Stack) -> Lines:
    values, whole = stack.astype("u2"), stack.shape
    half = (-(-len(stack) // 2), *whole[1:])
    blosc = numcodecs.Blosc
    v2: dict[str, dict[str, Any]] = {
        "lz4": {"compressors": blosc("lz4", shuffle=blosc.SHUFFLE), "chunks": half},
        "blosclz": {"compressors": blosc("blosclz", 9, blosc.BITSHUFFLE), "chunks": whole},
        "fortran": {"compressors": numcodecs.Zlib(), "chunks": half, "order": "F"},
    }
    for name, options in v2.items():
        ome_zarr(zarr.open_group(f"pixel-{name}.zarr", zarr_format=2), values, "zyx", **options)
        yield f"pixel-{name}.zarr"
    padded = np.concatenate([values, values * 0])
    shards = {"chunks": (1, 4, 4), "shards": (len(stack) + 1, 20, 40)}
    ome_zarr(zarr.open_group("pixel-stopped-shards.zarr"), padded, "tyx", **shards)
    yield "pixel-stopped-shards.zarr"
    zarr.open_group("group.zarr").create_array(
        "entry/data",
        data=stack.astype("f4"),
        chunks=half,
        filters=TransposeCodec(order=(2, 1, 0)),
        serializer=BytesCodec(endian="big"),
        compressors=[GzipCodec(), Crc32cCodec()],
        dimension_names=["opd", "y", "x"],
    )
    yield "group.zarr"

    plate = zarr.open_group("pixel-plate.zarr")
    describe(plate, plate={"wells": [{"path": "A/1"}, {"path": "B/3"}]})
    for path, own in {"A/1": values // 2, "B/3": values}.items():
        describe(well := plate.require_group(path), well={"images": [{"path": "0"}]})
        series = np.stack([own // 3, own])
        options = {"chunks": (2, *whole), "compressors": BloscCodec(cname="zstd")}
        ome_zarr(well.create_group("0"), series, "tzyx", **options)
    yield "pixel-plate.zarr --axes time,opd,row,col --at well=B3,time=1"


def write_stacks(folder: Path, stack: Stack) -> list[str]:
    """Fills a new folder. Names tell which have 0.325 µm pixels, stopped early or have strays."""
    (folder / "single").mkdir(parents=True)
    with contextlib.chdir(folder):
        writers = (tiffs, ome_sets, hdf5, wedge_layouts, zarrs)
        return [line for write in writers for line in write(stack)]


if __name__ == "__main__":
    written = write_stacks(Path(sys.argv[1]), ramp(12, 5, 6))
    (Path(sys.argv[1]) / "imports.txt").write_text("".join(f"{line}\n" for line in written))
