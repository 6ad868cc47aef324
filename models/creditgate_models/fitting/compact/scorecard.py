"""The steps of a compact scorecard's fit, in order. The package's docstring explains them."""

from dataclasses import replace

import numpy as np

from creditgate_models.data.loans import Loans
from creditgate_models.fitting.additive import AdditiveFit
from creditgate_models.fitting.compact.candidates import candidate
from creditgate_models.fitting.compact.drafts import Draft
from creditgate_models.fitting.compact.elimination import Ground, eliminate
from creditgate_models.fitting.compact.evidence import is_strong_flag, with_evidence
from creditgate_models.fitting.compact.merging import shorten
from creditgate_models.fitting.compact.notices import fit_warnings, why_left_out
from creditgate_models.fitting.compact.pair_tables import refit_with_pairs
from creditgate_models.fitting.compact.points import build_model
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.pair_constraints import Pair
from creditgate_models.fitting.pairs import add_pairs
from creditgate_models.fitting.presets import COMPACT_FEATURES
from creditgate_models.fitting.result import Fit
from creditgate_models.fitting.scorecard_terms import tune_penalties
from creditgate_models.fitting.shapes import shape_warnings
from creditgate_models.fitting.thin_bins import can_rank, thin_bin_notices, without_thin_bins

_TOLERANCE = 1e-4  # In log-likelihood. It is far finer than a whole point.
_NO_SPREAD = 1e-3  # In log-odds. Values that are this close were held equal by the feature's orderings.


def fit_compact(loans: Loans, options: FitOptions) -> Fit:
    """Fit a scorecard that is short enough to read, and in which every line makes sense.

    Parameters
    ----------
    loans : Loans
        The training sample, with only the candidate features.
    options : FitOptions
        The settings. Of `selection`, only the number of features is read here.

    Returns
    -------
    Fit
        The model, with the reason why each other candidate was left out.
    """
    candidates = [candidate(loans, name, options) for name in loans.columns]
    drafts = with_evidence(candidates)
    fit_of_all = _shaped_fit(loans, drafts)
    strong_flags = [position for position, draft in enumerate(drafts) if is_strong_flag(draft.binned)]
    kept, dropped = eliminate(fit_of_all, _max_features(options), strong_flags)
    grounds: dict[str, Ground] = {draft.name: "weak" for draft in drafts}  # The ground of one whose bins all merge.
    grounds |= {drafts[position].name: ground for position, ground in dropped.items()}

    long_fit = AdditiveFit(loans, [fit_of_all.terms[position + 1] for position in kept])
    long_fit.solve(_TOLERANCE)
    drafts, converged = shorten([drafts[position] for position in kept], long_fit, options)
    drafts = [draft for draft in drafts if can_rank(draft.binned)]
    grounds |= {draft.name: "flat" for draft in drafts if _is_reversed_flag(draft)}
    drafts = [draft for draft in drafts if not _is_reversed_flag(draft)]
    grounds |= {draft.name: "rounded" for draft in drafts if _differs_by_rounding_only(draft, options)}
    drafts, pairs = _with_pairs(loans, drafts, options)
    model = build_model(drafts, pairs, loans, options)

    used_names = {feature.name for feature in model.features}
    used = [draft for draft in drafts if draft.name in used_names]
    left_out = tuple(
        why_left_out(draft, grounds.get(draft.name, "chance"), used, loans, options)
        for draft in candidates
        if draft.name not in used_names
    )
    warnings = (
        *shape_warnings(model, options),
        *fit_warnings(used, options),
        *thin_bin_notices(model, [draft.binned for draft in used]),
    )
    return Fit(model=model, converged=converged and long_fit.converged, left_out=left_out, warnings=warnings)


def _max_features(options: FitOptions) -> int:
    selection = options.selection
    selected = None if selection is None else selection.count or selection.max_count
    return options.max_features or selected or COMPACT_FEATURES


def _is_reversed_flag(draft: Draft) -> bool:
    """Tell whether a feature has two bins that cannot merge, such as a number and a blank, and favours the riskier."""
    binned = without_thin_bins(draft.binned)
    if binned.size != 2 or binned.ordinary == 2 or not binned.counts.all():
        return False
    values = draft.values[~draft.thin_bins()]
    return bool((np.diff(values).round(6) * np.diff(binned.defaults / binned.counts) < 0).any())


def _differs_by_rounding_only(draft: Draft, options: FitOptions) -> bool:
    """Tell whether a feature's values differ, but by so few points that whole ones may not."""
    spread = float(np.ptp(draft.values))
    return options.whole_points is not False and spread > _NO_SPREAD and options.scaling.factor * spread < 1


def _shaped_fit(loans: Loans, drafts: list[Draft]) -> AdditiveFit:
    """Estimate how hard to penalise each feature, which needs a fit without shapes, and then fit under the shapes."""
    terms = [draft.term() for draft in drafts]
    signs = [term.signs for term in terms]
    for term in terms:
        term.signs = np.zeros_like(term.signs)
    fit = AdditiveFit(loans, terms)
    tune_penalties(fit)
    for term, term_signs in zip(terms, signs, strict=True):
        term.signs = term_signs
    fit.solve(_TOLERANCE)
    return fit


def _with_pairs(loans: Loans, drafts: list[Draft], options: FitOptions) -> tuple[list[Draft], list[Pair]]:
    """Add pair tables if the settings ask for them. If the data ask for none, the features stay as they are."""
    if not options.max_pairs:
        return drafts, []
    fit = _shaped_fit(loans, drafts)
    automatic = {position for position, draft in enumerate(drafts) if draft.binned.shape_rule(options) == "auto"}
    pairs, freed = add_pairs(fit, [draft.binned for draft in drafts], options.max_pairs, yielding=automatic)
    if not pairs:
        return drafts, []
    fit.solve(_TOLERANCE)
    drafts = [_without_shape(draft) if position in freed else draft for position, draft in enumerate(drafts)]
    return refit_with_pairs(drafts, pairs, fit, options)


def _without_shape(draft: Draft) -> Draft:
    binned = draft.binned.merged(np.arange(draft.binned.ordinary), shape="free")
    return replace(draft, binned=binned, signs=np.zeros_like(draft.signs))
