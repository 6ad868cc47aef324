"""The elements that a PMML document is built from."""

import re
from collections.abc import Iterable, Sequence
from xml.etree.ElementTree import Element

from creditgate_models.scoring.features import Feature

# The characters that XML cannot hold, even when they are escaped.
_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

NUMBER = {"optype": "continuous", "dataType": "double"}
"""The attributes of a field that holds a number."""
TEXT = {"optype": "categorical", "dataType": "string"}
"""The attributes of a field that holds text."""
INTEGER = {"optype": "categorical", "dataType": "integer"}
"""The attributes of a field that holds the number of a bin, a feature or a code."""


def node(tag: str, /, *children: Element, **attributes: object) -> Element:
    """Make an element that holds other elements, or nothing.

    Parameters
    ----------
    tag : str
        The element's name.
    *children : Element
        What it holds, in order.
    **attributes : object
        Its attributes, in order. Each is written as text, less the characters that XML cannot hold.

    Returns
    -------
    Element
        The new element.
    """
    element = Element(tag, {name: _as_xml_text(value) for name, value in attributes.items()})
    element.extend(children)
    return element


def leaf(tag: str, text: object, /, **attributes: object) -> Element:
    """Make an element that holds text.

    Parameters
    ----------
    tag : str
        The element's name.
    text : object
        What it holds. It is written as text, less the characters that XML cannot hold.
    **attributes : object
        Its attributes, as for `node`.

    Returns
    -------
    Element
        The new element.
    """
    element = node(tag, **attributes)
    element.text = _as_xml_text(text)
    return element


def apply(function: str, *arguments: Element) -> Element:
    """Write a call of one of PMML's built-in functions.

    Parameters
    ----------
    function : str
        Its name in PMML, such as `+`, `min` or `if`.
    *arguments : Element
        The expressions that it is called with.

    Returns
    -------
    Element
        An Apply element.
    """
    return node("Apply", *arguments, function=function)


def constant(number: float) -> Element:
    """Write a number so that it is read back exactly.

    Parameters
    ----------
    number : float
        Any finite number.

    Returns
    -------
    Element
        A Constant element of the type double.
    """
    return leaf("Constant", repr(float(number)), dataType="double")


def integer(number: int) -> Element:
    """Write a whole number.

    Parameters
    ----------
    number : int
        The number of a bin, a feature or a code.

    Returns
    -------
    Element
        A Constant element of the type integer.
    """
    return leaf("Constant", number, dataType="integer")


def summed(terms: Sequence[Element]) -> Element:
    """Write a sum that is added up from left to right, so that it rounds as the scorer's does.

    Parameters
    ----------
    terms : sequence of Element
        The expressions to add. There may be none.

    Returns
    -------
    Element
        An expression.
    """
    if not terms:
        return constant(0)
    total = terms[0]
    for term in terms[1:]:
        total = apply("+", total, term)
    return total


def look_up(fields: list[str], rows: Iterable[Sequence[object]], data_type: str) -> Element:
    """Write a look-up in a table. With no match, it is missing.

    Parameters
    ----------
    fields : list of str
        The fields whose values are looked up.
    rows : iterable of sequences
        Each holds a value for each field, and then the result.
    data_type : str
        The type of the results in PMML, such as `double`.

    Returns
    -------
    Element
        A MapValues element.
    """
    key_columns = [f"key{number}" for number in range(1, len(fields) + 1)]
    field_columns = [
        node("FieldColumnPair", field=field, column=column) for field, column in zip(fields, key_columns, strict=True)
    ]
    columns = [*key_columns, "value"]
    table = node("InlineTable")
    for row in rows:
        cells = [leaf(column, value) for column, value in zip(columns, row, strict=True)]
        table.append(node("row", *cells))
    return node("MapValues", *field_columns, table, outputColumn="value", dataType=data_type)


def derived(name: str, expression: Element, field_type: dict[str, str]) -> Element:
    """Write a field that is worked out from others.

    Parameters
    ----------
    name : str
        The field's name.
    expression : Element
        Its value.
    field_type : dict
        `NUMBER`, `TEXT` or `INTEGER`.

    Returns
    -------
    Element
        A DerivedField element.
    """
    return node("DerivedField", expression, name=name, **field_type)


def reference(field: str) -> Element:
    """Write an expression for the value of a field.

    Parameters
    ----------
    field : str
        The name of an input, a derived field or an earlier output.

    Returns
    -------
    Element
        A FieldRef element.
    """
    return node("FieldRef", field=field)


def lowered_field(feature: Feature) -> str:
    """Name the derived field that holds a feature's category, trimmed and in lower case.

    Parameters
    ----------
    feature : CategoricalFeature
        The feature whose value it is derived from.

    Returns
    -------
    str
        The field's name.
    """
    return f"{feature.name} (lower case)"


def bin_field(name: str) -> str:
    """Name the derived field that holds the number of a feature's bin.

    Parameters
    ----------
    name : str
        The feature's name.

    Returns
    -------
    str
        The field's name.
    """
    return f"{name} (bin)"


def _as_xml_text(value: object) -> str:
    return _NOT_XML.sub("", str(value))
