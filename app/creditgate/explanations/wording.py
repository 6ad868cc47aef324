"""An explanation in sentences for the applicant. The plain text and the printable page both come from `sections`.

No sentence says why an application was accepted, since exploration may have drawn it. None states a legal right.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from creditgate.explanations.details import one_line
from creditgate.explanations.schemas import ExplainedAppeal, ExplainedReason, ExplanationFacts
from creditgate.reviews.schemas import MAX_APPEALS
from creditgate_models.policy.decision import Verdict

TITLE = "About your application for credit"
"""The notice's first line."""

_OUTCOMES: dict[Verdict, str] = {
    "accept": "accepted",
    "review": "passed to a person for review",
    "decline": "declined",
}


@dataclass(frozen=True)
class Section:
    """A part of a notice. What it holds is shown in the order of these fields."""

    heading: str
    paragraphs: Sequence[str] = ()
    items: Sequence[str] = ()
    """A list of reasons or changes."""
    rows: Sequence[tuple[str, str]] = ()
    """A table of labels and values."""
    remarks: Sequence[str] = ()
    """Closing paragraphs."""


def references(facts: ExplanationFacts) -> list[tuple[str, str]]:
    """List the ids that an applicant can quote, each with its label."""
    application = [] if facts.application_id is None else [("Application", one_line(facts.application_id))]
    return [*application, ("Decision", facts.decision_id)]


def sections(facts: ExplanationFacts) -> list[Section]:
    """Word an explanation, leaving out the parts that have nothing to say."""
    parts = [_decision(facts), *_reasons(facts)]
    if facts.changeable or facts.not_searched:
        parts.append(_changes(facts))
    parts.append(_data_used(facts))
    return parts


def plain_text(facts: ExplanationFacts) -> str:
    """Write the whole notice, with a blank line between paragraphs and no line breaks within one."""
    blocks = [TITLE, "\n".join(f"{label}: {value}" for label, value in references(facts))]
    for section in sections(facts):
        lines = [*section.items, *(f"{label}: {value}" for label, value in section.rows)]
        blocks += [section.heading, *section.paragraphs, "\n".join(f"- {line}" for line in lines), *section.remarks]
    return "\n\n".join(filter(None, blocks))


def change_sentence(steps: Sequence[tuple[str, str, str]], decision: Verdict) -> str:
    """Word one suggestion, from each detail's label, old value and new value. It promises only those values."""
    changes = _listed([f"{label} at {new} (it was {old})" for label, old, new in steps], "and")
    return f"With {changes}, the application would have been {_OUTCOMES[decision]}."


def _decision(facts: ExplanationFacts) -> Section:
    outcome = _OUTCOMES[facts.decision]
    day = _day(facts.decided_at)
    if facts.decided_by == "person":
        automatic_day = _day(facts.automatic_decided_at)
        paragraphs = [
            f"Your application was {outcome} on {day}, by a person who reviewed it.",
            f"Before that, on {automatic_day}, it had been automatically {_OUTCOMES[facts.automatic_decision]}.",
        ]
    elif facts.decision == "review":
        paragraphs = [f"Your application was assessed automatically on {day}, and {outcome}."]
        if facts.superseded_by is None:
            paragraphs.append("It has not been accepted or declined yet.")
    else:
        paragraphs = [f"Your application was {outcome} on {day}.", "This decision was made automatically."]

    paragraphs += map(_appeal_sentence, facts.appeals)
    if facts.superseded_by is not None:
        paragraphs.append("The application has been assessed again since. This notice is about the earlier decision.")
    elif facts.decision == "decline" and not facts.appeal_open and len(facts.appeals) < MAX_APPEALS:
        review = "another review" if facts.decided_by == "person" else "a person to review it"
        paragraphs.append(f"If you disagree, or a detail below is wrong, you can ask for {review}.")
    return Section("The decision", paragraphs)


def _appeal_sentence(appeal: ExplainedAppeal) -> str:
    subject = f"Your appeal of {_day(appeal.created_at)}"
    if appeal.decision is not None and appeal.decided_at is not None:
        outcome = _OUTCOMES[appeal.decision]
        return f"{subject} was settled on {_day(appeal.decided_at)} by a person, who {outcome} the application."
    if appeal.status == "open":
        return f"{subject} has been recorded, and is waiting for a person to look at it."
    return f"{subject} was closed, because the application was assessed again."


def _reasons(facts: ExplanationFacts) -> list[Section]:
    counted = ["In the automatic assessment, the following counted against the application."]
    if facts.decided_by == "model":
        parts = [Section("The reasons", counted, _texts(facts.reasons))]
    else:
        parts = [
            Section("The reasons for the reviewer's decision", items=_texts(facts.reasons)),
            Section("The reasons for the automatic decision", counted, _texts(facts.automatic_reasons)),
        ]
    not_causes = ["The following also counted against the application, but would not have led to an automatic decline."]
    parts.append(Section("Other points", not_causes, _texts(facts.other_concerns)))
    return [part for part in parts if part.items]


def _changes(facts: ExplanationFacts) -> Section:
    labels = {detail.name: detail.label for detail in facts.data_used}
    limits = {name: f" ({direction} only)" for name, direction in facts.directions.items()}
    searched = _listed([labels[name] + limits.get(name, "") for name in facts.changeable], "or")
    may_be_review = facts.goal == "better" and facts.automatic_decision == "decline"
    aim = "a better automatic decision" if may_be_review else "an automatic acceptance"

    paragraphs = []
    remarks = []
    if facts.changes:
        paragraphs.append(f"We looked for the fewest and smallest changes to {searched} that would have led to {aim}.")
        remarks.append(
            "Each result holds for exactly the values shown, with all other details the same, and under the rules "
            "that applied at the time. It is not an offer or advice, and a new application may be assessed differently."
        )
        if not facts.complete:
            remarks.append("We could not try every possibility, so there may be smaller changes, or others.")
    elif facts.changeable and not facts.complete:
        paragraphs.append(
            f"We looked for changes to {searched} that would have led to {aim}. None that we tried would have, but we "
            "could not try every possibility, so there may still be some."
        )
    elif facts.changeable:
        paragraphs.append(f"We found no change to {searched} that would have led to {aim}.")

    if facts.not_searched:
        passed_over = _listed([labels[name] for name in facts.not_searched], "or")
        remarks.append(f"We could not try other values for {passed_over}.")
    if facts.decided_by == "person":
        remarks.append("This is about the automatic decision only. It does not say what a reviewer would decide.")
    return Section("What would have changed the decision", paragraphs, [one.text for one in facts.changes], (), remarks)


def _data_used(facts: ExplanationFacts) -> Section:
    rows = [
        (f"{detail.label} (worked out from other details)" if detail.derived else detail.label, detail.shown)
        for detail in facts.data_used
    ]
    remarks = []
    if any(detail.rounded for detail in facts.data_used):
        remarks.append("Long decimals are rounded in this list. The assessment used them in full.")
    if facts.decided_by == "person":
        remarks.append("The reviewer may also have considered other information.")
    return Section("The details that were used", ["The automatic assessment used these details."], (), rows, remarks)


def _texts(reasons: Sequence[ExplainedReason]) -> list[str]:
    return [" ".join(reason.text.split()) for reason in reasons]


def _listed(words: Sequence[str], conjunction: str) -> str:
    return f"{', '.join(words[:-1])} {conjunction} {words[-1]}" if len(words) > 1 else "".join(words)


def _day(moment: datetime) -> str:
    return f"{moment.day} {moment:%B %Y}"
