"""Words that form a scale, such as low, medium and high."""

import re
from collections.abc import Sequence

# Each scale runs from its lowest step to its highest. Commas part the steps, and slashes the words of one step.
_SCALES = (
    "lowest/minimal, extremely low, very low, low/lower, below average/medium low/low medium/lower middle, "
    "medium/med/mid/middle/moderate/average/normal, above average/medium high/high medium/upper middle/elevated, "
    "high/higher/upper, very high, extremely high, highest/extreme/severe",
    "worst/terrible, very bad/very poor/very weak, bad/poor/weak, below average, fair, "
    "average/medium/moderate/satisfactory/adequate, above average, good/strong, very good/very strong/great, "
    "excellent, exceptional/outstanding/best",
    "micro/tiny, very small/extra small, small, medium/mid/midsize, large/big, very large/very big/extra large, huge",
    "very short, short, medium/mid, long, very long",
    "very young, young, middle aged, old/senior, very old",
    "never, very rarely, rarely/seldom, sometimes/occasionally, often/frequently, very often, usually, always",
    "deep subprime, subprime/sub prime, near prime, prime, prime plus, super prime/superprime",
)
_STEP_BY_WORD = tuple(
    {word: step for step, words in enumerate(scale.split(", ")) for word in words.split("/")} for scale in _SCALES
)
_SEPARATORS = re.compile(r"[ _-]+")


def read_steps(texts: Sequence[str]) -> dict[str, int]:
    """Place the labels of one column on the scale that knows the most of them.

    Parameters
    ----------
    texts : sequence of str
        Short labels, as `values.fold` gives them. They may share a last word, as "low risk" and "high risk" do.

    Returns
    -------
    dict of str to int
        The step of each label that is on the scale. A higher number stands for more, or for better.

    Examples
    --------
    >>> steps = read_steps(["very high risk", "low risk", "high risk", "unknown"])
    >>> sorted(steps, key=steps.get)
    ['low risk', 'high risk', 'very high risk']
    """
    readings: dict[tuple[int, str], dict[str, int]] = {}  # By the scale's number and the shared last word.
    for text in texts:
        phrase = _SEPARATORS.sub(" ", text)
        start, _, last_word = phrase.rpartition(" ")
        for scale, step_by_word in enumerate(_STEP_BY_WORD):
            if phrase in step_by_word:
                readings.setdefault((scale, ""), {})[text] = step_by_word[phrase]
            elif start in step_by_word:
                readings.setdefault((scale, last_word), {})[text] = step_by_word[start]
    return max(readings.values(), key=len, default={})
