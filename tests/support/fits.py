"""One fit of a book from tests.support.data, without screening or validation."""

import numpy as np

from creditgate_models.columns import as_columns
from creditgate_models.fitting.fit import fit
from creditgate_models.loans import Loans
from creditgate_models.options import FitOptions


def fitted(book, weights=None, groups=None, **options):
    weights = np.ones(len(book)) if weights is None else np.asarray(weights, dtype=float)
    loans = Loans(as_columns(book.drop("defaulted")), book["defaulted"].to_numpy().astype(float), weights, groups)
    return fit(loans, FitOptions(special_values=[-999], **options))
