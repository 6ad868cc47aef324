"""The trial job."""

from typing import Any

from creditgate.core.actors import Actor
from creditgate.core.store import Store
from creditgate.datasets import service as datasets
from creditgate.jobs.lease import Lease
from creditgate.monitoring.changes import ChangesFile
from creditgate.releases import service as releases
from creditgate.releases.planning import plan_policy
from creditgate.releases.schemas import Policy
from creditgate.training import service as training
from creditgate.training.schemas import Version
from creditgate.trials.dataset_rows import try_on_dataset
from creditgate.trials.logged_rows import try_on_log
from creditgate.trials.schemas import Trial, TrialRequest
from creditgate_models.common.records import Notice
from creditgate_models.monitoring.trials.trial import TrialRun
from creditgate_models.monitoring.trials.tried_policy import TriedPolicy
from creditgate_models.policy.exploration_cost import COST_UNCERTAIN


def run_trial(lease: Lease, actor: Actor, job: dict[str, Any]) -> None:
    """Run a trial. Publish a `Trial` as the result, and the verdicts that would change as a file.

    `job` holds the fields of a `TrialRequest`, with its columns settled. It also has the `model`'s name, the number of
    the `live_release` to compare with, or None, and any `warnings` that the result is to get. If it has a planned
    `policy`, that is tried in place of the request's.

    Raises
    ------
    InputError
        If no application can be decided by both policies, or the target's values are not outcomes.
    """
    store = lease.store
    name = job.pop("model")
    live_number = job.pop("live_release")
    warnings = [Notice.model_validate(warning) for warning in job.pop("warnings")]
    planned = job.pop("policy", None)
    request = TrialRequest.model_validate(job)
    if planned is None:
        policy, policy_warnings = plan_policy(store, name, request)
    else:
        policy, policy_warnings = Policy.model_validate(planned), []
    # The trial measures that cost on its own applications, so doubts about the held-out loans do not apply.
    policy_warnings = [warning for warning in policy_warnings if warning.code != COST_UNCERTAIN]
    proposed = TriedPolicy(training.load_model(store, name, request.version), policy.as_decision_policy())
    version_numbers = {request.version}
    live = None
    if live_number is not None:
        release = releases.get_release(store, name, live_number)
        live = TriedPolicy(training.load_model(store, name, release.version), release.policy.as_decision_policy())
        version_numbers.add(release.version)
    for number in sorted(version_numbers):
        warnings += _in_sample_warnings(store, training.get_version(store, name, number), request)

    run = TrialRun(proposed, live, counts=bool(request.weights_are_counts))
    parts = try_on_log(lease, run, name, request) if request.dataset_id is None else try_on_dataset(lease, run, request)
    with ChangesFile() as changes:
        for part in parts:
            changes.add(part)
        figures = run.result()
        trial = Trial(
            **dict(figures) | {"warnings": (*warnings, *figures.warnings, *policy_warnings)},
            model=name,
            version=request.version,
            policy=policy,
            live_release=live_number,
            dataset_id=request.dataset_id,
            file=None,
            report=f"/v1/admin/models/{name}/trials/{lease.job_id}/report",
        )
        fields = trial.model_dump(mode="json")
        if live is None:
            with lease.publish() as (_, result):
                result.update(fields)
        else:
            with changes.publish(lease) as result:
                result.update(fields, file=result["file"])


def _in_sample_warnings(store: Store, version: Version, request: TrialRequest) -> list[Notice]:
    """Warn if a version has seen the applications that it is tried on."""
    if version.dataset_id is None:
        return []
    verb = "was measured, and perhaps built," if version.settings is None else "was trained"
    if request.dataset_id is not None:
        if not datasets.may_overlap(store, version.dataset_id, request.dataset_id):
            return []
        message = (
            f"Version {version.version} {verb} on these loans, or on some from the same table. So the trial is "
            "in-sample, and flatters its default rates, loss and profit. Try it on later loans too."
        )
        return [Notice(code="in_sample", message=message)]
    lineage = datasets.lineage(store, version.dataset_id)
    if not any(dataset.source.get("decisions_of") == version.model for dataset in lineage):
        return []
    message = (
        f"Version {version.version} {verb} on logged applications. For any of those, the trial is in-sample, and "
        "flatters it. Give since, to try only later ones."
    )
    return [Notice(code="in_sample", message=message)]
