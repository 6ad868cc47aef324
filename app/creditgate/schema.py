"""Every table of the store, for Alembic to compare with the migrations.

Importing a module adds its tables to `metadata`. Any new module with tables must be imported here.
"""

from creditgate.artefacts import tables as artefacts
from creditgate.audit import tables as audit
from creditgate.core import blobs
from creditgate.core.store import metadata
from creditgate.datasets import tables as datasets
from creditgate.decisions import tables as decisions
from creditgate.events import tables as events
from creditgate.inspections import tables as inspections
from creditgate.jobs import tables as jobs
from creditgate.keys import tables as keys
from creditgate.monitoring import extract_tables as extracts
from creditgate.monitoring import summary_tables as summaries
from creditgate.outcomes import tables as outcomes
from creditgate.records import tables as records
from creditgate.releases import tables as releases
from creditgate.reviews import queue_tables as queue
from creditgate.schedules import tables as schedules
from creditgate.scorings import tables as scorings
from creditgate.training import tables as training
from creditgate.webhooks import tables as webhooks

__all__ = [
    "artefacts",
    "audit",
    "blobs",
    "datasets",
    "decisions",
    "events",
    "extracts",
    "inspections",
    "jobs",
    "keys",
    "metadata",
    "outcomes",
    "queue",
    "records",
    "releases",
    "schedules",
    "scorings",
    "summaries",
    "training",
    "webhooks",
]
