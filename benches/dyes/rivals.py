"""The usual ways to split a cube `(bin, pixel)` into dyes. Each is told how many there are."""

import logging
import warnings

import numpy as np
from pymcr.constraints import ConstraintNonneg
from pymcr.mcr import McrAR
from sklearn.decomposition import NMF
from sklearn.exceptions import ConvergenceWarning

from .scenes import Array, Dyes


def nmf(cube: Array, rank: int) -> Dyes:
    """With ten times the default iterations, at a hundredth of the default tolerance."""
    model = NMF(rank, init="nndsvda", max_iter=2000, tol=1e-6, random_state=0)
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        maps = model.fit_transform(cube.T.clip(0))
    return Dyes(model.components_, maps.T)


def purest(cube: Array, rank: int) -> Array:
    """The spectra of the purest pixels, by successive projections (Araújo et al. 2001)."""
    light = cube.clip(0).sum(0)
    # As in SIMPLISMA, an offset keeps dim and noisy pixels from looking pure.
    points = cube / (light + 0.05 * light.mean())
    chosen = []
    for _ in range(rank):
        chosen.append(int(np.argmax((points**2).sum(0))))
        unit = points[:, chosen[-1]] / np.linalg.norm(points[:, chosen[-1]])
        points = points - np.outer(unit, unit @ points)
    return cube[:, chosen].T


def mcr(cube: Array, rank: int) -> Dyes:
    """Non-negative least squares on both sides, from the purest pixels."""
    logging.disable(logging.INFO)
    positive = [ConstraintNonneg()]
    model = McrAR(c_regr="NNLS", st_regr="NNLS", c_constraints=positive, st_constraints=positive)
    model.fit(cube.T, ST=purest(cube, rank).clip(0))
    return Dyes(model.ST_opt_, model.C_opt_.T)
