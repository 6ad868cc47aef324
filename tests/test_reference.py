"""Everything public is documented in full, so that the generated reference has no gaps."""

import inspect
import pkgutil
import re
import typing

import griffe
import pytest

import creditgate
import creditgate_models
from docs.generate import commands, library
from tests.test_manual import ROOT

PUBLIC = library.public_objects()
each_public_object = pytest.mark.parametrize("item", PUBLIC, ids=lambda item: item.__name__)


def sections(item):
    """The sections of an object's own numpydoc docstring, by kind."""
    docstring = griffe.Docstring(inspect.cleandoc(item.__doc__ or ""))
    return {section.kind.value: section.value for section in docstring.parse("numpy", warnings=False)}


def gaps(function):
    """What a function's docstring lacks."""
    found = sections(function)
    signature = inspect.signature(function)
    described = {entry.name.lstrip("*") for entry in found.get("parameters", []) if entry.description}
    if "text" not in found:
        yield "a summary"
    yield from (f"the parameter {name}" for name in signature.parameters if name not in {*described, "self"})
    if signature.return_annotation not in (None, signature.empty) and "returns" not in found:
        yield "Returns"


def test_gaps_are_noticed():
    def half_documented(loans: int, rate: float) -> float:
        """Count the defaults.

        Parameters
        ----------
        loans : int
            How many there are.
        """

    assert list(gaps(half_documented)) == ["the parameter rate", "Returns"]


def test_nested_results_count_as_public():
    assert {"Trained", "TrainingReport", "FeatureTable", "Bin", "mortgage_book"} <= {item.__name__ for item in PUBLIC}


@each_public_object
def test_a_public_name_has_an_example(item):
    assert ">>>" in str(sections(item).get("examples"))  # pytest runs each of them.


@each_public_object
def test_a_public_name_describes_its_arguments_and_results(item):
    if inspect.isfunction(item):
        assert list(gaps(item)) == []
    else:
        assert [f"{name}: {gap}" for name, method in library.public_methods(item) for gap in gaps(method)] == []


@pytest.fixture(scope="module")
def source():
    return griffe.load("creditgate_models", search_paths=[ROOT / "models"])


@pytest.mark.parametrize("kind", list(filter(inspect.isclass, PUBLIC)), ids=lambda kind: kind.__name__)
def test_a_public_class_describes_its_fields_and_what_it_is_made_from(kind, source):
    definition = source.modules_collection[f"{kind.__module__}.{kind.__name__}"]
    found = sections(kind)
    described = {entry.name for entry in [*found.get("parameters", []), *found.get("attributes", [])]}
    fields = {name: member for name, member in definition.all_members.items() if member.is_attribute}
    described |= {name for name, field in fields.items() if field.docstring}
    wanted = {name for name in fields if not name.startswith("_")} - {"model_config", "older_names", "kind", "args"}
    assert wanted - described == set()


def test_every_command_and_option_has_help():
    for words, command in commands.commands():
        assert command.help, words
        shown = [parameter for parameter in command.params if not parameter.hidden]
        assert [parameter.name for parameter in shown if not parameter.help] == [], words


def test_the_command_page_has_every_spelling_of_every_option():
    sections_by_command = dict(re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", commands.page(), re.MULTILINE))
    for words, command in commands.commands():
        flags = [flag for parameter in command.params for flag in parameter.opts if flag.startswith("-")]
        assert [flag for flag in flags if flag not in sections_by_command[words]] == [], words


def test_the_help_and_the_manual_name_every_threshold_rule():
    rules = typing.get_args(creditgate_models.ThresholdRule.model_fields["rule"].annotation)
    release_help = dict(commands.commands())["creditgate release"].help
    page = (ROOT / "docs" / "thresholds.md").read_text()
    assert "max_f1" in rules
    assert [rule for rule in rules if rule not in release_help or f"| `{rule}` |" not in page] == []


def test_few_public_modules_lie_loose():
    modules = pkgutil.iter_modules(creditgate_models.__path__)
    loose = [module.name for module in modules if not module.ispkg and not module.name.startswith("_")]
    assert loose == ["metrics", "synthetic"]


def packages(root):
    inside = pkgutil.walk_packages(root.__path__, f"{root.__name__}.")
    return [root.__name__, *(module.name for module in inside if module.ispkg)]


@pytest.mark.parametrize("path", [*packages(creditgate_models), *packages(creditgate)])
def test_a_package_lists_its_modules(path):
    package = pkgutil.resolve_name(path)
    names = [module.name for module in pkgutil.iter_modules(package.__path__) if not module.name.startswith("_")]
    in_backticks = re.findall(r"`(\w+)", package.__doc__)
    on_own_line = re.findall(r"^(\w+)$", package.__doc__, re.MULTILINE)
    assert set(names) - {*in_backticks, *on_own_line} == set()
