"""How time and memory grow with cores, pixels, the volume, and a slow store."""

import itertools
import shutil
import socket
import statistics
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

from . import fti, machine, slow_s3
from .problem import read
from .report import Report


def two_processes(source: str) -> fti.Run:
    shutil.rmtree("out", ignore_errors=True)
    with socket.create_server(("127.0.0.1", 0)) as a, socket.create_server(("127.0.0.1", 0)) as b:
        peers = ",".join(f"127.0.0.1:{each.getsockname()[1]}" for each in (a, b))

    def process(index: int) -> fti.Run:
        line = f"reconstruct {source} out --workers 1 --peers {peers} --index {index}"
        return fti.run(line, [fti.CPUS[index]], {"FTI_CLUSTER_TOKEN": "a-token-for-the-benchmark"})

    with ThreadPoolExecutor() as pool:
        return max(pool.map(process, (0, 1)), key=lambda run: run.seconds)


def side_by_side(source: str) -> fti.Run:
    """Two unrelated runs at once. Its time is that of one run's work at their joint pace."""

    def process(index: int) -> fti.Run:
        shutil.rmtree(f"out-{index}", ignore_errors=True)
        return fti.run(f"reconstruct {source} out-{index} --workers 1", [fti.CPUS[index]])

    with ThreadPoolExecutor() as pool:
        runs = list(pool.map(process, (0, 1)))
    return replace(runs[0], seconds=1 / sum(1 / run.seconds for run in runs))


def cores(report: Report) -> None:
    columns = ["One thread", "Two threads", "Two processes", "Two unrelated runs"]
    report.table("Seconds on one and two cores, default settings", "Input", *columns)
    for scheme, rows, cols in (("ci", 256, 256), ("si", 160, 160)):
        fti.run(f"simulate {scheme} --scheme {scheme} --rows {rows} --cols {cols}")
        threads = [partial(fti.reconstruct, scheme, workers=count) for count in (1, 2)]
        pairs = [partial(two_processes, scheme), partial(side_by_side, scheme)]
        runs = fti.in_turns([*threads, *pairs], 9)
        name = scheme.upper()
        report.row(f"{name}, 512 × {rows} × {cols}", *(f"{fti.seconds(r):.2f}" for r in runs))
        for label, each in zip(columns[1:3], runs[1:]):
            report.at_least(f"{label} over one thread, {name}", fti.ratio(runs[0], each), 1.8)


def both_layouts(side: int) -> dict[str, Callable[[], fti.Run]]:
    """Runs on one square CI image: from fti's own parts, and from a file of one row group."""
    parts, group = f"parts{side}", f"group{side}.parquet"
    sigma = fti.run(f"simulate {parts} --rows {side} --cols {side}").summary["noise_sigma"]
    table = pq.read_table(sorted(str(file) for file in Path(parts).glob("*.parquet")))
    pq.write_table(table, group, row_group_size=len(table))
    flags = f"--opd-samples 512 --noise-sigma {sigma}"
    return {
        name: partial(fti.reconstruct, source, flags, 2, watches_memory=True)
        for name, source in (("parts", parts), ("one row group", group))
    }


def pixels(report: Report) -> None:
    report.table("CI with ten times the pixels, two threads", "Input", "Pixels", "Seconds", "MB")
    smaller, larger = both_layouts(324), both_layouts(1024)
    for name in smaller:
        # Ten small runs around the large one meet as many of the machine's slow spells as it does.
        runs = [job() for job in [smaller[name]] * 5 + [larger[name]] + [smaller[name]] * 5]
        large = runs.pop(5)
        seconds = statistics.mean(run.seconds for run in runs)
        peak = statistics.mean(run.peak_bytes for run in runs)
        report.row(name, "324 × 324", f"{seconds:.1f}", round(peak / 1e6))
        report.row(name, "1024 × 1024", f"{large.seconds:.1f}", round(large.peak_bytes / 1e6))
        report.at_most(f"Time for 10× the pixels, {name}", large.seconds / seconds, 11)
        report.at_most(f"Memory for the same, {name}", large.peak_bytes / peak, 2)
        report.at_most(f"GB at 1024 × 1024, {name}", large.peak_bytes / 1e9, 1)


def volume(report: Report) -> None:
    columns = ["Iterations", "ns a voxel", "Bytes a voxel", "Share of the bandwidth"]
    report.table("Coupled SI, two threads", "Settings", "Volume", *columns)
    bandwidth, sizes, terms = machine.peak_bandwidth(), ((512, 64), (1024, 256)), {}
    for n, side in sizes:
        fti.run(f"simulate si{n} --scheme si --opd-samples {n} --rows {side} --cols {side}")
        terms[n] = sum(len(np.unique(np.abs(each))) for each in read(f"si{n}")["opd_index"])
    for name, flags in (("default", ""), ("paper preset", "--preset paper")):
        paces = []
        for n, side in sizes:
            run, voxels = fti.reconstruct(f"si{n}", flags, 2, watches_memory=True), n * side**2
            iterations, domain = run.summary["mean_iterations"], run.summary["settings"]["domain"]
            traffic = machine.iteration_bytes(voxels, terms[n], domain["value"]) * iterations
            paces.append(run.seconds / voxels)
            report.row(
                name,
                f"{n} × {side} × {side}",
                f"{iterations:.0f}",
                f"{paces[-1] * 1e9:.0f}",
                f"{run.peak_bytes / voxels:.1f}",
                f"{traffic / run.seconds / (2 * bandwidth):.0%}",
            )
        report.at_most(f"Bytes a voxel, large SI, {name}", run.peak_bytes / voxels, 16)
        report.at_most(f"Time a voxel, large over small, {name}", paces[1] / paces[0], 1.5)
    print(f"\nOne core streams {bandwidth / 1e9:.1f} GB/s.")


def store(report: Report) -> None:
    title = "Seconds from S3 to S3 with 50 ms on each request, one thread"
    report.table(title, "Input", "Local", "S3")
    with slow_s3.serve() as environment:

        def job(source: str) -> fti.Run:
            line = f"reconstruct {source} {source}-{next(numbers)} --workers 1"
            return fti.run(line, fti.CPUS[:1], environment)

        numbers = itertools.count()
        for scheme, rows, cols in (("ci", 384, 256), ("si", 192, 192)):
            sources = [scheme, f"s3://lab/{scheme}"]
            for source in sources:
                size = f"--scheme {scheme} --rows {rows} --cols {cols}"
                fti.run(f"simulate {source} {size}", environment=environment)
            runs = fti.in_turns([partial(job, source) for source in sources], 7)
            name = scheme.upper()
            report.row(f"{name}, 512 × {rows} × {cols}", *(f"{fti.seconds(r):.1f}" for r in runs))
            report.at_most(f"Time on S3 over local, {name}", fti.ratio(runs[1], runs[0]), 1.2)
