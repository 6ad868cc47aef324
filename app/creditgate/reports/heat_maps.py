"""The figures behind an isotonic model's heat maps: its training loans, by the model's first two features."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.datasets.tasks import load
from creditgate.training import service as training
from creditgate.training.schemas import Version
from creditgate_models.adjustment.samples import read_loans
from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.scoring.scorer import Scorer


@dataclass(frozen=True)
class HeatMaps:
    """Observed and fitted default rates on one grid. The rates are fractions, and NaN in a cell without loans."""

    row_feature: str
    row_labels: Sequence[str]
    column_feature: str
    """Empty if the model has only one feature. The grid then has one column, labelled "all"."""
    column_labels: Sequence[str]
    default_rates: Floats
    mean_pds: Floats


def measure_heat_maps(store: Store, version: Version) -> HeatMaps | None:
    """Work out a version's heat maps from its training loans.

    Return None unless it is a trained isotonic model, or if too many of those loans have been erased.
    """
    if version.lattice is None or version.settings is None:
        return None
    model = training.load_model(store, version.model, version.version)
    try:
        # The table gets no name here, so that the columns which the loans do not need are freed at once.
        loans = read_loans(load(store, str(version.dataset_id)), [model], version.settings).loans
    except InputError:
        if version.erased_rows:  # No default is left, or no good loan.
            return None
        raise
    table = model.tables[0]  # An isotonic model has one table, over all its features.
    is_in_lattice = np.ones(len(loans), dtype=bool)
    for feature in model.features:  # The fit left out the loans with a value that counts as unseen.
        is_in_lattice &= feature.locate(loans.columns[feature.name]) < feature.size
    loans = loans[is_in_lattice]

    def level_of_each_loan(axis: int) -> Ints:
        assert table.levels is not None  # Training gives an isotonic model's table its levels.
        name = table.features[axis]
        bins = model.feature(name).locate(loans.columns[name])
        return np.array(table.levels[axis])[bins]

    has_second_feature = len(table.features) > 1
    row_labels = version.lattice.levels[0]
    column_labels = version.lattice.levels[1] if has_second_feature else ("all",)
    cells = level_of_each_loan(0) * len(column_labels)
    if has_second_feature:
        cells += level_of_each_loan(1)

    cell_count = len(row_labels) * len(column_labels)
    loan_counts, default_counts = loans.tally(cells, cell_count)
    bins = [feature.locate(loans.columns[feature.name]) for feature in model.features]
    pds = Scorer(model).pds(bins, len(loans))
    pd_sums = np.bincount(cells, weights=loans.weights * pds, minlength=cell_count)
    divisors = np.where(loan_counts > 0, loan_counts, np.nan)
    shape = (len(row_labels), len(column_labels))
    return HeatMaps(
        row_feature=table.features[0],
        row_labels=row_labels,
        column_feature=table.features[1] if has_second_feature else "",
        column_labels=column_labels,
        default_rates=(default_counts / divisors).reshape(shape),
        mean_pds=(pd_sums / divisors).reshape(shape),
    )
