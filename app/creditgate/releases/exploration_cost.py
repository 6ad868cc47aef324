"""What a policy's exploration would cost, by a version's held-out loans. This module loads polars."""

import numpy as np
import polars as pl

from creditgate.core.errors import InputError, NotFound
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.datasets.origins import unchanged
from creditgate.datasets.tasks import scan
from creditgate.releases.exploration_text import loans_text
from creditgate.releases.money_loans import LOANS_ERASED, HeldOutLoans, are_loans_erased, held_out_dataset_id
from creditgate.training import service as training
from creditgate.training.schemas import Version
from creditgate_models.common.arrays import Ints, Mask
from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import find_column
from creditgate_models.policy.book import score_book
from creditgate_models.policy.calibration import adjusted_pds
from creditgate_models.policy.decision_policy import DecisionPolicy
from creditgate_models.policy.economics import LoanFigures, loan_figures
from creditgate_models.policy.exploration import is_explorable
from creditgate_models.policy.exploration_cost import (
    COST_UNCERTAIN,
    PER_APPLICATIONS,
    ExplorationCost,
    ExplorationTally,
    too_few_warning,
)
from creditgate_models.scoring.model import Model

_ADVICE = "Run a trial on the logged applications, or on a file of all applicants."
_NEARLY_ALL = 0.95  # Of the declined applicants. Missing fewer moves the cost less than chance does. A judgment.


def measure_exploration(
    store: Store, version: Version, model: Model, policy: DecisionPolicy
) -> tuple[ExplorationCost | None, list[Notice]]:
    """Give the cost of a policy's exploration, or None if the version has no loans, and warn where it may be wrong."""
    assert policy.exploration is not None  # The caller has checked.
    most = loans_text(PER_APPLICATIONS * policy.exploration.share)
    advice = f"{_ADVICE} Whoever applies, expect no more than {most} of {PER_APPLICATIONS:,} to be explored."
    if version.metrics is None:
        message = f"This version was imported without loans, so what exploration will cost is unknown. {advice}"
        return None, [Notice(code=COST_UNCERTAIN, message=message)]
    if are_loans_erased(store, version):
        return None, [
            Notice(code=COST_UNCERTAIN, message=f"{LOANS_ERASED} What exploration will cost is unknown. {advice}")
        ]

    with unchanged(store, held_out_dataset_id(version)):
        loans = HeldOutLoans(store, version, model, policy)
        any_rule_fired, unchecked_codes = _check_rules(loans, policy)
        tally = ExplorationTally(policy.exploration, counts=version.held_out_weights_are_counts)
        has_unseen = np.zeros(len(loans.pds), dtype=bool)
        is_candidate = is_explorable(policy, loans.pds, False, any_rule_fired)  # Only their rows need to be read.
        has_unseen[is_candidate] = _find_unseen(store, held_out_dataset_id(version), model, loans.rows[is_candidate])
    explorable = is_explorable(policy, loans.pds, has_unseen, any_rule_fired)
    tally.add(explorable, loans.pds, loans.defaulted, loans.weights, _amounts(loans, policy))
    cost = tally.result(_loans_in_words(version, loans))

    advice = _among_all_applicants(store, version, policy) or advice
    warnings = []
    if cost.too_few:
        warnings.append(too_few_warning(cost, advice))
    elif gap := _missing_applicants(store, version):
        message = f"{gap} So what exploration will cost may be far from what they show. {advice}"
        warnings.append(Notice(code=COST_UNCERTAIN, message=message))
    if unchecked_codes:
        message = (
            f"The held-out loans lack what is needed to check {quoted_names(unchecked_codes)}. So the cost of "
            "exploration counts some whom a rule may keep out of the draw."
        )
        warnings.append(Notice(code=COST_UNCERTAIN, message=message))
    return cost, warnings


def _find_unseen(store: Store, dataset_id: str, model: Model, rows: Ints) -> Mask:
    """Tell which of some rows have a value that is unseen or out of range. None do if they cannot be read."""
    has_unseen = np.zeros(len(rows), dtype=bool)
    if not len(rows) or not model.input_names:
        return has_unseen
    try:
        dataset = datasets.get_dataset(store, dataset_id)
        names = {find_column(dataset.column_names, name, "dataset_id") for name in model.input_names}
        # By position, since polars reads some names as patterns.
        columns = [pl.nth(dataset.column_names.index(name)).gather(rows) for name in names]
        with scan(store, dataset_id) as table:
            frame = table.select(columns).collect()
        scored = score_book(model, frame, percentages=dataset.percentage_columns)
    except (NotFound, InputError):
        return has_unseen
    for name in ("unseen", "out_of_range"):
        if name in scored.columns:
            has_unseen |= scored[name].is_not_null().to_numpy()
    return has_unseen


def _check_rules(loans: HeldOutLoans, policy: DecisionPolicy) -> tuple[Mask, list[str]]:
    """Find the loans on which a rule fires, and the codes of the rules that cannot be checked."""
    any_rule_fired = np.zeros(len(loans.pds), dtype=bool)
    unchecked_codes = []
    for position, rule in enumerate(policy.rules):
        rows = loans.check_rule(position)
        if rows is None:
            unchecked_codes.append(rule.code)
        else:
            any_rule_fired |= rows.verdicts > 0
    return any_rule_fired, unchecked_codes


def _amounts(loans: HeldOutLoans, policy: DecisionPolicy) -> LoanFigures | None:
    """Price each loan. What reads a column that the loans lack is unknown."""
    if policy.economics is None:
        return None
    unknown = np.full(len(loans.pds), np.nan)
    exposures, losses_given_default, margins = (
        unknown if expression is None or loans.lacks(expression) else loans.numbers(expression)
        for expression in (loans.parsed.exposure, loans.parsed.loss_given_default, loans.parsed.margin)
    )
    without_capital = policy.economics.model_copy(update={"asset_class": None})  # It is slow, and not needed.
    return loan_figures(without_capital, loans.pds, exposures, losses_given_default, margins, loans.defaulted)


def _loans_in_words(version: Version, loans: HeldOutLoans) -> str:
    total = float(loans.weights.sum())
    if not version.held_out:
        return f"version {version.version}'s {count_of(total, 'loan')}, which are not held-out"
    if version.declined is not None and version.declined.explored:
        return f"the {count_of(total, 'applicant')} whom version {version.version}'s held-out loans stand for"
    return f"version {version.version}'s {count_of(total, 'held-out loan')}"


def _among_all_applicants(store: Store, version: Version, policy: DecisionPolicy) -> str | None:
    """Say what the PDs of all applicants show, if the version keeps them. It keeps nothing that rules or money read."""
    assert policy.exploration is not None
    applicants = training.load_applicants(store, version.model, version.version)
    if applicants is None:
        return None
    pds = adjusted_pds(applicants.pds, policy.log_odds_shift, policy.pd_floor)
    tally = ExplorationTally(policy.exploration, counts=True)
    tally.add(is_explorable(policy, pds, False, False), pds, np.full(len(pds), np.nan), applicants.counts, None)
    cost = tally.result(f"all {count_of(float(applicants.counts.sum()), 'applicant')} in the training data")
    return (
        f"By the PDs of {cost.measured_on}, and before any rule, {loans_text(cost.explored_per_1000)} of "
        f"{PER_APPLICATIONS:,} would be explored, and {loans_text(cost.expected_defaults_per_1000)} of those would "
        f"default. {_ADVICE}"
    )


def _missing_applicants(store: Store, version: Version) -> str | None:
    """Say so if the held-out loans are known to lack declined applicants. An uploaded file cannot tell."""
    if version.declined is not None:
        covered = version.declined.covered_share
        if covered >= _NEARLY_ALL:
            return None
        part = f"only {covered:.0%}" if covered else "none"
        return f"The held-out loans stand for {part} of the applicants who were declined."
    try:
        lineage = datasets.lineage(store, held_out_dataset_id(version))
    except NotFound:
        return None
    if any(dataset.source.get("decisions_of") for dataset in lineage):
        return "The held-out loans come from the log, where only booked loans have an outcome."
    return None
