"""What the manual promises about a decision and its case, in plain Python. It shares no code with the service.

The rules are those of docs/review.md, docs/appeals.md and docs/review-queue.md.
"""

from dataclasses import dataclass

MAX_VERDICTS = 50
MAX_APPEALS = 10
FALLBACK_REASON = ("REVIEWER_JUDGEMENT", "A person reviewed the application and declined it")
STATUSES = {"same_reviewer": 403, "not_your_claim": 403, "unknown_review": 422}  # Any other refusal is 409.


@dataclass(slots=True)
class Verdict:
    id: str
    decision: str
    by: str
    note: str | None
    reasons: list  # The code and text of each.
    corrects: str | None = None
    appeal_id: str | None = None

    def check_shown(self, shown):
        fields = ("id", "decision", "note", "corrects", "appeal_id")
        assert {field: shown[field] for field in fields} == {field: getattr(self, field) for field in fields}
        assert shown["created_by"] == self.by
        assert [(reason["code"], reason["text"]) for reason in shown["reasons"]] == self.reasons


@dataclass(slots=True)
class Appeal:
    id: str
    by: str
    statement: str | None
    status: str = "open"
    review_id: str | None = None

    def check_shown(self, shown):
        fields = ("id", "statement", "status", "review_id")
        assert {field: shown[field] for field in fields} == {field: getattr(self, field) for field in fields}
        assert shown["created_by"] == self.by


@dataclass(slots=True)
class Decision:
    """What the store must hold for one answered decision. An erased one has neither application nor answer."""

    application: dict | None
    answer: bytes | None
    pd: float
    decision: str
    verdicts: tuple = ()
    appeals: tuple = ()
    holder: str | None = None
    superseded_by: str | None = None
    is_closed: bool = False  # By a verdict, a newer decision or an erasure. Only an appeal opens a case again.

    @property
    def final_decision(self):
        return self.verdicts[-1].decision if self.verdicts else self.decision

    @property
    def open_appeal(self):
        return next((appeal for appeal in self.appeals if appeal.status == "open"), None)

    @property
    def awaits_verdict(self):
        return self.decision != "accept" and not self.is_closed

    def is_listed(self, decision="review"):
        """Whether it is in the queue, or with "decline" in the list of declined applications."""
        is_appealed = decision == "review" and self.open_appeal is not None
        return is_appealed or (self.awaits_verdict and self.decision == decision)

    def check_shown(self, shown):
        assert shown["features"] == (self.application and self.application["features"])
        assert (shown["decision"], shown["final_decision"]) == (self.decision, self.final_decision)
        assert shown["superseded_by"] == self.superseded_by
        for expected, one in zip(self.verdicts + self.appeals, shown["reviews"] + shown["appeals"], strict=True):
            expected.check_shown(one)

    def check_case(self, case):
        """Check an item of the queue."""
        self.check_shown(case)
        assert case["appeal_id"] == (self.open_appeal and self.open_appeal.id)
        assert (case["claim"] and case["claim"]["claimed_by"]) == self.holder

    # Why a request must be refused. If there is no reason, it must succeed.

    def verdict_refusals(self, person, corrects):
        verdict_ids = [verdict.id for verdict in self.verdicts]
        is_correction = bool(self.verdicts) and self.open_appeal is None
        return _that_apply(
            decision_erased=self.application is None,
            unknown_review=corrects is not None and corrects not in verdict_ids,
            already_corrected=corrects in verdict_ids[:-1],
            already_reviewed=is_correction and corrects is None,
            same_reviewer=self._may_not_correct(person) if is_correction and corrects else self._may_not_settle(person),
            too_many_verdicts=is_correction and len(self.verdicts) >= MAX_VERDICTS,
            case_claimed=self.holder not in (None, person),
        )

    def appeal_refusals(self):
        return _that_apply(
            decision_erased=self.application is None,
            decision_superseded=self.superseded_by is not None,
            decision_accepted=self.final_decision == "accept",
            appeal_open=self.open_appeal is not None,
            too_many_appeals=len(self.appeals) >= MAX_APPEALS,
        )

    def claim_refusals(self, person):
        return _that_apply(
            decision_erased=self.application is None,
            decision_superseded=self.superseded_by is not None,
            no_open_case=not self.awaits_verdict and self.open_appeal is None,
            same_reviewer=self._may_not_settle(person),
            case_claimed=self.holder not in (None, person),
        )

    def freeing_refusals(self, person, *, is_admin):
        return _that_apply(not_your_claim=self.holder not in (None, person) and not is_admin)

    def _may_not_settle(self, person):
        """This supposes that somebody with a key has given no verdict."""
        return self.open_appeal is not None and any(verdict.by == person for verdict in self.verdicts)

    def _may_not_correct(self, person):
        """Its author may not, nor anyone who gave a verdict before an appeal that has been settled."""
        before_appeals = [self.verdicts[:place] for place, verdict in enumerate(self.verdicts) if verdict.appeal_id]
        return person == self.verdicts[-1].by or any(one.by == person for before in before_appeals for one in before)

    # What can happen to it.

    def add_verdict(self, verdict):
        if verdict.decision == "decline" and not verdict.reasons:
            verdict.reasons = [FALLBACK_REASON]
        if self.verdicts:
            verdict.corrects = self.verdicts[-1].id
        if appeal := self.open_appeal:
            verdict.appeal_id = appeal.id
            appeal.review_id = verdict.id
        self.verdicts += (verdict,)
        self._close("settled")

    def supersede(self, newer_id):
        self.superseded_by = newer_id
        self._close("superseded")

    def erase(self):
        self.application = self.answer = self.superseded_by = None
        self._close("erased")
        for verdict in self.verdicts:
            verdict.note = None
            verdict.reasons = []
        for appeal in self.appeals:
            appeal.statement = None

    def _close(self, appeal_status):
        if appeal := self.open_appeal:
            appeal.status = appeal_status
        self.is_closed = True
        self.holder = None


def _that_apply(**conditions):
    return {code: STATUSES.get(code, 409) for code, applies in conditions.items() if applies}
