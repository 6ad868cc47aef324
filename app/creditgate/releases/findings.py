"""What is wrong with a version, and how grave it is. The validation report and a release both judge by this."""

import re
from dataclasses import dataclass

from creditgate.releases.schemas import Release
from creditgate.training.schemas import Version
from creditgate_models.common.records import Notice
from creditgate_models.monitoring.checks import Light
from creditgate_models.scoring.model import Model, derivation_of
from creditgate_models.training.table_checks import table_warnings

RED_CODES = frozenset(
    {
        # The figures cannot be trusted.
        "not_validated",
        "one_class",
        "weak_model",
        "no_signal",
        "likely_leak",
        "reversed_classes",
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

NOTE_CODES = frozenset(
    {
        # A column was left out.
        "identifier",
        "date",
        "leak",
        "dropped_by_hand",
        "unknown_for_declined",
        # A code among real numbers got a bin of its own.
        "sentinel",
        # The modeller vouches for a column that has next to no defaults at some values.
        "safe_values",
        # The fit kept a blank from scoring best, or the modeller allowed it to.
        "missing_held",
        "missing_scores_best_allowed",
        # Values with too few loans count as unseen.
        "rare_values",
        # A refit gave bins the same points.
        "tied_by_refit",
        # A person must judge whether a feature may be used.
        "protected_characteristic",
        # Applicants' rows were erased from its data, which leaves the model as it was.
        "rows_erased",
    }
)
"""The findings that are shown, but are no fault."""

# A word of a name: a run of capitals, or of other letters after at most one capital. So "ApplicantAge2" has two.
_WORD = re.compile(r"[A-Z]+(?![^\W\dA-Z_])|[A-Z]?[^\W\dA-Z_]+")
_PROTECTED = re.compile(
    r"\b(sex|gender|race|racial|ethnic|ethnicity|religion|religious|nationality|national origin|citizenship|foreign"
    r"|marital|personal status|marriage|married|birth|birthdate|birthyear|dob|yob|disability|disabled)\b"
)
# Accounts, cars and houses have ages too. An age is a person's if the name has no other words than these.
_PERSONS = frozenset({"applicant", "coapplicant", "borrower", "coborrower", "customer", "client", "person"})
_BESIDE_AGE = frozenset(
    {"age", "of", "in", "at", "years", "year", "yrs", "band", "group", "bin", "bucket", "range", "application", "co"}
)

# `against_raw_rates` names the bins, and `tied_by_refit` says why equal points are no fault.
_SAID_BETTER_BY = {"wrong_sign": "against_raw_rates", "equal_neighbours": "tied_by_refit"}

_GRAVEST_FIRST = ("red", "amber", None)


@dataclass(frozen=True)
class Finding:
    """Something that the reader of a version should know."""

    notice: Notice
    is_moot: bool = False
    """Whether it is about a column that training left out anyway."""

    @property
    def light(self) -> Light | None:
        """`red` or `amber`, or None if it is no fault."""
        if self.is_moot or self.notice.code in NOTE_CODES:
            return None
        return "red" if self.notice.code in RED_CODES else "amber"


def version_findings(version: Version, model: Model, live_release: Release | None = None) -> list[Finding]:
    """List a version's findings, the gravest first.

    They are its stored warnings, and what today's checks find in its stored tables: it may be older than a check.
    If `live_release` serves this version with the older reasons, that is a finding too. So is a feature whose name
    suggests a protected characteristic.
    """
    found_now = table_warnings(model, version.features, version.pairs, options=version.settings, known=version.warnings)
    notices = _without_repeats([*version.warnings, *found_now])
    notices += protected_characteristic_notes(model)
    if live_release is not None and live_release.version == version.version:
        notices += older_reasons_warnings(live_release)
    dates = {notice.feature for notice in notices if notice.code == "date"}
    findings = [Finding(notice, is_moot=notice.code == "likely_leak" and notice.feature in dates) for notice in notices]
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


def protected_characteristic_notes(model: Model) -> list[Notice]:
    """Point out each feature whose name, or an ingredient's, suggests a characteristic such as sex, origin or age."""
    derivation = derivation_of(model)
    notes = []
    for feature in model.features:
        suggestive = sorted(filter(suggests_protected_characteristic, derivation.needed_for([feature.name])))
        if not suggestive:
            continue
        if feature.name in suggestive:
            subject = f"The name {feature.name!r}"
        else:
            subject = f"{feature.name!r} is made from {suggestive[0]!r}, whose name"
        message = (
            f"{subject} suggests a personal characteristic. "
            "Check that this feature may lawfully be used in your lending decisions."
        )
        notes.append(Notice(code="protected_characteristic", message=message, feature=feature.name))
    return notes


def suggests_protected_characteristic(name: str) -> bool:
    """Tell whether a name suggests a characteristic such as sex, origin or a person's age."""
    words = [word.lower() for word in _WORD.findall(name)]
    is_persons_age = "age" in words and (_PERSONS | _BESIDE_AGE).issuperset(words)
    return is_persons_age or _PROTECTED.search(" ".join(words)) is not None


def _without_repeats(notices: list[Notice]) -> list[Notice]:
    """Drop each notice that another about the same feature says better."""
    subjects = {(notice.code, notice.feature) for notice in notices}
    return [notice for notice in notices if (_SAID_BETTER_BY.get(notice.code), notice.feature) not in subjects]
