"""The request for an inspection, and its result."""

from pydantic import ConfigDict

from creditgate.artefacts.schemas import Artefact, ArtefactRequest
from creditgate.training.schemas import VersionSettings
from creditgate_models.inspection.records import Inspection


class InspectionRequest(ArtefactRequest, VersionSettings):
    """The settings to inspect a dataset with. They are those of training, and only `target` is required."""

    model_config = ConfigDict(json_schema_extra={"examples": [{"target": "defaulted"}]})


class DatasetInspection(Inspection):
    """What training would find in a dataset, and how its file was read."""

    notes: tuple[str, ...]
    """How the file was read, and what was assumed."""


class StoredInspection(DatasetInspection, Artefact):
    """A stored inspection. To train, send its `settings` and its `dataset_id` to the training route."""

    dataset_id: str
    """The dataset that was inspected."""
