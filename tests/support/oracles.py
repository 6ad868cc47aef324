"""The papers' own algorithms, written plainly, to hold the fast ones to."""

import numpy as np
from scipy import optimize


def dense_lattice_fit(means, weights):
    """Wong (2025), equation 4.6: build A, and call NNLS. Centring the columns frees the intercept."""
    cells = np.indices(means.shape).reshape(means.ndim, -1)
    design = np.ones((means.size, means.size), dtype=bool)
    for position in cells:
        design &= position[:, None] >= position
    y, w = np.where(weights > 0, means, 0).ravel(), weights.ravel() / weights.sum()
    centred = design - w @ design
    centred[:, design[w > 0].all(axis=0)] = 0
    steps, _ = optimize.nnls(np.sqrt(w)[:, None] * centred, np.sqrt(w) * (y - w @ y), maxiter=50 * means.size)
    return (w @ y + centred @ steps).reshape(means.shape)
