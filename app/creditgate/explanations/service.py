"""Explaining a logged decision. The search can take a second or two, so a serving process calls this by `offload`."""

from collections.abc import Mapping
from typing import Any

from creditgate.core.errors import Conflict
from creditgate.core.store import Store
from creditgate.decisions import service as log
from creditgate.decisions.loaded_release import LoadedRelease
from creditgate.decisions.schemas import LoggedDecision
from creditgate.explanations import wording
from creditgate.explanations.details import Details
from creditgate.explanations.reasons import Grounds, automatic_grounds
from creditgate.explanations.schemas import (
    ExplainedAppeal,
    ExplainedReason,
    Explanation,
    ExplanationFacts,
    ExplanationRequest,
    SuggestedChange,
)
from creditgate_models.data.names import name_key
from creditgate_models.explanation.records import Suggestion
from creditgate_models.explanation.suggesting import allowed_directions, changeable_names, suggest_changes
from creditgate_models.policy.decision import Decider


def explain(store: Store, decision_id: str, request: ExplanationRequest) -> Explanation:
    """Explain where a case stands, and search for changes under the release that decided. Nothing is stored.

    Raises
    ------
    NotFound
        If there is no decision with this id.
    Conflict
        If it has been erased.
    InputError
        If a changeable name is a derived feature, or is not in the application. Or if a direction is not for a
        changeable number.
    """
    logged = log.get_decision(store, decision_id)
    features = logged.features
    if features is None:
        raise Conflict("decision_erased", "This application's data have been erased, so it cannot be explained.")
    decider = LoadedRelease.load(store, logged.model.name, logged.model.release).decider
    details = Details(decider, features, logged.derived or {})
    changeable, not_used = _sort_names(request.changeable, decider, features, details)
    unused_keys = set(map(name_key, not_used))
    wanted_directions = {name: way for name, way in request.directions.items() if name_key(name) not in unused_keys}
    directions = allowed_directions(decider, changeable, wanted_directions)

    # The logged decision counts, and not the search's own, which is a decline where exploration drew an acceptance.
    is_adverse = "accept" not in (logged.decision, logged.final_decision)
    found = None
    if not is_adverse:
        changeable = []
    elif changeable:
        found = suggest_changes(decider, features, changeable, directions=directions, goal=request.goal)
    restricted = found.restricted if found else ()
    not_searched = found.not_searched if found else ()

    grounds = automatic_grounds(logged, decider, details) if is_adverse else Grounds([], [])
    verdict = logged.standing_review
    reasons = [ExplainedReason(code=one.code, text=one.text) for one in verdict.reasons] if verdict else grounds.causes
    facts = ExplanationFacts(
        decision_id=logged.id,
        application_id=logged.application_id,
        model=logged.model,
        decision=logged.final_decision,
        decided_by="person" if verdict else "model",
        decided_at=verdict.created_at if verdict else logged.created_at,
        reasons=reasons,
        automatic_decision=logged.decision,
        automatic_decided_at=logged.created_at,
        automatic_reasons=grounds.causes,
        other_concerns=grounds.other_concerns,
        appeals=_appeals(logged),
        appeal_open=logged.open_appeal is not None,
        superseded_by=logged.superseded_by,
        data_used=list(details.by_name.values()),
        changeable=[details.by_name[name].name for name in changeable if name not in not_searched],
        directions={details.by_name[name].name: directions[name] for name in restricted},
        goal=request.goal,
        changes=[_as_change(suggestion, details) for suggestion in found.suggestions] if found else [],
        complete=found is None or found.complete,
        not_searched=[details.by_name[name].name for name in not_searched],
        not_used=not_used,
    )
    return Explanation(**dict(facts), text=wording.plain_text(facts))


def _sort_names(
    names: list[str], decider: Decider, features: Mapping[str, Any], details: Details
) -> tuple[list[str], list[str]]:
    """Part a request's names into the inputs that the decision used, as it spells them, and the keys that it did not.

    A caller's list must outlast a release that drops an input. So a key of the application is no mistake, although any
    other unknown name is, and so is a derived feature.
    """
    used_or_derived = [*details.by_name, *decider.parsed.derivation.expressions]
    unused_keys = set(map(name_key, features)) - set(map(name_key, used_or_derived))
    not_used = [name for name in dict.fromkeys(names) if name_key(name) in unused_keys]
    used = changeable_names(decider, [name for name in names if name not in not_used])
    return used, not_used


def _appeals(logged: LoggedDecision) -> list[ExplainedAppeal]:
    verdicts = {review.appeal_id: review for review in logged.reviews}
    appeals = []
    for appeal in logged.appeals:
        verdict = verdicts.get(appeal.id)
        appeals.append(
            ExplainedAppeal(
                status=appeal.status,
                created_at=appeal.created_at,
                decision=verdict.decision if verdict else None,
                decided_at=verdict.created_at if verdict else None,
            )
        )
    return appeals


def _as_change(suggestion: Suggestion, details: Details) -> SuggestedChange:
    """Give a suggestion under the application's own keys, so that it can be laid over what was sent."""
    features = {}
    steps = []
    for name, value in suggestion.features.items():
        detail = details.by_name[name]
        features[detail.name] = value
        new = details.exactly(name, value)
        # Rounding must not make the old value look like the new.
        old = details.exactly(name, detail.value) if detail.shown == new else detail.shown
        steps.append((detail.label, old, new))
    text = wording.change_sentence(steps, suggestion.decision)
    return SuggestedChange(features=features, decision=suggestion.decision, text=text)
