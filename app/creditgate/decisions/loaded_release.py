"""A release, held in memory so that one application becomes one decision with no I/O."""

from typing import Any, Self

from creditgate.core.store import Store
from creditgate.releases import service as releases
from creditgate.releases.schemas import Policy
from creditgate.training import service as training
from creditgate_models.policy.decision import Decider
from creditgate_models.scoring.model import Model


class LoadedRelease:
    """The library's `Decider` for one release, with answers in the form that the API and the log use.

    Parameters
    ----------
    policy : Policy
        The release's policy.
    model : Model
        Its version's model, as it was trained.
    reference : dict
        The model's name, version and release, which every answer repeats.
    secret : bytes, optional
        The key of the release's draw, if it explores.
    """

    def __init__(self, policy: Policy, model: Model, reference: dict[str, Any], secret: bytes | None = None) -> None:
        self.policy = policy
        self.reference = reference
        self._secret = secret
        self.decider = Decider(model, policy.as_decision_policy())
        self.scorer = self.decider.scorer
        self.parsed = self.decider.parsed

    @classmethod
    def load(cls, store: Store, name: str, number: int) -> Self:
        """Read a model's release from the store, by its number. Raises NotFound if there is none."""
        release = releases.get_release(store, name, number)
        model = training.load_model(store, name, release.version)
        reference = {"name": name, "version": release.version, "release": number}
        return cls(release.policy, model, reference, releases.exploration_secret(store, release))

    def decide(self, features: dict[str, Any], application_id: str | None = None) -> dict[str, Any]:
        """Decide on one application, and give the fields of a `Decision` that follow from its features and its id.

        Without an id, exploration makes no draw.
        """
        result = self.decider.decide(features, application_id=application_id, secret=self._secret)
        return {
            "pd": result.pd,
            "score": result.score,
            "grade": result.grade,
            "grade_pd": result.grade_pd,
            "decision": result.decision,
            "flagged": result.flagged,
            "rules": [rule._asdict() for rule in result.rules],
            "reasons": [reason._asdict() for reason in result.reasons],
            "warnings": [warning.model_dump() for warning in result.warnings],
            "base_points": result.base_points,
            "points": result.points,
            "derived": result.derived,
            "expected_loss": result.expected_loss,
            "risk_weight": result.risk_weight,
            "exploration_probability": result.exploration_probability,
            "model": self.reference,
        }
