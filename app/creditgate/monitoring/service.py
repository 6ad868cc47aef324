"""Starting the monitoring and challenge jobs, and reading a monitoring result."""

from creditgate.core.actors import Actor
from creditgate.core.errors import InputError, NotFound
from creditgate.core.store import Store
from creditgate.jobs import service as jobs
from creditgate.jobs.schemas import Job
from creditgate.monitoring.schemas import ChallengeRequest, Monitoring, MonitoringRequest
from creditgate.releases import service as releases
from creditgate.releases.planning import plan_policy
from creditgate.releases.schemas import Threshold
from creditgate.training import service as training
from creditgate_models.policy.thresholds import ThresholdRule


def request_monitoring(store: Store, actor: Actor, name: str, request: MonitoringRequest) -> Job:
    """Queue a job that monitors a period of a model's decisions.

    Raises
    ------
    NotFound
        If there is no such model or version, or if no version is given and the model is not live.
    """
    version = request.version or releases.live_release(store, name).version
    training.load_model(store, name, version)  # So that a mistake is refused now, and not in the job.
    return jobs.submit(store, actor, "monitoring", name, {"model": name, **request.model_dump(mode="json")})


def get_monitoring(store: Store, name: str, job_id: str) -> Monitoring:
    """Get a monitoring job's result. Raises NotFound unless the job is this model's, and has succeeded."""
    job = jobs.get_job(store, job_id)
    if job.kind != "monitoring" or job.result is None or job.request["model"] != name:
        raise NotFound("monitoring_not_found", "Use the id of this model's monitoring job, once it has succeeded.")
    return Monitoring.model_validate(job.result)


def request_challenge(store: Store, actor: Actor, name: str, request: ChallengeRequest) -> Job:
    """Queue a job that tries a challenger on the applications that the model `name` has logged.

    A threshold that the request leaves out takes its rule from the live release. One that is given as None does not.
    The same goes for the rules and the economics, and for the inputs that were declared for them.

    Raises
    ------
    NotFound
        If the model is not live, or the challenger does not exist.
    InputError
        If the request could not be released.
    """
    live_policy = releases.live_release(store, name).policy
    challenger_name = request.model or name
    filled_in: dict[str, object] = {"model": challenger_name}
    if "review_threshold" not in request.model_fields_set:
        filled_in["review_threshold"] = _rule_of(live_policy.review_threshold)
    if "decline_threshold" not in request.model_fields_set:
        filled_in["decline_threshold"] = _rule_of(live_policy.decline_threshold)
    inherited = [setting for setting in ("rules", "economics") if setting not in request.model_fields_set]
    filled_in |= {setting: getattr(live_policy, setting) for setting in inherited}
    request = request.model_copy(update=filled_in)
    if "inputs" not in request.model_fields_set and request.expression_texts:
        request = request.model_copy(update={"inputs": live_policy.declared_inputs})
        inherited.append("inputs")
    try:
        plan_policy(store, challenger_name, request)  # So that a mistake is refused now, and not in the job.
    except InputError as error:
        setting = str(error.field).partition(".")[0]
        if setting not in inherited or not getattr(request, setting):
            raise
        message = f"{error.message} This is in the live release's {setting}, which a challenge takes if it has none."
        raise InputError(error.code, message, error.field) from None
    return jobs.submit(store, actor, "challenge", name, {"champion": name, **request.model_dump(mode="json")})


def _rule_of(threshold: Threshold | None) -> ThresholdRule | None:
    if threshold is None:
        return None
    return ThresholdRule(rule=threshold.rule, value=threshold.value)
