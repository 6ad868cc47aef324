"""What the report says in words about declined applications, and the warnings about them."""

from collections.abc import Iterator, Sequence

from creditgate_models.common.messages import count_of, quoted_names
from creditgate_models.common.records import Notice
from creditgate_models.data.loans import Loans
from creditgate_models.fitting.evidence import ENOUGH_LOANS
from creditgate_models.scoring.model import Model
from creditgate_models.training.declined import Declined
from creditgate_models.training.declined_records import DeclinedReport
from creditgate_models.training.explored import Population
from creditgate_models.training.sensitivity import USUAL_FACTORS
from creditgate_models.training.unused_settings import unused

FEW_EXPLORED = 50
"""With fewer explored defaults than this, or fewer explored good loans, weighted figures are called noisy. Chance alone
moves a count of 50 by a seventh."""

# Reviewers overturn a small share of declines. If they seem to have overturned most, the outcomes are placeholders.
_MOST_OVERTURNED = 0.5
_FEWEST_SUSPECT_ROWS = 20


def assumption_sentence(assumed: int, odds_factor: float | None) -> str:
    """Say which outcomes were assumed.

    Parameters
    ----------
    assumed : int
        The number of such rows.
    odds_factor : float or None
        The stated factor.

    Returns
    -------
    str
        One sentence.
    """
    if not assumed:
        return "No outcome was assumed: the model is fitted to real outcomes only."
    return (
        f"Outcomes were assumed for {count_of(assumed, 'declined row')}, at {odds_factor:g} times the odds of default "
        "of booked loans that look alike."
    )


def validation_sentence(validated: Population) -> str:
    """Say whom the validation figures stand for.

    Parameters
    ----------
    validated : Population
        The held-out loans, and the declined applications beside them.

    Returns
    -------
    str
        One sentence.
    """
    if not validated.is_explored.any():
        return "Validation uses real outcomes, and stands for booked loans only: it has no explored loan."
    share = validated.covered_share
    whom = "all applicants" if share == 1 else f"the accepted and about {min(share, 0.99):.0%} of the declined"
    return f"Validation uses real outcomes, with each explored loan weighted by 1 / probability, and stands for {whom}."


def declined_warnings(
    declined: Declined, report: DeclinedReport, trained: Population, validated: Population, declined_only: Sequence[str]
) -> Iterator[Notice]:
    """Warn of assumed outcomes, of too little exploration, and of data that seem mislabelled.

    Parameters
    ----------
    declined : Declined
        The settings.
    report : DeclinedReport
        The figures.
    trained, validated : Population
        The training rows, and the held-out ones.
    declined_only : sequence of str
        The candidates that vary only among the declined.

    Yields
    ------
    Notice
        The warnings, the gravest first.
    """
    yield from _data_warnings(report, trained)
    if report.assumed:
        message = f"{report.assumption} That is the modeller's assumption, and no evidence. See how much it matters."
        if report.explored:
            message += (
                f" It dilutes the evidence of {count_of(report.explored, 'explored loan')}, and can make the model "
                "rank worse. Compare the held-out Gini with that of a version without a factor."
            )
        yield Notice(code="assumed_outcomes", message=message)
        yield from _contradiction_warnings(report)
    elif declined.odds_factor is not None:
        yield unused("declined.odds_factor", "there is no declined row without an outcome")
    if declined.probability_column is not None and not report.explored:
        yield unused("declined.probability_column", "no declined row has both a probability and an outcome")
    yield from _noise_warnings(validated)
    untried = sorted(set(USUAL_FACTORS) - {row.odds_factor for row in report.sensitivity})
    if report.sensitivity and untried:
        message = (
            f"The sensitivity table lacks the odds factor {', '.join(f'{factor:g}' for factor in untried)}, which "
            "could not be fitted. Train with it to see why."
        )
        yield Notice(code="sensitivity_incomplete", message=message)
    if declined_only:
        message = (
            f"Only the declined vary in {quoted_names(declined_only)}, so the model cannot learn what that means. "
            "Keep any rule that declines on it."
        )
        yield Notice(code="varies_among_declined_only", message=message)


def assumed_bin_warnings(model: Model, loans: Loans, assumed: Loans) -> Iterator[Notice]:
    """Warn of bins that have enough loans for points of their own only because assumed outcomes are counted.

    Parameters
    ----------
    model : Model
        The fitted model.
    loans, assumed : Loans
        The rows with real outcomes, and the applications with assumed ones.

    Yields
    ------
    Notice
        At most one `rests_on_assumption` warning for each feature.
    """
    for feature in model.features:
        real_counts, assumed_counts = (
            rows.tally(feature.locate(rows.columns[feature.name]), feature.size + 1)[0] for rows in (loans, assumed)
        )
        is_assumed = (real_counts < ENOUGH_LOANS) & (real_counts + assumed_counts >= ENOUGH_LOANS)
        labels = [label for label, is_listed in zip(feature.labels, is_assumed[:-1], strict=True) if is_listed]
        if labels:
            message = (
                f"In {feature.name!r}, fewer than {ENOUGH_LOANS} real outcomes lie in {quoted_names(labels)}. "
                "The PDs there rest on the assumed ones."
            )
            yield Notice(code="rests_on_assumption", message=message, feature=feature.name)


def _data_warnings(report: DeclinedReport, trained: Population) -> Iterator[Notice]:
    if trained.lacks_undrawn:
        message = (
            f"The explored loans stand for about {trained.represented:,.0f} declined applications, but the data hold "
            f"{trained.declined:,.0f}. Add those that were not drawn, with an empty outcome, "
            "and check the probabilities."
        )
        yield Notice(code="too_many_explored", message=message)
    overturned = trained.own_weights[trained.is_overturned].sum()
    declined = max(trained.declined, overturned + trained.represented)
    if overturned >= _FEWEST_SUSPECT_ROWS and overturned > _MOST_OVERTURNED * declined:
        message = (
            f"Most of the declined have an outcome but no probability ({count_of(report.overturned, 'row')}), and "
            "count as real loans. Leave the outcome empty for every application that was not booked."
        )
        yield Notice(code="declined_with_outcomes", message=message)


def _contradiction_warnings(report: DeclinedReport) -> Iterator[Notice]:
    shown = report.explored_odds_factor
    if shown is None or shown.lower is None or shown.upper is None or report.odds_factor is None:
        return
    if not shown.lower <= report.odds_factor <= shown.upper:
        message = (
            f"The explored loans show an odds factor of {shown.value:.2f} ({shown.lower:.2f} to {shown.upper:.2f}), "
            f"not {report.odds_factor:g}. State a factor in that range, or none."
        )
        yield Notice(code="odds_factor_contradicted", message=message)


def _noise_warnings(validated: Population) -> Iterator[Notice]:
    if not validated.is_explored.any():
        return
    defaults = validated.explored_evidence(1)
    goods = validated.explored_evidence(0)
    if round(min(defaults, goods)) < FEW_EXPLORED:
        message = (
            f"In validation, {count_of(round(defaults), 'default')} and {count_of(round(goods), 'good loan')}, in "
            f"effect, stand for {validated.represented:,.0f} declined applications. With fewer than {FEW_EXPLORED} of "
            "either, the weighted Gini and default rate are noisy, and their intervals may be too narrow. "
            "Explore for longer."
        )
        yield Notice(code="few_explored_loans", message=message)
