"""Keeps apart the names of the classes that client generators make from the OpenAPI document.

A generator names a component's class by its title. An enumeration or object that is written in place gets the name of
its owner followed by its own, so `Threshold.rule` becomes `ThresholdRule`. If another class has that name, the
generator drops one of the two, with every schema and answer that uses it.
"""

import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

Schema = dict[str, Any]


def keep_class_names_apart(document: dict[str, Any]) -> None:
    """Change the titles that would give two classes one name. Components keep their keys, and schemas their meaning."""
    components: dict[str, Schema] = document["components"]["schemas"]
    uses = Counter(_class_name(schema.get("title", key)) for key, schema in components.items())
    for key, schema in components.items():
        if uses[_class_name(schema.get("title", key))] > 1:  # Models of one name, or the input and output of one model.
            schema["title"] = key
    classes = {_class_name(schema.get("title", key)): schema for key, schema in components.items()}
    taken = set(classes)
    for owner, schema in classes.items():
        for name, member in _members(schema):
            _claim_names(member, owner, name, taken)
    for operations in document["paths"].values():
        for operation in operations.values():
            for parameter in operation.get("parameters", []):
                _claim_names(parameter["schema"], operation["operationId"], parameter["name"], taken)


def _claim_names(schema: Schema, owner: str, name: str, taken: set[str]) -> None:
    """Add to `taken` the name of each class that is written in place in a schema, under a new title if it is there."""
    if "enum" in schema or schema.get("type") == "object":
        while (class_name := _class_name(owner, schema.get("title", name))) in taken:
            schema["title"] = f"{schema.get('title', name)} Value"
        taken.add(class_name)
        for member_name, member in _members(schema):
            _claim_names(member, class_name, member_name, taken)
    for part_name, part in _parts(schema, name):
        _claim_names(part, owner, part_name, taken)


def _members(schema: Schema) -> Iterator[tuple[str, Schema]]:
    """The schemas of an object's values, by name."""
    yield from schema.get("properties", {}).items()
    if isinstance(others := schema.get("additionalProperties"), dict):
        yield "additional property", others


def _parts(schema: Schema, name: str) -> Iterator[tuple[str, Schema]]:
    """The alternatives of a union and the items of an array, by the names that a generator gives them."""
    for at, alternative in enumerate([*schema.get("anyOf", []), *schema.get("oneOf", [])]):
        yield f"{name} type {at}", alternative
    if len(positions := schema.get("prefixItems", [])) > 1:
        yield f"{name} item", {"anyOf": positions}
    elif items := schema.get("items", next(iter(positions), None)):
        yield f"{name} item", items


def _class_name(*words: str) -> str:
    """A name without its case and punctuation, which generators treat each in their own way."""
    return re.sub(r"[\W_]", "", "".join(words)).lower()
