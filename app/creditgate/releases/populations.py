"""Whom a release's figures stand for, where its version knows outcomes for only a part of the applicants."""

from collections.abc import Mapping

from creditgate.core.errors import NotFound
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.releases.schemas import Threshold
from creditgate.training.declined import DECLINED_UNUSED
from creditgate.training.declined_text import assumption_warnings, held_out_population
from creditgate.training.schemas import Version
from creditgate_models.common.records import Notice

_CODE = "booked_loans_only"


def population_warnings(
    store: Store, version: Version, thresholds: Mapping[str, Threshold | None], *, knows_applicants: bool
) -> list[Notice]:
    """Repeat which outcomes a version assumed, and warn if its held-out loans do not stand for all applicants.

    Parameters
    ----------
    store : Store
        The store.
    version : Version
        The version to be released.
    thresholds : mapping of str to Threshold or None
        The release's thresholds, by the verdict that each leads to.
    knows_applicants : bool
        Whether their `training_flag_rate` is that of all applicants.
    """
    warnings = assumption_warnings(version)
    if knows_applicants:
        population = held_out_population(version)
        had_declined = version.declined is not None or any(item.code == DECLINED_UNUSED for item in version.warnings)
        if had_declined and population is not None:
            rates = [_rates(verdict, threshold) for verdict, threshold in thresholds.items() if threshold is not None]
            message = f"The held-out loans stand for {population}, and so do the figures that are measured on them."
            warnings.append(Notice(code=_CODE, message=" ".join([message, *rates])))
    elif _is_from_the_log(store, version):
        message = (
            "This version was measured on booked loans from the log. If any applications were declined, the thresholds "
            "will flag more than is shown here. To measure that, retrain on a dataset made with include_declined."
        )
        warnings.append(Notice(code=_CODE, message=message))
    return warnings


def _rates(verdict: str, threshold: Threshold) -> str:
    return (
        f"The {verdict} threshold flags {threshold.expected.flag_rate or 0:.1%} of them, "
        f"and {threshold.training_flag_rate:.1%} of all applicants."
    )


def _is_from_the_log(store: Store, version: Version) -> bool:
    if version.dataset_id is None:
        return False
    try:
        return datasets.is_from_log(store, version.dataset_id)
    except NotFound:  # A release needs only the version, so a warning must not stop it.
        return False
