"""Files from pandas, polars, DuckDB and pyarrow give one cube, which all of them can read."""

import subprocess

import duckdb
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from binary import FTI


def fti(*arguments):
    subprocess.run([FTI, "--quiet", *map(str, arguments)], check=True, stdout=subprocess.DEVNULL)


def cube(source, output):
    fti("reconstruct", source, output, "--opd-samples", 64, "--noise-sigma", 1)
    return pq.read_table(output / "cube").sort_by([("row", "ascending"), ("col", "ascending")])


@pytest.fixture(scope="module", params=["ci", "si"])
def clean(request, tmp_path_factory):
    """A table with one sample that was not measured, and its cube."""
    folder = tmp_path_factory.mktemp(request.param)
    size = ["--rows", 5, "--cols", 9, "--opd-samples", 64, "--ratio", 0.5]
    fti("simulate", folder / "frames", "--scheme", request.param, *size)
    table = pq.read_table(folder / "frames/part-000000.parquet")
    samples = table["samples"].to_pylist()
    samples[7][3] = float("nan")
    table = table.set_column(3, "samples", pa.array(samples, pa.list_(pa.float32())))
    pq.write_table(table, folder / "clean.parquet")
    return table, cube(folder / "clean.parquet", folder / "out"), folder / "out/cube"


def with_pandas(table, path):
    frame = table.to_pandas().sample(frac=1, random_state=1).rename(columns=str.upper)
    frame["SAMPLES"] = frame["SAMPLES"].map(lambda samples: samples.astype(np.float64))
    frame.assign(note="well A1", ROW=frame["ROW"].astype(float)).to_parquet(
        path, compression="gzip"
    )


def with_pandas_index(table, path):
    table.to_pandas().set_index(["row", "col"]).to_parquet(path, compression="brotli")


def with_polars(table, path):
    narrow = {"row": pl.UInt8, "col": pl.UInt64, "opd_index": pl.List(pl.Int16)}
    pl.from_arrow(table).cast(narrow).reverse().write_parquet(
        path, compression="lz4", row_group_size=4
    )


def with_duckdb(table, path):
    columns = (
        "samples::DOUBLE[] AS Samples, opd_index::BIGINT[] AS Opd_Index, col, row, {'a': 1} AS x"
    )
    query = duckdb.from_arrow(table).project(columns).order("col, row")
    query.write_parquet(str(path), compression="zstd")


def with_pyarrow(table, path):
    lengths = {len(indices) for indices in table["opd_index"]}
    kind = pa.list_(pa.int8(), *lengths) if len(lengths) == 1 else pa.large_list(pa.int8())
    table = table.set_column(2, "opd_index", pa.array(table["opd_index"].to_pylist(), kind))
    options = {"data_page_version": "2.0", "write_page_checksum": True, "data_page_size": 200}
    pq.write_table(table, path, compression="none", use_compliant_nested_type=False, **options)


@pytest.mark.parametrize(
    "write", [with_pandas, with_pandas_index, with_polars, with_duckdb, with_pyarrow]
)
def test_every_writer_gives_the_same_cube(clean, write, tmp_path):
    table, expected, _ = clean
    write(table, tmp_path / "frames.parquet")
    assert cube(tmp_path / "frames.parquet", tmp_path / "out").equals(expected)


def test_every_reader_sees_the_same_cube(clean):
    _, expected, folder = clean
    frames = [
        pd.read_parquet(folder),
        pl.read_parquet(folder / "*.parquet").to_pandas(),
        duckdb.read_parquet(str(folder / "*.parquet")).df(),
    ]
    for frame in frames:
        spectra = np.stack(frame.sort_values(["row", "col"])["spectrum"])
        np.testing.assert_array_equal(spectra, expected["spectrum"].to_pylist())
        assert set(frame["status"]) == {"solved"}
