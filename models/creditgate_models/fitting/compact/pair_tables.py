"""Fitting a compact scorecard's pair tables, so that its promises hold for every applicant.

`fitting.pairs` chooses the pairs and their levels, but knows only of shapes. So all tables are fitted once more, to
the PDs that it came to. In that fit each feature keeps its orderings, and a cell with too few loans has no points.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from creditgate_models.common.arrays import Floats
from creditgate_models.fitting.additive import AdditiveFit, Component, Term
from creditgate_models.fitting.compact.drafts import Draft
from creditgate_models.fitting.compact.merging import bin_term, ordering_rows, solve_within, with_values
from creditgate_models.fitting.compact.orderings import orderings
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.pair_constraints import Pair

# In squared log-odds. It is far less than that of a feature's own values, which so take all that they can explain.
_CELL_VARIANCE = 1.0


def refit_with_pairs(
    drafts: list[Draft], found: list[Pair], free_fit: AdditiveFit, options: FitOptions
) -> tuple[list[Draft], list[Pair]]:
    """Fit the features' own tables and the pair tables together, under the compact scorecard's conditions.

    Parameters
    ----------
    drafts : list of Draft
        The features, with the values that they have without pair tables.
    found : list of Pair
        The pair tables that the search found.
    free_fit : AdditiveFit
        The fit that the search left, whose PDs are the ones to come near.
    options : FitOptions
        For the limit on a blank's points.

    Returns
    -------
    drafts : list of Draft
        With their new values.
    pairs : list of Pair
        Likewise.
    """
    loans_with_pds = replace(free_fit.loans, defaulted=special.expit(free_fit.log_odds()))
    own_rows = [ordering_rows(draft, options) for draft in drafts]
    own_terms = [bin_term(draft, rows) for draft, rows in zip(drafts, own_rows, strict=True)]
    pairs = [replace(pair, term=_cell_term(pair, free_fit, drafts[0].min_loans)) for pair in found]
    pairs = [pair for pair in pairs if len(pair.term.coefficients)]
    fit = AdditiveFit(loans_with_pds, [*own_terms, *(pair.term for pair in pairs)])

    cell_count = sum(len(pair.term.coefficients) for pair in pairs)
    rows = [linalg.block_diag(np.zeros((0, 1)), *own_rows, np.zeros((0, cell_count)))]
    for position, draft in enumerate(drafts):
        rows += _promise_rows(fit, position, draft, pairs, options)
    solve_within(fit, np.vstack(rows))
    return with_values(drafts, fit), pairs


def _cell_term(pair: Pair, fit: AdditiveFit, min_loans: float) -> Term:
    """Set up a term with a coefficient for each cell that has enough loans. The other cells stay at zero."""
    cell_count = len(pair.term.basis)
    counts, _ = fit.loans.tally(pair.term.cells, cell_count)
    basis = np.eye(cell_count)[:, counts.round(9) >= min_loans]
    size = basis.shape[1]
    prior = [Component("cell", np.eye(size), _CELL_VARIANCE)]
    return Term(cells=pair.term.cells, basis=basis, prior=prior, signs=np.zeros(size))


def _promise_rows(
    fit: AdditiveFit, position: int, draft: Draft, pairs: list[Pair], options: FitOptions
) -> list[Floats]:
    """Write the constraints that keep a feature's pair tables from undoing its shape, or its limit on a blank.

    Each of its pair tables may use up an equal share of the gap between the two bins of an ordering.
    """
    pair_spans = fit.spans[len(fit.terms) - len(pairs) :]
    own_pairs = [(pair, span) for pair, span in zip(pairs, pair_spans, strict=True) if position in pair.positions]
    own_basis = fit.terms[position + 1].basis
    promises = [ordering for ordering in orderings(draft, options) if ordering.is_promised]
    rows = []
    for pair, span in own_pairs:
        by_bin = pair.by_bin(position, pair.term.basis)
        for safer, riskier, _ in promises:
            changes = np.unique(by_bin[riskier] - by_bin[safer], axis=0)  # One for each level of the other feature.
            block = np.zeros((len(changes), fit.spans[-1].stop))
            block[:, fit.spans[position + 1]] = (own_basis[riskier] - own_basis[safer]) / len(own_pairs)
            block[:, span] = changes
            rows.append(block[block.any(axis=1)])
    return rows
