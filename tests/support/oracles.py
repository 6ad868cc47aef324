"""The papers' own algorithms, written plainly, to hold the fast ones to."""

import math

import numpy as np
from scipy import integrate, optimize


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


def entropy_and_correlation(pi, beta, c, counts, tolerance):
    """Bodvin (2010), equation 5.1, integrated over the triangle by scipy's dblquad."""

    def integral(factor):
        def integrand(p2, p1):
            p3 = max(1 - p1 - p2, 1e-300)
            kernel = p1 ** (pi[0] - 1) * p2 ** (pi[1] - 1) * p3 ** (pi[2] - 1)
            return factor(p1, p2, p3) * kernel * (c * p1 / beta[0] + c * p2 / beta[1] + p3) ** -sum(pi)

        return integrate.dblquad(integrand, 0, 1, 0, lambda p1: 1 - p1, epsabs=0, epsrel=tolerance)[0]

    def likelihood(p1, p2, p3):
        return p1 ** counts[0] * p2 ** counts[1] * p3 ** counts[2]

    def weighted_entropy(p1, p2, p3):
        return -likelihood(p1, p2, p3) * (p1 * math.log(p1) + p2 * math.log(p2) + p3 * math.log(p3))

    whole = (
        math.prod(math.gamma(shape) for shape in pi)
        / math.gamma(sum(pi))
        * (beta[0] / c) ** pi[0]
        * (beta[1] / c) ** pi[1]
    )
    m1, m2, m11, m22, m12 = (
        integral(lambda p1, p2, _, a=a, b=b: p1**a * p2**b) / whole for a, b in ((1, 0), (0, 1), (2, 0), (0, 2), (1, 1))
    )
    return integral(weighted_entropy) / integral(likelihood), (m12 - m1 * m2) / math.sqrt((m11 - m1**2) * (m22 - m2**2))
