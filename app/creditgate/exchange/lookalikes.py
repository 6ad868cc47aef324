"""The warnings that an imported model takes over from a stored version with the same tables.

A JSON export does not say where it came from. But a table that equals a stored one to the last digit came from there,
and what was wrong with it then still is.
"""

import sqlalchemy as sa

from creditgate.core.store import Store
from creditgate.training import service as training
from creditgate.training.declined_text import ASSUMED_OUTCOMES
from creditgate.training.tables import versions
from creditgate_models.adjustment.changes import unchanged_features
from creditgate_models.adjustment.inherited_warnings import inherited_warnings
from creditgate_models.common.records import Notice
from creditgate_models.scoring.model import Model

_VERSIONS_SEARCHED = 100  # Each is read whole. Those of the model that is imported to come first.


def lookalike_warnings(store: Store, name: str, model: Model, found: tuple[Notice, ...]) -> list[Notice]:
    """Find the recent version that shares most tables with a model, and give its warnings about the model's features.

    A warning that those tables rest on assumed outcomes is given too. Those that the model's own
    checks have `found` are not repeated.
    """
    query = (
        sa.select(versions.c.model, versions.c.version)
        .where(versions.c.kind == model.kind)
        .order_by((versions.c.model == name).desc(), versions.c.created_at.desc())
        .limit(_VERSIONS_SEARCHED)
    )
    with store.read() as connection:
        candidates = connection.execute(query).all()
    most_shared = 0
    closest = None
    for candidate in candidates:
        stored_model = training.load_model(store, candidate.model, candidate.version)
        shared_count = len(unchanged_features(stored_model, model))
        if shared_count > most_shared:
            most_shared = shared_count
            closest = (candidate, stored_model)
        if most_shared == len(model.features):
            break
    if closest is None:
        return []
    candidate, stored_model = closest
    warnings = training.get_version(store, candidate.model, candidate.version).warnings
    names = {feature.name for feature in model.features}
    inherited = inherited_warnings(stored_model, warnings, model, found)
    return [notice for notice in inherited if notice.feature in names or notice.code == ASSUMED_OUTCOMES]
