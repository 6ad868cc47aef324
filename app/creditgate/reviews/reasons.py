"""The reasons of a reviewer's decline: from the codes that were sent to the words that the applicant may be told."""

from collections import defaultdict
from collections.abc import Iterator
from difflib import get_close_matches

from creditgate.core.errors import InputError
from creditgate.core.store import Store
from creditgate.decisions import service as log
from creditgate.decisions.schemas import Decision, VerdictReason
from creditgate.releases import service as releases
from creditgate.reviews.schemas import ReasonCode, ReasonCodes, ReviewRequest
from creditgate.training import service as training
from creditgate_models.common.messages import quoted_names
from creditgate_models.scoring.features import Feature

FALLBACK = VerdictReason(
    code="REVIEWER_JUDGEMENT", text="A person reviewed the application and declined it", source="fallback"
)
"""The reason of a decline that came without any. The model's would not do: the reviewer may have had others."""


def known_reasons(store: Store, decision: Decision) -> dict[str, str]:
    """List the codes that a reviewer can give without a text, each with the text that it then gets.

    The decision's own reasons come first, in the words that were logged. Then come the other rules of the release that
    decided, and the other codes of its model.
    """
    name = decision.model.name
    policy = releases.get_release(store, name, decision.model.release).policy
    model = training.load_model(store, name, decision.model.version)
    texts = _logged_reasons(decision)
    for rule in policy.rules:
        texts.setdefault(rule.code, rule.text)
    for code, text in _model_reasons(model.features).items():
        texts.setdefault(code, text)
    return texts


def list_reason_codes(store: Store, decision_id: str) -> ReasonCodes:
    """List the `known_reasons` of a logged decision. Raise `NotFound` if there is none with this id."""
    texts = known_reasons(store, log.get_decision(store, decision_id))
    return ReasonCodes(reasons=[ReasonCode(code=code, text=text) for code, text in texts.items()])


def worded_reasons(store: Store, decision: Decision, request: ReviewRequest) -> list[VerdictReason]:
    """Give each reason of a verdict its text. A decline without reasons gets `FALLBACK`.

    Raises
    ------
    InputError
        If a reason has no text, and its code is not one of `known_reasons`.
    """
    if not request.reasons:
        return [FALLBACK] if request.decision == "decline" else []
    texts = _logged_reasons(decision)
    if any(reason.code not in texts for reason in request.reasons):  # Otherwise the model need not be read.
        texts = known_reasons(store, decision)

    worded = []
    for position, reason in enumerate(request.reasons):
        known_text = texts.get(reason.code)
        text = reason.text or known_text
        if text is None:
            raise _unknown_code(reason.code, list(texts), position)
        source = "release" if text == known_text else "reviewer"
        worded.append(VerdictReason(code=reason.code, text=text, source=source))
    return worded


def _logged_reasons(decision: Decision) -> dict[str, str]:
    texts: dict[str, str] = {}
    for reason in decision.reasons:
        texts.setdefault(reason.code, reason.text)
    return texts


def _model_reasons(features: tuple[Feature, ...]) -> dict[str, str]:
    """Word each code of a model for an application that did not get it.

    The text that the modeller set is used if the code has just that one. Otherwise the text names only the features,
    since a default such as "too high" may be untrue of this applicant.
    """
    texts_by_code: defaultdict[str, set[str | None]] = defaultdict(set)
    subjects_by_code: defaultdict[str, dict[str, None]] = defaultdict(dict)  # The keys are a set that keeps its order.
    for feature in features:
        subject = feature.label or feature.name.replace("_", " ")
        for code, text in _wordings(feature):
            texts_by_code[code].add(text)
            subjects_by_code[code][subject] = None

    worded = {}
    for code, texts in texts_by_code.items():
        only_text = texts.pop() if len(texts) == 1 else None
        worded[code] = only_text or f"Concerns about {' or '.join(subjects_by_code[code])}"
    return worded


def _wordings(feature: Feature) -> Iterator[tuple[str, str | None]]:
    """Yield each code of a feature, with the text that was set for it, if any."""
    feature_code, _ = feature.reason
    yield feature_code, feature.reason_text
    for wording in (*feature.reasons.values(), *feature.bin_reasons.values()):
        if wording.code is not None:
            yield wording.code, wording.text


def _unknown_code(code: str, known_codes: list[str], position: int) -> InputError:
    nearest = get_close_matches(code, known_codes, n=len(known_codes), cutoff=0)
    message = (
        f"The release that decided has no reason with the code '{code}'. Add a text for the applicant, "
        f"or use one of {quoted_names(nearest)}."
    )
    return InputError("unknown_reason", message, f"reasons.{position}.code")
