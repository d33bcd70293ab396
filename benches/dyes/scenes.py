"""Specimens whose dyes are known, and their raw frames.

The frames are simulated here, so that each real dye can bleach at a rate of its own:

    light[t,p] = lamp_t · Σ_d map_d(p − shift_t) · left_d(t) · fringe_d(z_t + jitter_t − origin(p))
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from numpy.typing import NDArray
from scipy import ndimage

Array = NDArray[np.float64]

SAMPLES, STEP_NM, SIDE, PHOTONS = 512, 81.21, 48, 2e5
# From 900 to 350 nm.
BINS = np.arange(46, 119)
NM = SAMPLES * STEP_NM / BINS
# A user would not choose dyes whose peaks are closer.
LEAST_GAP_NM = 25
PEAKS_NM = (420, 730)
# The camera and the faults of `fti simulate --faults ordinary`.
OFFSET, ELECTRONS_PER_COUNT, READ_NOISE, FULL_SCALE = 100, 0.46, 1.6, 65535
CONTRAST, DISPERSION_RAD, ORIGIN_STEPS, TILT_STEPS = 0.9, 0.3, 0.3, 1.0
BLEACHED, FLICKER, JITTER_NM, DRIFT_PX, SPIKES, SPIKE_E = (0.15, 0.5), 0.01, 5, 1.0, 1e-4, 1e4


@dataclass
class Dyes:
    spectra: Array  # (dye, bin)
    maps: Array  # (dye, pixel)


@dataclass
class Scene:
    truth: Dyes
    names: list[str]
    frames: NDArray[np.uint16]


def library(data: Path) -> dict[str, Array]:
    file = data / "dyes/emission.csv"
    names = file.read_text().partition("\n")[0].split(",")[1:]
    nm, *spectra = np.loadtxt(file, delimiter=",", skiprows=1).T
    return {name: np.interp(NM, nm, own, left=0, right=0) for name, own in zip(names, spectra)}


def positions(data: Path) -> Array:
    return np.loadtxt(data / "raw/coded.csv", skiprows=1)


def ordinary(data: Path) -> Scene:
    """The stored frames of cells in the three dyes of Moshtaghpour et al."""
    table = Path(__file__).parents[2] / "operators/data/dyes.csv"
    spectra = np.loadtxt(table, delimiter=",", skiprows=1)[BINS - 1, 1:].T
    cube = np.load(data / "cells/truth.npy")[BINS].reshape(len(BINS), -1)
    maps = np.linalg.lstsq(spectra.T, cube)[0].astype(float)
    names = ["R-phycoerythrin", "acridine orange", "TetraSpeck blue"]
    return Scene(Dyes(spectra, maps), names, tifffile.imread(data / "raw/ordinary.tif"))


def drawn(data: Path, seed: int) -> Scene:
    """Two to five real dyes, each on a crop of its own of a real micrograph."""
    random, count, known = np.random.default_rng(seed), 2 + seed % 4, library(data)
    peaks = {name: NM[spectrum.argmax()] for name, spectrum in known.items()}
    names: list[str] = []
    for name in map(str, random.permutation(list(known))):
        is_apart = all(abs(peaks[name] - peaks[other]) >= LEAST_GAP_NM for other in names)
        if is_apart and PEAKS_NM[0] < peaks[name] < PEAKS_NM[1] and len(names) < count:
            names.append(name)
    micrograph = np.load(data / "cells/micrograph.npy").astype(float)
    maps = np.stack([crop(micrograph, random) * random.uniform(1 / 3, 1) for _ in names])
    truth = Dyes(np.stack([known[name] for name in names]), maps.reshape(count, -1))
    return Scene(truth, names, record(truth, positions(data), random))


def crop(micrograph: Array, random: np.random.Generator) -> Array:
    """A square of any channel that holds some cells, with the peak 1."""
    while True:
        top, left = random.integers(micrograph.shape[1] - SIDE, size=2)
        square = micrograph[random.integers(3), top : top + SIDE, left : left + SIDE]
        if square.std() > 0.5 * square.mean():
            return np.asarray(square / square.max())


def record(truth: Dyes, steps: Array, random: np.random.Generator) -> NDArray[np.uint16]:
    maps = truth.maps.reshape(-1, SIDE, SIDE)
    kept = 1 - random.uniform(*BLEACHED, size=len(maps))
    heading = random.uniform(0, 2 * np.pi)
    origin = ORIGIN_STEPS + TILT_STEPS * np.linspace(-0.5, 0.5, SIDE)
    phase = DISPERSION_RAD * np.linspace(-1, 1, len(BINS)) ** 2
    scale = PHOTONS / len(steps) / (truth.spectra.sum(1) @ truth.maps.mean(1))
    light = np.empty((len(steps), SIDE, SIDE))
    for frame, time in enumerate(np.linspace(0, 1, len(steps))):
        position = steps[frame] + random.normal(0, JITTER_NM / STEP_NM) - origin
        waves = np.cos(phase[:, None] - 2 * np.pi / SAMPLES * np.outer(BINS, position))
        curves = kept[:, None] ** time * (truth.spectra @ (1 + CONTRAST * waves))
        shift = DRIFT_PX * (time - 0.5) * np.array([np.sin(heading), np.cos(heading)])
        moved = [ndimage.shift(own, shift, order=5, mode="nearest") for own in maps]
        light[frame] = scale * random.normal(1, FLICKER) * np.einsum("drc,dc->rc", moved, curves)
    light += (random.random(light.shape) < SPIKES) * random.exponential(SPIKE_E, light.shape)
    electrons = random.poisson(light.clip(0)) + random.normal(0, READ_NOISE, light.shape)
    # The gain is lowered where the brightest pixels would saturate.
    per_count = max(ELECTRONS_PER_COUNT, float(np.quantile(electrons, 0.9995)) / FULL_SCALE)
    counts = (OFFSET + electrons / per_count).round().clip(0, FULL_SCALE)
    return np.asarray(counts, np.uint16)
