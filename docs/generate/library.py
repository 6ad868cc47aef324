"""The library's reference: a page for each subject, with every public name."""

import dataclasses
import inspect
import typing
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from typing import Any

from pydantic import BaseModel

import creditgate_models
from creditgate_models import synthetic

LIBRARY = creditgate_models.__name__

SUBJECTS = {
    "inspection": "Inspecting loans",
    "training": "Training",
    "fitting": "Fitting",
    "estimators": "scikit-learn estimators",
    "scoring": "Models and scoring",
    "adjustment": "Hand adjustment",
    "policy": "Thresholds and decisions",
    "explanation": "What would change a decision",
    "expressions": "Expressions",
    "metrics": "Metrics",
    "study": "Panels and comparisons",
    "ratings": "Ratings",
    "forecast": "Forecasts",
    "bayes": "Low-default books",
    "monitoring": "Monitoring",
    "exchange": "Exports and imports",
    "synthetic": "Synthetic data",
    "common": "Errors and notices",
}
"""The title of each page, by the package that it describes, in the order of the menu."""


def listed_names() -> list[Any]:
    """Give the functions and classes that users import by name."""
    listed = [getattr(creditgate_models, name) for name in creditgate_models.__all__]
    return listed + [function for _, function in _own_functions(synthetic)]


def public_methods(kind: type) -> list[tuple[str, Any]]:
    """Give a class's public methods by name, without those that it has from another library."""
    methods = inspect.getmembers(kind, inspect.isroutine)
    return [(name, method) for name, method in methods if not name.startswith("_") and _is_ours(method)]


def public_objects() -> list[Any]:
    """Give the listed names, and every class that is reached through their arguments, results and fields."""
    found = listed_names()
    for owner in found:  # The list grows while it is read, until no class is new.
        for annotation in _annotations(owner):
            for kind in _classes_in(annotation):
                if kind not in found and _subject(kind) in SUBJECTS:
                    found.append(kind)
    return found


def pages() -> dict[str, tuple[str, str]]:
    """Write the pages, and give each one's title and Markdown by its path."""
    by_subject = defaultdict(list)
    for item in public_objects():
        by_subject[_subject(item)].append(item)
    if unplaced := by_subject.keys() - SUBJECTS.keys():
        raise ValueError(f"These packages have public names, and need a page in SUBJECTS: {sorted(unplaced)}")
    return {
        f"reference/{subject}.md": (title, _page(subject, title, by_subject[subject]))
        for subject, title in SUBJECTS.items()
    }


def _page(subject: str, title: str, items: list[Any]) -> str:
    listed = listed_names()
    importable = sorted(
        (item for item in items if item in listed), key=lambda item: (inspect.isclass(item), item.__name__)
    )
    nested = [item for item in items if item not in listed]
    summary = inspect.getdoc(import_module(f"{LIBRARY}.{subject}")) or ""
    home = synthetic.__name__ if subject == "synthetic" else LIBRARY
    lines = [f"# {title}", "", summary.split("\n\n")[0], "", f"Import these from `{home}`:", ""]
    lines += [f"- {_link(item)}: {_first_line(item)}" for item in importable]
    if nested:
        lines += ["", f"Their arguments and results hold these: {', '.join(map(_link, nested))}."]
    for item in [*importable, *nested]:
        lines += ["", f"::: {_path(item)}"]
    return "\n".join(lines) + "\n"


def _annotations(owner: Any) -> Iterator[Any]:
    """The types of a function's arguments and result, or of a class's fields, properties and methods."""
    if not inspect.isclass(owner):
        yield from typing.get_type_hints(owner).values()
        return
    if issubclass(owner, BaseModel):
        yield from (field.annotation for field in owner.model_fields.values())
    elif dataclasses.is_dataclass(owner) or issubclass(owner, tuple):
        yield from typing.get_type_hints(owner).values()
    for _, method in public_methods(owner):
        yield from _annotations(method)


def _classes_in(annotation: Any) -> Iterator[type]:
    if inspect.isclass(annotation) and _is_ours(annotation):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _classes_in(argument)


def _own_functions(module: Any) -> list[tuple[str, Any]]:
    functions = inspect.getmembers(module, inspect.isfunction)
    return [(name, item) for name, item in functions if item.__module__ == module.__name__ and not name.startswith("_")]


def _is_ours(item: Any) -> bool:
    return str(getattr(item, "__module__", "")).startswith(LIBRARY)


def _subject(item: Any) -> str:
    return str(item.__module__.split(".")[1])


def _path(item: Any) -> str:
    return f"{item.__module__}.{item.__name__}"


def _link(item: Any) -> str:
    return f"[`{item.__name__}`][{_path(item)}]"


def _first_line(item: Any) -> str:
    return " ".join((inspect.getdoc(item) or "").split("\n\n")[0].split())
