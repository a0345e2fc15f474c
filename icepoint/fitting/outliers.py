"""Gross errors among the points of a linear fit, by the generalised extreme deviate test."""

import math

import numpy as np
from numpy.typing import NDArray

from icepoint.curves.numerics import Floats

_FALSE_ALARM = 0.01  # For the whole set of points.
# A bath's noise has heavier tails than a normal distribution, and a model's misfit is not noise.
_LEAST_DEVIATIONS = 6.0
_LEAST_KELVIN = 0.001
_MOST_ROUNDS = 50


def find_outliers(matrix: Floats, target: Floats, weight: Floats) -> NDArray[np.bool_]:
    """Which rows of `matrix` · x = `target`, in kelvin, the other rows cannot account for.

    Outliers hide one another. So the worst rows are peeled off, up to a quarter of them, and all
    those up to the last significant one are suspects. Each is then tested against the rest.
    """
    count, unknowns = matrix.shape
    most = min(count // 4 + 1, count - unknowns - 2)
    kept = np.ones(count, dtype=bool)
    suspects = ~kept
    per_round = max(1, math.ceil(most / _MOST_ROUNDS))
    for _ in range(most // per_round):
        score = np.where(kept, _scores(matrix, target, weight, kept), 0)
        if not score.any():
            break
        kept[np.argpartition(score, -per_round)[-per_round:]] = False
        if score.max() > 1:
            suspects = ~kept
    while suspects.any():
        confirmed = suspects & (_scores(matrix, target, weight, ~suspects) > 1)
        if (confirmed == suspects).all():
            break
        suspects = confirmed
    return suspects


def _scores(matrix: Floats, target: Floats, weight: Floats, kept: NDArray[np.bool_]) -> Floats:
    """Each row's miss from the fit of the other kept rows, as a share of what is normal."""
    from scipy.special import stdtrit

    rows = matrix * weight[:, None]
    rows = rows / np.linalg.norm(rows, axis=0)
    _, singular, axes = np.linalg.svd(rows[kept], full_matrices=False)
    if singular[-1] < 1e-14 * singular[0]:
        return np.zeros(len(target))
    basis, wanted = rows @ axes.T / singular, target * weight
    miss = wanted - basis @ (basis[kept].T @ wanted[kept])
    leverage = np.square(basis).sum(axis=1)
    spread = np.where(kept, 1 - leverage, 1 + leverage)
    # A row that alone fixes a coefficient cannot be tested.
    testable = spread > 1e-10
    own = np.square(miss) / np.where(testable, spread, 1)
    freedom = int(kept.sum()) - matrix.shape[1]
    variance = (np.square(miss[kept]).sum() - own * kept) / (freedom - kept)
    # With others set aside too, the rest are a chosen few, and have more chances to look tidy.
    others = int((~kept).sum())
    chances = [len(target) ** (2 if chosen else 1) for chosen in (others > 1, others > 0)]
    critical = -stdtrit([freedom, freedom - 1], _FALSE_ALARM / (2 * np.array(chances)))
    limit = np.maximum(critical[kept.astype(int)], _LEAST_DEVIATIONS)
    least = np.square(_LEAST_KELVIN * weight)
    score = np.sqrt(own / np.maximum(variance * limit**2, least))
    return np.where(testable, score, 0.0)
