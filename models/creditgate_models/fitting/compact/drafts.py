"""A feature's table while a compact scorecard is being fitted."""

from dataclasses import dataclass

import numpy as np

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.fitting.additive import Term
from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.scorecard_terms import feature_term
from creditgate_models.scoring.features import CategoricalFeature
from creditgate_models.scoring.weight_of_evidence import log_likelihoods

MIN_BIN_LOANS = 20
"""The fewest loans that can earn a bin points of its own, unless the book is tiny."""

_MIN_BIN_SHARE_OF_TINY_BOOK = 0.05
_CLEAR_DIFFERENCE = 10.83  # The likelihood-ratio statistic that chance exceeds once in a thousand times.


@dataclass(frozen=True)
class Draft:
    """A feature's bins so far, with the way that risk must move between them, and their values."""

    binned: Binned
    """The bins, with their loans and defaults."""
    signs: Floats
    """For each step from one ordinary bin to the next: 1 if risk may not fall, -1 if it may not rise, else 0."""
    values: Floats
    """What each bin adds to the log-odds of default."""

    @property
    def name(self) -> str:
        """The feature's name."""
        return self.binned.name

    @property
    def stated_bins(self) -> int:
        """The number of intervals or groups of categories. Special values and blanks follow them."""
        feature = self.binned.feature
        return len(feature.groups) if isinstance(feature, CategoricalFeature) else feature.intervals

    @property
    def min_loans(self) -> float:
        """`MIN_BIN_LOANS`, or a twentieth of the loans if that is less."""
        return min(MIN_BIN_LOANS, _MIN_BIN_SHARE_OF_TINY_BOOK * float(self.binned.counts.sum()))

    def thin_bins(self) -> Mask:
        """Mark the bins that cannot merge, and whose few loans are not clearly unlike the rest.

        Returns
        -------
        ndarray of bool
            True for each such bin, such as that of three blanks. It gets the average points.
        """
        counts = self.binned.counts
        defaults = self.binned.defaults
        other_counts = counts.sum() - counts
        other_defaults = (defaults.sum() - defaults).clip(0, other_counts)
        apart = log_likelihoods(counts, defaults) + log_likelihoods(other_counts, other_defaults)
        together = log_likelihoods(counts.sum(keepdims=True), defaults.sum(keepdims=True))
        stands_alone = np.arange(self.binned.size) >= self.binned.ordinary
        if not counts[: self.binned.ordinary].any():  # Every value is special or blank.
            stands_alone[:] = True
        is_thin: Mask = stands_alone & (counts.round(9) < self.min_loans) & (2 * (apart - together) < _CLEAR_DIFFERENCE)
        return is_thin & ~is_thin.all()

    def with_thin_bins_averaged(self, basis: Floats) -> Floats:
        """Tie the value of each thin bin to the average of the other bins.

        Parameters
        ----------
        basis : ndarray
            A term's matrix of bins by coefficients.

        Returns
        -------
        ndarray
            A copy with other rows for the thin bins.
        """
        is_thin = self.thin_bins()
        tied = basis.copy()
        tied[is_thin] = np.average(basis[~is_thin], axis=0, weights=self.binned.counts[~is_thin])
        return tied

    def term(self) -> Term:
        """Set up the feature's term of a penalised regression, held to its shape.

        Returns
        -------
        Term
            With coefficients of zero.
        """
        term = feature_term(self.binned)
        term.basis = self.with_thin_bins_averaged(term.basis)
        step_count = self.binned.step_count
        term.signs[:step_count] = self.signs[:step_count]
        return term

    def centred_values(self) -> Floats:
        """Shift the values so that the average loan gets 0.

        Returns
        -------
        ndarray
            One value for each bin, in log-odds.
        """
        centred: Floats = self.values - np.average(self.values, weights=self.binned.counts)
        return centred
