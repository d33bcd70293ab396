"""The l1 problem in NumPy, for the peers."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow.parquet as pq
from numpy.typing import NDArray

Array = NDArray[Any]


def read(folder: str) -> dict[str, Array]:
    """The columns of a data set or a cube, with the pixels in order."""
    files = sorted(str(file) for file in Path(folder).glob("*.parquet"))
    table = pq.read_table(files).sort_by([("row", "ascending"), ("col", "ascending")])
    return {name: table[name].to_numpy() for name in table.column_names}


def haar_level(x: Array, axis: int, is_inverse: bool) -> Array:
    x = np.moveaxis(x, axis, 0)
    result, half = np.empty_like(x), len(x) // 2
    if is_inverse:
        result[0::2], result[1::2] = x[:half] + x[half:], x[:half] - x[half:]
    else:
        result[:half], result[half:] = x[0::2] + x[1::2], x[0::2] - x[1::2]
    result *= 0.5**0.5
    return np.moveaxis(result, 0, axis)


def haar(x: Array, axes: tuple[int, ...], is_inverse: bool = False) -> Array:
    """The full-depth Haar transform, isotropic over `axes`, which have one length."""
    x, length = x.copy(), x.shape[axes[0]]
    sizes = [length >> level for level in range(length.bit_length() - 1)]
    for size in reversed(sizes) if is_inverse else sizes:
        corner = tuple(slice(size if axis in axes else None) for axis in range(x.ndim))
        for axis in axes:
            x[corner] = haar_level(x[corner], axis, is_inverse)
    return x


def density_weights(indices: Array, n: int) -> Array:
    """`p^(-1/2)` for `power:1`."""
    total = np.sum(1 / np.maximum(1, np.abs(np.arange(1 - n // 2, n // 2 + 1))))
    return np.asarray(np.sqrt(total * np.maximum(1, np.abs(indices))))


@dataclass
class Coded:
    """A CI data set as `D·A·Ψ` and `D·y`, one column a pixel."""

    matrix: Array
    samples: Array

    @classmethod
    def read(cls, folder: str, n: int, is_weighted: bool) -> "Coded":
        table = read(folder)
        indices = table["opd_index"][0]
        weights = density_weights(indices, n) if is_weighted else np.full(len(indices), n**0.5)
        fourier = np.exp(-2j * np.pi * np.outer(indices, np.arange(n)) / n) / n**0.5
        samples = np.stack(list(table["samples"]), axis=1).astype(float)
        return cls(weights[:, None] * haar(fourier, (1,)), weights[:, None] * samples)

    def score(self, pixels: Array, coefficients: Array) -> tuple[float, float]:
        """The mean objective, and the mean residual in the units of ε."""
        misfit = self.samples[:, pixels] - self.matrix @ coefficients
        residuals = np.linalg.norm(misfit, axis=0) / len(misfit) ** 0.5
        return float(np.abs(coefficients).sum(axis=0).mean()), float(residuals.mean())
