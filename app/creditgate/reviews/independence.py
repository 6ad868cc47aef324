"""Who may give a further verdict on a decision. A person is the name of a key."""

from collections.abc import Sequence

import sqlalchemy as sa

from creditgate.core.actors import Actor, is_same_person
from creditgate.core.errors import Forbidden
from creditgate.decisions.schemas import Review
from creditgate.keys.tables import api_keys

_PEOPLE_WHO_CAN_REVIEW = (
    sa.select(api_keys.c.name).where(api_keys.c.role.in_(("reviewer", "admin")), api_keys.c.revoked_at.is_(None))
).distinct()


def may_settle_appeal(connection: sa.Connection, name: str, earlier_reviewers: Sequence[str]) -> bool:
    """Tell whether a person may settle an appeal against a decision.

    Whoever gave none of its verdicts may, and whoever gave the first may not. Those who gave a later one may only if
    nobody else holds a key that could, so that a small team is not left with a case that it can never close.

    Parameters
    ----------
    connection : sqlalchemy.Connection
        A connection, by which to read the keys.
    name : str
        The person's name.
    earlier_reviewers : sequence of str
        Who gave each of the decision's verdicts, oldest first.
    """
    if not _is_among(name, earlier_reviewers):
        return True
    if is_same_person(name, earlier_reviewers[0]):
        return False
    return all(_is_among(person, earlier_reviewers) for person in connection.scalars(_PEOPLE_WHO_CAN_REVIEW).all())


def check_may_settle_appeal(connection: sa.Connection, actor: Actor, verdicts: Sequence[Review]) -> None:
    """Raise `Forbidden` unless `may_settle_appeal` allows the actor to follow these verdicts."""
    if not may_settle_appeal(connection, actor.name, [verdict.created_by for verdict in verdicts]):
        raise Forbidden("same_reviewer", "You have reviewed this decision, so someone else must settle its appeal.")


def check_may_correct(connection: sa.Connection, actor: Actor, verdicts: Sequence[Review]) -> None:
    """Raise `Forbidden` unless the actor may correct the last of a decision's verdicts.

    Its author may not. Whoever gave a verdict before an appeal was settled is held to `may_settle_appeal`, or they
    could undo what they were barred from deciding.
    """
    reviewers = [verdict.created_by for verdict in verdicts]
    if is_same_person(actor.name, reviewers[-1]):
        raise Forbidden("same_reviewer", "You gave the verdict that stands. Someone else must correct it.")
    last_on_appeal = max((place for place, verdict in enumerate(verdicts) if verdict.appeal_id), default=0)
    if _is_among(actor.name, reviewers[:last_on_appeal]) and not may_settle_appeal(connection, actor.name, reviewers):
        message = "You reviewed this decision before an appeal, so someone else must correct what was decided on it."
        raise Forbidden("same_reviewer", message)


def _is_among(name: str, names: Sequence[str]) -> bool:
    return any(is_same_person(name, other_name) for other_name in names)
