"""The maximum-likelihood rate of a million PDs, beside QuaPy's EM at its defaults."""

import numpy as np
from quapy.method.aggregative import EMQ
from scipy import optimize, special
from threadpoolctl import threadpool_limits

from benchmarks.common import print_rows, timed
from creditgate_models import most_likely_rate

OLD_RATE, NEW_RATE = 0.02, 0.05


def exact_rate(pds):
    """The root of the likelihood's slope, in extended precision."""
    excess = (pds / (1 - pds)).astype(np.longdouble) * (1 - OLD_RATE) / OLD_RATE - 1
    return optimize.brentq(lambda rate: float((excess / (1 + rate * excess)).mean()), 1e-9, 1 - 1e-9, xtol=1e-16)


def measure(gini):
    """Normal scores for both classes, so that the PDs are exact and the shift is pure prior shift."""
    rng, gap = np.random.default_rng(0), np.sqrt(2) * special.ndtri((gini + 1) / 2)
    scores = rng.normal(gap * (rng.random(1_000_000) < NEW_RATE))
    pds = special.expit(special.logit(OLD_RATE) + gap * scores - gap**2 / 2)
    both, exact = np.column_stack([1 - pds, pds]), exact_rate(pds)
    peer, (theirs, _) = timed(lambda: EMQ.EM(np.array([1 - OLD_RATE, OLD_RATE]), both), repeats=2)
    seconds, ours = timed(lambda: most_likely_rate(pds, OLD_RATE), repeats=5)
    return (
        gini,
        f"{peer:.2f}",
        f"{abs(theirs[1] - exact):.0e}",
        f"{seconds:.3f}",
        f"{abs(ours - exact):.0e}",
        f"{peer / seconds:.0f}",
    )


if __name__ == "__main__":
    threadpool_limits(1)
    print_rows(
        ["The score's Gini", "QuaPy, s", "Its error", "Creditgate, s", "Its error", "Ratio"],
        [measure(gini) for gini in (0.4, 0.6, 0.8)],
    )
