"""Putting releases live, rolling back, and reading the history of releases."""

from datetime import datetime

import sqlalchemy as sa

from creditgate.core.actors import Actor
from creditgate.core.errors import Conflict, NotFound
from creditgate.core.paging import Page, PageRequest, fields_of, from_row, read_page
from creditgate.core.store import Store
from creditgate.releases.changes import CHANGE_CODES, change_warnings
from creditgate.releases.findings import older_reasons_warnings, version_findings
from creditgate.releases.going_live import APPROVAL_CODES, Plan, go_live
from creditgate.releases.planning import plan_policy
from creditgate.releases.schemas import Policy, Release, ReleaseCheck, ReleaseRequest, RollbackRequest
from creditgate.releases.tables import releases
from creditgate.training import service as training
from creditgate.training.tables import models
from creditgate_models.common.records import Notice

# A rollback does not copy these. They name another release, compare with one, or tell how one was approved.
_WARNINGS_MADE_AFRESH = (*CHANGE_CODES, *APPROVAL_CODES, "older_reasons")


def create_release(store: Store, actor: Actor, name: str, request: ReleaseRequest) -> Release:
    """Put a version live with the policy that the request asks for. It raises what `plan_policy` and `go_live` do."""
    plan = plan_release(store, name, request)
    with store.write() as connection:
        return go_live(store, connection, actor, plan)


def plan_release(store: Store, name: str, request: ReleaseRequest) -> Plan:
    """Work out the release that a request asks for. It raises what `plan_policy` raises."""
    checked = check_release(store, name, request)
    return Plan(name, request.version, checked.policy, request.note, checked.warnings)


def check_release(store: Store, name: str, request: ReleaseRequest) -> ReleaseCheck:
    """Do all that `create_release` does, but store nothing. It raises what `plan_policy` raises."""
    policy, warnings = plan_policy(store, name, request)
    if policy.reason_method == "average":
        message = "reason_method asks for the older reasons, which can cite an applicant's best value. Leave it out."
        warnings.append(Notice(code="older_reasons", message=message))
    all_warnings = _with_standing_warnings(store, name, request.version, policy, warnings)
    return ReleaseCheck(version=request.version, policy=policy, warnings=all_warnings)


def roll_back(store: Store, actor: Actor, name: str, request: RollbackRequest) -> Release:
    """Repeat an earlier release exactly, as a new one. It raises what `plan_rollback` and `go_live` do."""
    plan = plan_rollback(store, name, request)
    with store.write() as connection:
        return go_live(store, connection, actor, plan)


def plan_rollback(store: Store, name: str, request: RollbackRequest) -> Plan:
    """Work out the release that repeats an earlier one. With exploration, it draws the same applications.

    Raises
    ------
    NotFound
        If the model is not live, or has no release with the given number.
    Conflict
        If no number is given, and there is no earlier release to return to.
    """
    number = request.release
    if number is None:
        number = _number_before_live(store, name)
    earlier = get_release(store, name, number)
    warnings = [warning for warning in earlier.warnings if warning.code not in _WARNINGS_MADE_AFRESH]
    warnings += older_reasons_warnings(earlier)
    secret = exploration_secret(store, earlier)
    repeated = _with_standing_warnings(store, name, earlier.version, earlier.policy, warnings, repeated_secret=secret)
    return Plan(name, earlier.version, earlier.policy, request.note, repeated, rollback_of=number)


def get_release(store: Store, name: str, number: int) -> Release:
    """Get a model's release by its number. Raises NotFound if there is none."""
    return _latest_release(store, name, releases.c.release == number, if_missing=f"has no release {number}")


def live_release(store: Store, name: str, moment: datetime | None = None) -> Release:
    """Get the release that is live, or that was live at a given moment. Raises NotFound if there is none."""
    if moment is None:
        return _latest_release(store, name, sa.true(), if_missing="is not live. Release a version first")
    return _latest_release(store, name, releases.c.created_at <= moment, if_missing="was not live at that time")


def list_releases(store: Store, name: str, page: PageRequest) -> Page[Release]:
    """List a model's releases, newest first. Raises NotFound if there is no such model."""
    model = training.get_model(store, name)
    query = fields_of(Release, releases).where(releases.c.model == model.name)
    return read_page(store, Release, query, releases.c.release, page)


def exploration_secret(store: Store, release: Release) -> bytes | None:
    """Read the key of a release's draw, or None if it does not explore. It is for deciding, and must not be shown.

    Raises
    ------
    NotFound
        If the release explores and its secret is gone, which only a change to the database by hand can cause.
    """
    if release.policy.exploration is None:
        return None
    secret = _stored_secret(store, release)
    if secret is None:
        message = f"Release {release.release} has lost the secret of its draw. Restore a backup, or release again."
        raise NotFound("exploration_secret_lost", message)
    return secret


def live_numbers(store: Store) -> dict[str, int]:
    """Get the number of the live release of every model that has one, by the model's name."""
    query = sa.select(models.c.name, models.c.live_release).where(models.c.live_release.is_not(None))
    with store.read() as connection:
        return {row.name: row.live_release for row in connection.execute(query)}


def _stored_secret(store: Store, release: Release) -> bytes | None:
    is_release = (releases.c.model == release.model) & (releases.c.release == release.release)
    with store.read() as connection:
        stored = connection.scalar(sa.select(releases.c.exploration_secret).where(is_release))
    return bytes.fromhex(stored) if stored else None


def _number_before_live(store: Store, name: str) -> int:
    """Find where a rollback goes by default. A second rollback goes further back, and does not undo the first."""
    live = original = live_release(store, name)
    while original.rollback_of is not None:
        original = get_release(store, name, original.rollback_of)
    if original.release == 1:
        message = "No release came before the live one."
        if live.rollback_of is not None:
            message = (
                f"The live release, {live.release}, already repeats release 1, and a rollback cannot go further back. "
                "To return to a later release, name it."
            )
        raise Conflict("nothing_to_roll_back", message)
    return original.release - 1


def _latest_release(store: Store, name: str, condition: sa.ColumnElement[bool], *, if_missing: str) -> Release:
    """Get a model's latest release that meets a condition. `if_missing` ends the error's sentence "The model ..."."""
    query = fields_of(Release, releases).where(releases.c.model == name, condition).order_by(releases.c.release.desc())
    with store.read() as connection:
        row = connection.execute(query.limit(1)).first()
    if row is None:
        model = training.get_model(store, name)  # An unknown model gets an error of its own.
        raise NotFound("release_not_found", f"The model {model.name!r} {if_missing}.")
    return from_row(Release, row)


def _with_standing_warnings(
    store: Store, name: str, version: int, policy: Policy, warnings: list[Notice], repeated_secret: bytes | None = None
) -> tuple[Notice, ...]:
    """Add the version's grave findings to a policy's warnings, and then how it differs from the live release."""
    findings = [notice for notice in _repeated_findings(store, name, version) if notice not in warnings]
    if training.get_model(store, name).live_version is None:
        return (*warnings, *findings)
    live = live_release(store, name)
    keeps_draw = repeated_secret is not None and repeated_secret == _stored_secret(store, live)
    return (*warnings, *findings, *change_warnings(store, live, version, policy, keeps_draw=keeps_draw))


def _repeated_findings(store: Store, name: str, version: int) -> list[Notice]:
    findings = version_findings(training.get_version(store, name, version), training.load_model(store, name, version))
    # Thresholds that were placed on in-sample PDs promise too much, so that finding is repeated too.
    return [finding.notice for finding in findings if finding.light == "red" or finding.notice.code == "not_held_out"]
