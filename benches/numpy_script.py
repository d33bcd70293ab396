"""What a lab writes for itself: the magnitudes of the in-band bins, by one matrix product.

Usage: numpy_script.py FRAMES.npy POSITIONS.npy CUBE.tif N STEP_NM LOW_NM HIGH_NM
"""

import sys

import numpy as np
import tifffile

frames, steps = np.load(sys.argv[1]), np.load(sys.argv[2])
n, step_nm, low_nm, high_nm = map(float, sys.argv[4:])
bins = np.arange(np.ceil(n * step_nm / high_nm), np.floor(n * step_nm / low_nm) + 1)
window = 0.54 + 0.46 * np.cos(np.pi * steps / np.abs(steps).max())
dft = window * np.exp(2j * np.pi * np.outer(bins, steps) / n)
# The real and imaginary rows in one real product, which takes half the time of a complex one.
parts = np.vstack([dft.real, dft.imag]).astype(np.float32) @ frames.reshape(len(steps), -1).astype(
    np.float32
)
np.square(parts, out=parts)
cube = np.sqrt(parts[: len(bins)] + parts[len(bins) :])
tifffile.imwrite(sys.argv[3], cube.reshape(len(bins), *frames.shape[1:]), photometric="minisblack")
