"""What one core of this machine can do, and what the kernels need by count."""

import timeit

import numpy as np


def peak_flops() -> float:
    """Single-precision matrix multiplication in NumPy's BLAS, which comes close to the peak."""
    a = np.ones((1536, 1536), np.float32)
    return 2 * 1536**3 / min(timeit.repeat(lambda: a @ a, number=1, repeat=5))


def peak_bandwidth() -> float:
    """Bytes read and written per second while negating 512 MiB in place."""
    a = np.ones(1 << 27, np.float32)
    return 2 * a.nbytes / min(timeit.repeat(lambda: np.negative(a, out=a), number=1, repeat=3))


def iteration_flops(n: int, domain: str) -> float:
    """If complex: two FFTs at 5 N log2 N, two Haar transforms at 8 N, and 24 N pointwise.

    A real spectrum halves all of these, and an even one halves the FFTs again.
    """
    fourier, rest = {"complex": (10, 40), "real": (5, 20), "even": (2.5, 20)}[domain]
    return float(n * (fourier * np.log2(n) + rest))


def iteration_bytes(voxels: int, terms: int, domain: str) -> float:
    """The state is read twice and written once.

    A merged sample's weight, place, target and misfit pass twice.
    """
    per_voxel, per_term = (24, 48) if domain == "complex" else (12, 32)
    return float(per_voxel * voxels + per_term * terms)
