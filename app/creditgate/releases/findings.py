"""What is wrong with a version, and how grave it is. The validation report and a release both judge by this."""

from dataclasses import dataclass

from creditgate.releases.schemas import Release
from creditgate.training.schemas import Version
from creditgate_models.common.records import Notice
from creditgate_models.monitoring.checks import Light
from creditgate_models.scoring.model import Model
from creditgate_models.training.table_checks import table_warnings

RED_CODES = frozenset(
    {
        # The figures cannot be trusted.
        "not_validated",
        "one_class",
        "weak_model",
        "no_signal",
        "likely_leak",
        "validated_on_training_rows",
        "not_converged",
        # The points cannot be defended.
        "missing_scores_best",
        "order_scrambled",
        "against_raw_rates",
        "points_without_loans",
    }
)
"""The findings that must be resolved before use. Any other is amber, unless it is one of `NOTE_CODES`."""

NOTE_CODES = frozenset({"identifier", "date", "leak", "missing_held", "missing_scores_best_allowed"})
"""The findings that are shown, but are no fault: a column that was left out, a blank that the fit kept from scoring
best, and one that the modeller allowed to."""

_GRAVEST_FIRST = ("red", "amber", None)


@dataclass(frozen=True)
class Finding:
    """Something that the reader of a version should know."""

    notice: Notice

    @property
    def light(self) -> Light | None:
        """`red` or `amber`, or None if it is no fault."""
        if self.notice.code in NOTE_CODES:
            return None
        return "red" if self.notice.code in RED_CODES else "amber"


def version_findings(version: Version, model: Model, live_release: Release | None = None) -> list[Finding]:
    """List a version's findings, the gravest first.

    They are its stored warnings, and what today's checks find in its stored tables: it may be older than a check.
    If `live_release` serves this version with the older reasons, that is a finding too.
    """
    found_now = table_warnings(model, version.features, version.pairs, options=version.settings, known=version.warnings)
    notices = _without_repeats([*version.warnings, *found_now])
    if live_release is not None and live_release.version == version.version:
        notices += older_reasons_warnings(live_release)
    findings = [Finding(notice) for notice in notices]
    return sorted(findings, key=lambda finding: _GRAVEST_FIRST.index(finding.light))


def overall_light(findings: list[Finding]) -> Light:
    """Give the light of the gravest finding, or green if none is a fault."""
    lights = {finding.light for finding in findings}
    if "red" in lights:
        return "red"
    return "amber" if "amber" in lights else "green"


def older_reasons_warnings(release: Release) -> list[Notice]:
    """Warn if a release chooses and words its reasons by the method `average`."""
    if release.policy.reason_method != "average":
        return []
    message = (
        f"Release {release.release} gives the older reasons, which can cite an applicant's best value "
        "and do not call a blank a blank. To get today's reasons, release the version again."
    )
    return [Notice(code="older_reasons", message=message)]


def _without_repeats(notices: list[Notice]) -> list[Notice]:
    """Drop a coefficient's `wrong_sign` where `against_raw_rates` says the same of its points, and names the bins."""
    reversed_features = {notice.feature for notice in notices if notice.code == "against_raw_rates"}
    return [notice for notice in notices if notice.code != "wrong_sign" or notice.feature not in reversed_features]
