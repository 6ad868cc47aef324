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


def gini_within_folds(predictions):
    """Concordant less discordant pairs of a default and a good loan from one fold, over all such pairs."""
    signs = [
        np.sign(fold.filter(defaulted=1)["pd"].to_numpy()[:, None] - fold.filter(defaulted=0)["pd"].to_numpy()).ravel()
        for fold in predictions.partition_by("fold")
    ]
    return np.concatenate(signs).mean()


def forward_search(rates, weights):
    """Yang (2019b), algorithm 5.1: each block ends at the last index where its running mean is lowest."""
    estimates = []
    while (start := len(estimates)) < len(rates):
        means = np.cumsum((rates * weights)[start:]) / np.cumsum(weights[start:])
        estimates += [means.min()] * (np.flatnonzero(means == means.min())[-1] + 1)
    return np.array(estimates)
