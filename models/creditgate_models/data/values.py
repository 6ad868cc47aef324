"""What one value means, whether it came from a file, a data frame or JSON.

Training and serving both read values through these functions, so a value cannot change bin
on its way from one to the other.
"""

import datetime
import math
import re
import unicodedata
from collections.abc import Iterable
from decimal import Decimal

import numpy as np

from creditgate_models.common.narrow_floats import widen_number
from creditgate_models.data.numerals import read_numeral

MISSING_WORDS = frozenset({"", ".", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n"})
"""How R, SAS, Excel, pandas and SQL clients write a missing value, in lower case."""

MISSING_AMONG_FIGURES = frozenset({"None", "NaT", "?"})
"""Missing among numbers or dates, as spelt. Among words, these can be real categories."""

INFINITY_SPELLINGS = {"inf": ("inf", "+inf", "infinity", "+infinity"), "-inf": ("-inf", "-infinity")}
"""How Python, R, Java and databases write each infinity, in lower case."""

PLAIN_TYPES = frozenset({str, int, float, bool, type(None)})
"""The types of the single values that JSON has."""

SECONDS_PER_DAY = 86_400
"""A duration is read as a number of days."""

_NOT_A_NUMBER = "not a finite number"

_TRUTH_VALUES = {"true": 1.0, "false": 0.0}

# A number with no grouping, currency or percent sign, which `float` reads as it stands.
_PLAIN_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")

# A number with a decimal point that is no code: it has no leading zero, and a float holds its whole part exactly.
_PLAIN_DECIMAL = re.compile(r"-?(0|[1-9][0-9]{0,14})\.[0-9]+")

# Just below the largest float64. Beyond it lie infinity, and integers that `float` cannot convert.
_LARGEST_NUMBER = 1.797e308

# From here on, Python writes a float with an exponent.
_SMALLEST_WITH_EXPONENT = 1e16


def fold(text: str) -> str:
    """Remove the differences in text that nobody means: case, stray spaces and Unicode form.

    Parameters
    ----------
    text : str
        Any text.

    Returns
    -------
    str
        The text in lower case and in Unicode's form NFKC, with one space between words and none around them.

    Examples
    --------
    >>> fold("  Self   Employed ")
    'self employed'
    """
    words = unicodedata.normalize("NFKC", text).split()
    return " ".join(words).casefold()


def format_number(number: float) -> str:
    """Write the shortest text that reads back as exactly this number.

    Parameters
    ----------
    number : float
        Any float.

    Returns
    -------
    str
        The number, without a decimal point if it is whole.

    Examples
    --------
    >>> format_number(35000.0), format_number(0.1249)
    ('35000', '0.1249')
    """
    if number.is_integer() and abs(number) < _SMALLEST_WITH_EXPONENT:
        return str(int(number))
    return repr(number)


def plain_value(value: object) -> object:
    """Convert a value of numpy or pandas, a decimal or a duration to what JSON would bring.

    Parameters
    ----------
    value : object
        One value.

    Returns
    -------
    object
        Python's own value. A duration is a number of days, and the libraries' markers of a missing value are None.
        A value of any other type is returned as it is.

    Examples
    --------
    >>> [plain_value(value) for value in (np.float32(0.7), np.int8(3), Decimal("0.1"), np.timedelta64(36, "h"))]
    [0.7, 3, 0.1, 1.5]
    """
    if type(value).__name__ in ("NAType", "NaTType", "MaskedConstant"):
        return None
    if isinstance(value, np.float32 | np.float16):
        return widen_number(value)
    if isinstance(value, np.floating | Decimal):
        return float(value)
    # In a unit finer than microseconds, `item` would give an integer.
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[us]")
    elif isinstance(value, np.timedelta64):
        value = value.astype("timedelta64[us]")
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, datetime.timedelta):
        return value.total_seconds() / SECONDS_PER_DAY
    return value


def as_number(value: object, *, truth: bool = True) -> float | None:
    """Read a value of a numeric feature.

    Text is read as in a file, except that "NaN", which marks a failed calculation, is refused.

    Parameters
    ----------
    value : object
        One value.
    truth : bool, default True
        Whether to read true and false as 1 and 0. Otherwise they are refused.

    Returns
    -------
    float or None
        The number, or None if the value is missing.

    Raises
    ------
    ValueError
        If the value is neither missing nor a finite number.

    Examples
    --------
    >>> as_number(" 1.50 "), as_number("$1,200.50"), as_number(True), as_number(""), as_number("#N/A")
    (1.5, 1200.5, 1.0, None, None)
    """
    if type(value) not in PLAIN_TYPES:
        value = plain_value(value)
    if isinstance(value, str):
        text = fold(value)
        if _PLAIN_NUMBER.fullmatch(text):
            value = float(text)
        elif (text in MISSING_WORDS and text != "nan") or value.strip() in MISSING_AMONG_FIGURES:
            return None
        elif text in _TRUTH_VALUES:
            value = bool(_TRUTH_VALUES[text])
        else:
            number = read_numeral(text)
            if number is None:
                raise ValueError(_NOT_A_NUMBER)
            return number
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return None
    if not truth and isinstance(value, bool):
        raise ValueError(_NOT_A_NUMBER)
    if isinstance(value, int | float) and abs(value) <= _LARGEST_NUMBER:
        return float(value)
    raise ValueError(_NOT_A_NUMBER)


def infinity_word(value: object) -> str | None:
    """Tell whether a value is an infinity, as a number or in any usual spelling.

    Parameters
    ----------
    value : object
        One value.

    Returns
    -------
    str or None
        "inf" or "-inf", or None for any other value.

    Examples
    --------
    >>> [infinity_word(value) for value in (math.inf, "-Infinity", "+Inf", 1e308, "info")]
    ['inf', '-inf', 'inf', None, None]
    """
    value = plain_value(value)
    if not isinstance(value, str | float):
        return None
    text = fold(str(value))
    return next((word for word, spellings in INFINITY_SPELLINGS.items() if text in spellings), None)


def with_infinity_spellings(words: Iterable[str]) -> list[str]:
    """Add the other spellings of any infinity among some declared words, for an export to compare text with.

    Parameters
    ----------
    words : iterable of str
        Special values, or words for missing.

    Returns
    -------
    list of str
        The words, each followed by its other spellings.
    """
    spelt = [(word, *INFINITY_SPELLINGS.get(infinity_word(word) or "", ())) for word in words]
    return list(dict.fromkeys(spelling for spellings in spelt for spelling in spellings))


def number_or_text(value: float | str) -> float | str:
    """Read a special code as the number that it spells, if it spells one.

    Parameters
    ----------
    value : float or str
        The code.

    Returns
    -------
    float or str
        The number, or else the code as it was given.

    Examples
    --------
    >>> number_or_text("-999"), number_or_text("no file")
    (-999.0, 'no file')
    """
    try:
        number = as_number(value)
    except ValueError:
        return value
    return value if number is None else number


def category_label(value: object) -> str | None:
    """Write a category as it is shown.

    Parameters
    ----------
    value : object
        One value: text, a number, a boolean or a date.

    Returns
    -------
    str or None
        The label, which keeps the case of text but not its stray spaces. None if the value is missing.

    Raises
    ------
    ValueError
        If it is not a single value, such as a list.

    Examples
    --------
    >>> [category_label(value) for value in (" Own ", 2.0, True, "n/a")]
    ['Own', '2', 'true', None]
    """
    if type(value) not in PLAIN_TYPES:
        value = plain_value(value)
    if isinstance(value, str):
        return None if fold(value) in MISSING_WORDS else " ".join(value.split())
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int):
        return str(value)
    if isinstance(value, float):
        return None if math.isnan(value) else format_number(value)
    if value is None:
        return None
    if isinstance(value, datetime.date):
        return str(value)
    raise ValueError("not a single value")


def category_key(value: object) -> str | None:
    """Put a category in the form in which categories are compared.

    Parameters
    ----------
    value : object
        One value: text, a number, a boolean or a date.

    Returns
    -------
    str or None
        The key, which is equal for values that mean the same category. Codes keep their leading zeros.
        None if the value is missing.

    Raises
    ------
    ValueError
        If it is not a single value, such as a list.

    Examples
    --------
    >>> [category_key(value) for value in (1, 1.0, "1", "1.0", True, "TRUE", "01", " Own ", "NA")]
    ['1', '1', '1', '1', '1', '1', '01', 'own', None]

    A file's reader turns 5% into a number or leaves it, as the rest of its column decides. So both are one category.

    >>> category_key("5%") == category_key("0,05") == category_key(0.05)
    True
    """
    label = value if type(value) is str else category_label(value)  # Folding text once is enough, and faster.
    key = "" if label is None else fold(label)
    if key in MISSING_WORDS:
        return None
    if key in _TRUTH_VALUES:
        return format_number(_TRUTH_VALUES[key])
    if _PLAIN_DECIMAL.fullmatch(key):
        return format_number(float(key))
    # Other plain numbers may be codes, such as 01 or 1e3. And 10- is a notched grade, not minus ten.
    if _PLAIN_NUMBER.fullmatch(key) or key.endswith("-"):
        return key
    number = read_numeral(key)
    return key if number is None else format_number(number)
