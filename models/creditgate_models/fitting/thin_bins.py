"""Bins that lack evidence and have no neighbour to merge with: a few blanks, a rare special value, rare categories.

Such a bin is *thin*. Every kind of model gives its loans the feature's average while it fits, and then stores the
feature without the bin. So an application with that value is scored as the average, and counts as unseen.
"""

from dataclasses import replace
from itertools import compress

import numpy as np

from creditgate_models.common.arrays import Floats, Mask
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.fitting.binning import Binned
from creditgate_models.fitting.evidence import FEW_LOANS, lacks_evidence, loans_needed
from creditgate_models.scoring.features import Feature, NumericFeature
from creditgate_models.scoring.model import Model, Table

MAX_UNSEEN_SHARE = 0.02
"""Rare categories count as unseen only while they hold less than this share of the loans together. More would flood
the review queue, and are evidence enough of how a rare category does."""

_MAX_NAMES_IN_NOTICE = 10


def thin_bins(binned: Binned) -> Mask:
    """Mark the bins that lack evidence, and cannot merge into one that has it.

    Parameters
    ----------
    binned : Binned
        The feature with its bins.

    Returns
    -------
    ndarray of bool
        True for each thin bin, but never for all. Ordinary bins are thin only if they lack evidence even together.
    """
    book = (float(binned.counts.sum()), float(binned.defaults.sum()))
    is_thin = lacks_evidence(binned.counts, binned.defaults, *book)
    ordinary = slice(binned.ordinary)
    ordinary_loans = binned.counts[ordinary].sum(keepdims=True)
    ordinary_defaults = binned.defaults[ordinary].sum(keepdims=True)
    is_thin[ordinary] = lacks_evidence(ordinary_loans, ordinary_defaults, *book)
    if binned.has_rare_group:
        is_thin[binned.stated - 1] = True
    return is_thin & ~is_thin.all()


def can_rank(binned: Binned) -> bool:
    """Tell whether a feature can tell loans apart: it needs two bins that are not thin, and both outcomes in those.

    Parameters
    ----------
    binned : Binned
        The feature with its bins.

    Returns
    -------
    bool
        False if it is of no use to a model.
    """
    has_evidence = ~thin_bins(binned)
    defaults = binned.defaults[has_evidence].sum()
    return bool(has_evidence.sum() > 1 and 0 < defaults < binned.counts[has_evidence].sum())


def with_rare_categories_pooled(binned: Binned) -> Binned:
    """Put the categories that lack evidence into one group, so that no loan's own outcome decides where it goes.

    Parameters
    ----------
    binned : Binned
        A categorical feature without an order, before any merge.

    Returns
    -------
    Binned
        The group is thin, and comes last, if it is small and like the other loans. Otherwise it is an ordinary bin,
        and holds only the categories with a few loans.
    """
    book_loans = float(binned.counts.sum())
    book = (book_loans, float(binned.defaults.sum()))
    counts = binned.counts[: binned.ordinary]
    defaults = binned.defaults[: binned.ordinary]
    is_rare = lacks_evidence(counts, defaults, *book)
    if not is_rare.any():
        return binned

    rare_loans = counts[is_rare].sum(keepdims=True)
    rare_defaults = defaults[is_rare].sum(keepdims=True)
    if lacks_evidence(rare_loans, rare_defaults, *book, enough=MAX_UNSEEN_SHARE * book_loans).all():
        return binned.with_rare_group(is_rare)
    has_few = _has_few_loans(binned)[: binned.ordinary]
    _, groups = np.unique(np.where(has_few, len(counts), np.arange(len(counts))), return_inverse=True)
    return binned.merged(groups)


def with_thin_bins_averaged(binned: Binned, by_bin: Floats) -> Floats:
    """Give each thin bin the average of the other bins.

    Parameters
    ----------
    binned : Binned
        The feature with its bins.
    by_bin : ndarray
        A value for each bin, or a term's matrix of bins by coefficients.

    Returns
    -------
    ndarray
        A copy with other values, or rows, for the thin bins.
    """
    is_thin = thin_bins(binned)
    tied = by_bin.copy()
    tied[is_thin] = np.average(by_bin[~is_thin], axis=0, weights=binned.counts[~is_thin])
    return tied


def believed_defaults(binned: Binned) -> Floats:
    """Count each bin's defaults for a fit without a penalty, in which a few loans would otherwise set a value.

    Some intervals and groups stay although they have only a few loans: the modeller fixed them, or they are all the
    numbers that the feature has. Such a bin borrows the default rate of the nearest one in the order that has more
    loans. If there is none, it borrows that of all bins that have more.

    Parameters
    ----------
    binned : Binned
        The feature, as `without_thin_bins` leaves it.

    Returns
    -------
    ndarray
        For any other bin, its own defaults.
    """
    borrows = _has_few_loans(binned) | thin_bins(binned)
    counts = binned.counts[~borrows]
    defaults = binned.defaults[~borrows]
    if not 0 < defaults.sum() < counts.sum():
        return binned.defaults
    rates = np.full(binned.size, defaults.sum() / counts.sum())
    lenders = np.flatnonzero(~borrows[: binned.ordered] & (binned.counts[: binned.ordered] > 0))
    if len(lenders):
        nearest = lenders[np.abs(lenders - np.arange(binned.ordered)[:, None]).argmin(axis=1)]
        rates[: binned.ordered] = binned.defaults[nearest] / binned.counts[nearest]
    return np.where(borrows, rates * binned.counts, binned.defaults)


def without_thin_bins(binned: Binned) -> Binned:
    """Take the thin bins out of a feature.

    Parameters
    ----------
    binned : Binned
        The feature with its bins.

    Returns
    -------
    Binned
        The rows that were in them have the bin `size`, which stands for unseen, and are in no count.
    """
    is_kept = _bins_to_store(binned)
    if is_kept.all():
        return binned
    kept_count = int(is_kept.sum())
    new_numbers = np.where(is_kept, np.cumsum(is_kept) - 1, kept_count).astype(np.int16)
    stands_alone = is_kept[binned.ordinary : binned.ordinary + binned.fixed_groups]
    return replace(
        binned,
        feature=_with_bins(binned.feature, is_kept),
        bins=new_numbers[binned.bins],
        counts=binned.counts[is_kept],
        defaults=binned.defaults[is_kept],
        fixed_groups=int(stands_alone.sum()),
        has_rare_group=False,
    )


def scorecard_without_thin_bins(model: Model, features: list[Binned]) -> Model:
    """Take the thin bins out of a scorecard's features and tables.

    Parameters
    ----------
    model : Model
        A scorecard whose tables have values.
    features : list of Binned
        Each of its features, with the same bins.

    Returns
    -------
    Model
        The other bins keep their values.
    """
    is_kept = {binned.name: _bins_to_store(binned) for binned in features}
    stored_features = tuple(_with_bins(feature, is_kept[feature.name]) for feature in model.features)
    tables = tuple(_table_with_bins(table, [is_kept[name] for name in table.features]) for table in model.tables)
    return model.model_copy(update={"features": stored_features, "tables": tables})


def thin_bin_notices(model: Model, features: list[Binned]) -> list[Notice]:
    """Say which values a model treats as unseen although training had them, and which fixed bins rest on a few loans.

    Parameters
    ----------
    model : Model
        The fitted model.
    features : list of Binned
        The features with their thin bins. Those that the model does not use are passed over.

    Returns
    -------
    list of Notice
        With the codes `rare_values` and `few_loans_in_bin`.
    """
    used_names = {feature.name for feature in model.features}
    notices = []
    for binned in features:
        if binned.name in used_names:
            notices += _rare_value_notices(binned)
            notices += _fixed_bin_notices(binned)
    return notices


def _rare_value_notices(binned: Binned) -> list[Notice]:
    is_taken_out = ~_bins_to_store(binned)
    if not is_taken_out.any():
        return []
    feature = binned.feature
    values_by_bin: list[tuple[str, ...]] = [(label,) for label in feature.labels]
    if not isinstance(feature, NumericFeature):
        values_by_bin[: len(feature.groups)] = feature.groups
    values = [value for values in compress(values_by_bin, is_taken_out) for value in values]
    loans = count_of(max(round(binned.counts[is_taken_out].sum()), 1), "loan")
    message = (
        f"{binned.name!r} has too little evidence on {quoted_names(values, _MAX_NAMES_IN_NOTICE)} ({loans}). "
        "Such a value scores as the average, and counts as unseen."
    )
    return [Notice(code="rare_values", message=message, feature=binned.name)]


def _fixed_bin_notices(binned: Binned) -> list[Notice]:
    has_few = _has_few_loans(binned)[: binned.ordinary]
    if not (binned.is_fixed and has_few.any()):
        return []
    labels = list(compress(binned.feature.labels, has_few))
    message = (
        f"Only a few loans are in {quoted_names(labels, _MAX_NAMES_IN_NOTICE)} of {binned.name!r}. They cannot "
        "show the risk there. Widen each such bin in the feature's edges or groups."
    )
    return [Notice(code="few_loans_in_bin", message=message, feature=binned.name)]


def _has_few_loans(binned: Binned) -> Mask:
    counts = binned.counts.round(9)
    return (counts > 0) & (counts < loans_needed(FEW_LOANS, float(binned.counts.sum())))


def _bins_to_store(binned: Binned) -> Mask:
    """Mark all but the thin bins. Every number must have an interval, so ordinary bins stay in any case."""
    is_kept = ~thin_bins(binned)
    is_kept[: binned.ordinary] = True
    return is_kept


def _with_bins(feature: Feature, is_kept: Mask) -> Feature:
    """Copy a feature with only some of its bins, among which are all of its intervals or ordered categories."""
    if is_kept.all():
        return feature
    shares = np.array(feature.shares)[is_kept]
    changes: dict[str, object] = {
        "has_missing": feature.has_missing and bool(is_kept[-1]),
        "has_rare_values": True,
        "shares": tuple((shares / shares.sum()).tolist()),
    }
    if isinstance(feature, NumericFeature):
        keeps_special = is_kept[feature.intervals :]
        changes["special_values"] = tuple(compress(feature.special_values, keeps_special))
        taken_out = compress(feature.special_values, ~keeps_special)
        changes["unseen_special_values"] = (*feature.unseen_special_values, *taken_out)
    else:
        group_count = len(feature.groups)
        changes["groups"] = tuple(compress(feature.groups, is_kept))
        changes["unordered_groups"] = int(is_kept[group_count - feature.unordered_groups : group_count].sum())
    return feature.model_copy(update=changes)


def _table_with_bins(table: Table, is_kept: list[Mask]) -> Table:
    """Copy a table with only some bins of each feature, and only the levels that those use."""
    if all(axis.all() for axis in is_kept):
        return table
    cells = table.cells([len(axis) for axis in is_kept])
    if table.levels is None:
        return Table(features=table.features, values=tuple(cells[np.ix_(*is_kept)].ravel().tolist()))
    used_levels = []
    new_levels = []
    for levels, axis in zip(table.levels, is_kept, strict=True):
        used, renumbered = np.unique(np.array(levels)[axis], return_inverse=True)
        used_levels.append(used)
        new_levels.append(tuple(renumbered.tolist()))
    values = cells[np.ix_(*used_levels)].ravel()
    return Table(features=table.features, levels=tuple(new_levels), values=tuple(values.tolist()))
