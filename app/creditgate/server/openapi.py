"""The OpenAPI document's own text, and what FastAPI leaves out: keys, errors, and the needs of client generators."""

import re
from typing import Any, get_args

from creditgate.core.actors import Role
from creditgate.core.problems import MEDIA_TYPE, Problem
from creditgate.server import access
from creditgate.server.class_names import keep_class_names_apart

_DOCSTRING_SECTION = re.compile(r"\n\n[\w ]+\n-{3,}\n")  # A numpydoc heading, with its underline.

DESCRIPTION = """\
Credit acceptance scoring: from a file of past loans to logged, explained decisions.

**To try it,** press *Authorize* and enter an admin key. Then run these examples as they stand:
upload a dataset, train, create a release, create a decision.

Probabilities are fractions. Errors are `application/problem+json`, with a stable `code`.
"""
"""The text at the top of the documentation."""

TAGS = [
    {"name": "Datasets", "description": "Upload past loans, and inspect them before training."},
    {"name": "Training", "description": "Fit a model, and check every number behind it."},
    {"name": "Releases", "description": "Choose thresholds and rules, try them, approve them, go live, roll back."},
    {"name": "Decisions", "description": "What a loan origination system calls."},
    {"name": "Reviews", "description": "The queue of flagged applications, and verdicts."},
    {"name": "Events", "description": "What has happened, as a feed to poll and as webhooks."},
    {"name": "Outcomes and monitoring", "description": "What became of the loans, drift, back-tests and challengers."},
    {"name": "Decision log", "description": "Search, export, replay, erasure and retention."},
    {
        "name": "Reports and exports",
        "description": "Validation reports; models as JSON, SQL and PMML; and importing one.",
    },
    {"name": "Acceptance study", "description": "Samples from a panel, feature rankings, and comparisons of models."},
    {"name": "Ratings", "description": "Scales without flip-over, monotone series, and migration matrices."},
    {"name": "Forecasts", "description": "Default and loss rates under prior shift, and how far to trust them."},
    {"name": "Low-default books", "description": "Bayesian PDs where defaults are too few to train on."},
    {"name": "Scoring a book", "description": "Score a stored dataset, without logging decisions."},
    {"name": "Jobs", "description": "Follow or cancel long work."},
    {"name": "Keys and audit", "description": "Who may do what, and who did."},
    {"name": "Health", "description": "For load balancers and monitoring."},
]
"""The groups of routes, in the order in which the documentation shows them."""


def complete(document: dict[str, Any]) -> None:
    """Add keys, roles and errors to the document that FastAPI wrote, and make it fit for client generators."""
    components = document["components"]
    components["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    components["schemas"]["Problem"] = Problem.model_json_schema(mode="serialization")
    for unused in ("HTTPValidationError", "ValidationError"):
        components["schemas"].pop(unused, None)
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            operation["responses"].pop("422", None)
            for response in operation["responses"].values():
                _offer_as_bytes(response)
            operation["responses"]["4XX"] = {
                "description": "Refused. `detail` says what to change.",
                "content": content,
            }
            operation["responses"]["503"] = {
                "description": "Try again after `Retry-After` seconds.",
                "content": content,
            }
            if not access.is_open(path, public_metrics=False):
                roles = [role for role in get_args(Role) if access.allows(role, method.upper(), path)]
                operation["security"] = [{"key": []}]
                operation["description"] = f"{operation.get('description', '')}\n\nRoles: {', '.join(roles)}.".strip()
    for schema in components["schemas"].values():
        _drop_python_sections(schema)
        _list_d_last(schema.get("properties", {}))
    keep_class_names_apart(document)


def _drop_python_sections(schema: dict[str, Any]) -> None:
    """Keep of a record's docstring what comes before its first section, since its examples are in Python."""
    if "description" in schema:
        schema["description"] = _DOCSTRING_SECTION.split(schema["description"])[0]


def _offer_as_bytes(response: dict[str, Any]) -> None:
    """Describe a file that comes in several formats as plain bytes first.

    A generated client reads every answer as the first media type that it knows, whatever format it asked for. It would
    decode Parquet as text, and SQL as JSON.
    """
    if len(formats := response.get("content", {})) > 1:
        response["description"] = "The file, with the media type of the format that was asked for."
        response["content"] = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}} | formats


def _list_d_last(properties: dict[str, Any]) -> None:
    """Move a field named `d`, such as a prior's, to the end.

    The parsers that openapi-python-client writes hold their input in a variable `d`, and each field in a variable of
    its name, so they can read no field after that one.
    """
    if "d" in properties:
        properties["d"] = properties.pop("d")
