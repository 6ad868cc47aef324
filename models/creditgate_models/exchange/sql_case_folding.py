"""How much of the service's matching of text a database can repeat.

The service compares categories after Unicode normalisation and case folding. SQLite has neither, and PostgreSQL's
depend on its locale. So exported SQL lowers A to Z and the few other letters that a feature's categories hold, and
calls a text unseen only if normalisation would leave it as it is.
"""

import re
from collections.abc import Iterable

STABLE_RANGES = (
    (0x20, 0x7E),  # ASCII.
    (0xA1, 0xA7),  # Currency and section signs.
    (0xBF, 0x131),  # Latin letters, around four ligatures.
    (0x134, 0x13E),
    (0x141, 0x148),
    (0x14A, 0x17E),
    (0x1A0, 0x1B0),  # Vietnamese.
    (0x218, 0x21B),  # Romanian.
    (0x388, 0x3CE),  # Greek.
    (0x400, 0x481),  # Cyrillic.
    (0x48A, 0x52F),
    (0x5D0, 0x5EA),  # Hebrew.
    (0x621, 0x64A),  # Arabic.
    (0x1EA0, 0x1EF9),  # Vietnamese.
    (0x2012, 0x2015),  # Dashes.
    (0x2018, 0x201F),  # Quotation marks.
    (0x20AC, 0x20AC),  # The euro sign.
    (0x3041, 0x3096),  # Hiragana.
    (0x30A1, 0x30FC),  # Katakana.
    (0x4E00, 0x9FFF),  # Chinese characters.
    (0xAC00, 0xD7A3),  # Hangul.
)
"""Code points, first and last, of characters that Unicode's normalisation NFKC leaves alone in any order."""


def _folds_beyond_ascii() -> dict[str, str]:
    """Map each stable letter beyond ASCII that case folding changes to what it becomes."""
    folds = {}
    for first, last in STABLE_RANGES[1:]:
        for code_point in range(first, last + 1):
            letter = chr(code_point)
            if letter.casefold() != letter:
                folds[letter] = letter.casefold()
    return folds


ALL_FOLDS = _folds_beyond_ascii()
"""Every letter beyond A to Z that a database can be made to fold, and what it becomes."""


def case_folds(keys: Iterable[str]) -> dict[str, str]:
    """Find the letters beyond A to Z that must be folded for a text to match one of some keys.

    Parameters
    ----------
    keys : iterable of str
        Categories in their folded form.

    Returns
    -------
    dict of str to str
        Each such letter, and what it folds to.

    Examples
    --------
    >>> case_folds(["zürich", "hessen"])
    {'Ü': 'ü', 'ß': 'ss'}
    """
    all_keys = "\n".join(keys)
    return {letter: folded for letter, folded in ALL_FOLDS.items() if folded in all_keys}


def as_sql_folds(text: str, folds: dict[str, str]) -> str:
    """Fold a text as exported SQL does.

    Parameters
    ----------
    text : str
        Any text.
    folds : dict of str to str
        The result of `case_folds`.

    Returns
    -------
    str
        The text with single spaces, and with A to Z and the letters of `folds` lowered.
    """
    single_spaced = " ".join(text.split())
    lowered = re.sub("[A-Z]", lambda capital: capital[0].lower(), single_spaced)
    return lowered.translate(str.maketrans(folds))
