"""Who counts as a second person. A person is a key's name."""

import sqlalchemy as sa

from creditgate.core.actors import COMMAND_PREFIX, Actor, is_same_person
from creditgate.core.errors import Forbidden
from creditgate.keys.service import makers_of
from creditgate_models.common.records import Notice


def is_one_person(name: str, other_name: str) -> bool:
    """Compare two actors' names. The user of a command is taken to be whoever holds a key of that user's name."""
    return is_same_person(name.removeprefix(COMMAND_PREFIX), other_name.removeprefix(COMMAND_PREFIX))


def check_approver(connection: sa.Connection, approver: Actor, proposer: Actor) -> None:
    """Raise Forbidden unless the approver holds a key, is another person, and does not owe that key to the proposer."""
    if is_one_person(approver.name, proposer.name):
        raise Forbidden("own_proposal", "You proposed this release, so another admin must approve it.")
    if approver.name.startswith(COMMAND_PREFIX):
        raise Forbidden("key_required", "An approver must show a key. Put your admin key in CREDITGATE_PERSONAL_KEY.")
    if _has_key_from(connection, approver, proposer.name):
        message = (
            f"The proposer, {proposer.name!r}, made your key, directly or through other keys, so it does not count as "
            "a second person. Approve with a key that somebody else made, or have another admin propose it."
        )
        raise Forbidden("key_from_proposer", message)


def doubts_about(connection: sa.Connection, approver: Actor, proposer: Actor) -> list[Notice]:
    """Warn where one person could have played both parts, in a way that two people also often do."""
    if proposer.name.startswith(COMMAND_PREFIX):
        message = "It was proposed by a command without a key, so only a user name tells proposer and approver apart."
        return [Notice(code="proposed_without_key", message=message)]
    if _has_key_from(connection, proposer, approver.name):
        message = "The approver made the proposer's key, directly or through other keys, and so may know its secret."
        return [Notice(code="approver_made_key", message=message)]
    if (maker := _common_maker(connection, approver, proposer)) is not None:
        message = (
            f"The admin {maker!r} made both the proposer's key and the approver's, directly or through other keys, "
            "and so may know both secrets."
        )
        return [Notice(code="keys_from_one_admin", message=message)]
    return []


def _common_maker(connection: sa.Connection, approver: Actor, proposer: Actor) -> str | None:
    """Name the holder of a stored key from whom both actors' keys descend, if there is one.

    CREDITGATE_ADMIN_KEY and a command without a key do not count, since every key descends from one of those. Only
    their names have a colon.
    """
    for name in makers_of(connection, proposer.key_id):
        if ":" not in name and _has_key_from(connection, approver, name):
            return name
    return None


def _has_key_from(connection: sa.Connection, holder: Actor, maker_name: str) -> bool:
    return any(is_one_person(name, maker_name) for name in makers_of(connection, holder.key_id))
