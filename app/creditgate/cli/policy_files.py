"""Reading a policy file, which holds a request for a release, and pointing to the line that an error is about."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer
from pydantic import ValidationError

from creditgate.cli.yaml_reader import MAX_BYTES, Node, read_yaml
from creditgate.core.errors import InputError, RequestError

PolicyPath = Annotated[
    Path | None,
    typer.Option(
        "--policy",
        exists=True,
        dir_okay=False,
        help="A policy file in YAML or JSON, with any fields of a release. Flags override it. "
        "By default, none is read.",
    ),
]
"""`--policy`."""


@dataclass(frozen=True)
class PolicyFile:
    """What a policy file holds. It is checked when it is made a `ReleaseRequest`, and planned."""

    name: str
    """The file's name, for messages."""
    root: Node
    """Its values, with their lines."""

    @property
    def fields(self) -> dict[str, Any]:
        """The request that it holds, as a new dictionary."""
        return dict(self.root.value)

    @contextmanager
    def naming_lines(self, request: Mapping[str, object]) -> Iterator[None]:
        """Put the file's name and the line before each error that is about one of its fields.

        `request` is the file's `fields` with any flags laid over them. The file is not blamed for what a flag set.
        """
        try:
            yield
        except ValidationError as error:
            from creditgate.core import problems  # Deferred: most commands need no web framework.

            failure = problems.invalid(error.errors())
            line = self._line_of(failure.field, request)
            if line is None:
                raise
            message = f"{self.name}, line {line}: {failure.detail}"
            fault = error.errors()[0]
            if fault["type"] == "string_type" and isinstance(fault["input"], int | float):
                message += " Put it in quotation marks."
            raise InputError(failure.code, message) from None
        except (InputError, RequestError) as error:
            line = self._line_of(error.field, request)
            if line is None:
                raise
            raise InputError(error.code, f"{self.name}, line {line}: {error.message}") from None

    def _line_of(self, field: str | None, request: Mapping[str, object]) -> int | None:
        """Find the line of a field such as `rules.2.when`, or else of the nearest one that should hold it."""
        steps = (field or "").split(".")
        node = self.root.children.get(steps[0])
        if node is None or request.get(steps[0]) != node.value:
            return None
        for step in steps[1:]:
            if step not in node.children:
                break
            node = node.children[step]
        return node.line


def read_policy_file(path: Path | None) -> PolicyFile:
    """Read a policy file in YAML 1.2 or JSON. Without a path, the policy is empty.

    Raises
    ------
    InputError
        If the file cannot be read as one mapping. The message names the file, and the line if one is at fault.
    """
    if path is None:
        return PolicyFile(name="", root=Node({}, line=1))
    with path.open("rb") as file:
        root = read_yaml(file.read(MAX_BYTES + 1), path.name)
    if not isinstance(root.value, dict):
        raise InputError("invalid_file", f"{path.name} must hold the fields of a release, such as 'version: 1'.")
    return PolicyFile(path.name, root)
