"""Found dyes against the true ones."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from .scenes import Array, Dyes


@dataclass
class Score:
    """That of one true dye. One that was not found has the zeros."""

    component: int | None = None
    cosine: float = 0.0
    map_db: float = 0.0
    # The share of the pixels whose 95 % interval holds the truth.
    covered: float = 0.0


def cosines(first: Array, second: Array) -> Array:
    norms = np.outer(np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1))
    return np.asarray(first @ second.T / norms.clip(np.finfo(float).tiny))


def rsnr_db(found: Array, truth: Array) -> float:
    """After one fitted scale."""
    cosine = cosines(found.reshape(1, -1), truth.reshape(1, -1)).item()
    return float(-10 * np.log10(1 - max(cosine, 0) ** 2))


def scores(truth: Dyes, found: Dyes, sigma: Array | None = None) -> list[Score]:
    """Each component stands for at most one dye, so that the cosines have the greatest sum."""
    alike = cosines(truth.spectra, found.spectra)
    each = [Score() for _ in truth.spectra]
    for dye, component in zip(*linear_sum_assignment(alike, maximize=True)):
        own, true = found.maps[component], truth.maps[dye]
        each[dye] = Score(int(component), alike[dye, component], rsnr_db(own, true))
        if sigma is not None:
            error = own - true * (own @ true) / (true @ true)
            each[dye].covered = float(np.mean(np.abs(error) <= 1.96 * sigma[component]))
    return each
