"""A feature's table while a compact scorecard is being fitted."""

from dataclasses import dataclass

import numpy as np

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.fitting.additive import Term
from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.evidence import ENOUGH_LOANS, loans_needed
from creditgate_models.fitting.scorecard_terms import feature_term
from creditgate_models.fitting.thin_bins import thin_bins, with_thin_bins_averaged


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
    def min_loans(self) -> float:
        """The fewest loans that earn a bin points of its own, unless it is clearly unlike its neighbours."""
        return loans_needed(ENOUGH_LOANS, float(self.binned.counts.sum()))

    def thin_bins(self) -> Mask:
        """Mark the bins that cannot merge, and that lack evidence.

        Returns
        -------
        ndarray of bool
            True for each such bin, such as that of three blanks. It gets the average points.
        """
        return thin_bins(self.binned)

    def term(self) -> Term:
        """Set up the feature's term of a penalised regression, held to its shape.

        Returns
        -------
        Term
            With coefficients of zero.
        """
        term = feature_term(self.binned)
        term.basis = with_thin_bins_averaged(self.binned, term.basis)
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
