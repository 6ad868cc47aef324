"""A feature of a model: its bins, and the rule that puts a value into one of them.

Bins are numbered in the order in which they are printed: intervals or category groups, then
special values, then missing. The number after the last bin, `size`, stands for a value that
training never saw.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from itertools import pairwise
from typing import Annotated, Literal, Self, TypeGuard

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.errors import InputError, RowError
from creditgate_models.common.messages import MAX_QUOTED_LENGTH
from creditgate_models.common.narrow_floats import widen_items
from creditgate_models.common.records import Record, is_empty
from creditgate_models.data.columns import Column, Labels, as_column, as_labels
from creditgate_models.data.values import (
    as_number,
    category_key,
    category_label,
    format_number,
    infinity_word,
    number_or_text,
    plain_value,
)
from creditgate_models.scoring.ranges import DeclaredRange, TrainingRange
from creditgate_models.scoring.reasons import ScoredValue, average_reason_text, default_reason_code
from creditgate_models.scoring.wording import FeatureCause, Label, Wording

Shape = Literal["rising", "falling", "peak", "valley", "free"]
"""How risk moves as a feature grows. `rising` means that risk rises, and so that the score points fall."""

Locator = Callable[[object], int]
"""From one value of a feature to the number of its bin."""

AS_PRINTED = BeforeValidator(widen_items)
"""For numbers that values are compared with: a float32 among them is read as one in the data is."""

_ROWS_PER_CHUNK = 32_768  # 256 kB of float64, which fits a processor's second-level cache.
_EXACT_INTEGER_LIMIT = 2**53  # A float holds every whole number below this exactly.


class _Feature(Record):
    """What numeric and categorical features share."""

    name: str = Field(min_length=1)
    """The key of an application, or the column of a table, that holds the feature's value."""
    has_missing: bool = False
    """Whether missing values have a bin. Without one they count as unseen."""
    missing_values: tuple[str, ...] = ()
    """Further values that mean missing."""
    has_rare_values: bool = Field(default=False, exclude_if=is_empty)
    """Whether training saw some values too seldom to give them a bin. They count as unseen too."""
    shares: tuple[Annotated[float, Field(ge=0)], ...] = ()
    """Each bin's share of the training population, as a fraction."""
    reason_code: str | None = None
    """The code of the reason that this feature gives. By default it is made from the name."""
    reason_text: str | None = None
    """The text of that reason, for a stated value. By default it is made from the name and the cause."""
    label: Label | None = Field(default=None, exclude_if=is_empty)
    """The feature's name in plain words, for the default texts of its reasons."""
    reasons: dict[FeatureCause, Wording] = Field(default_factory=dict, exclude_if=is_empty)
    """The wording of its reason, by cause."""
    bin_reasons: dict[str, Wording] = Field(default_factory=dict, exclude_if=is_empty)
    """The wording of its reason, by the label of the applicant's bin. It comes before the wording by cause."""

    def __hash__(self) -> int:
        # The wordings are dictionaries, which have no hash. Equal features still have equal names and bins.
        return hash((self.name, *self.labels))

    @property
    def labels(self) -> list[str]:
        """A name for each bin."""
        raise NotImplementedError

    @property
    def reason(self) -> tuple[str, str]:
        """The feature-wide code and text of its reason, which the reason method `average` gives for every bin."""
        code = self.reason_code or default_reason_code(self.name)
        text = self.reason_text or average_reason_text(self.name)
        return code, text

    @property
    def size(self) -> int:
        """The number of bins. It is also the number that stands for an unseen value."""
        raise NotImplementedError

    @property
    def missing_bin(self) -> int:
        """The bin of a missing value: the last one, or `size`, which stands for unseen, if it has none of its own."""
        return self.size - 1 if self.has_missing else self.size

    def locator(self) -> Locator:
        """Make a function that finds the bin of one value.

        Returns
        -------
        callable
            From a value to its bin's number. It raises `InputError` for a value of the wrong type.
        """
        raise NotImplementedError

    def locate(self, column: Column) -> Ints:
        """Find the bin of every value in a column. Here, words such as NA mean missing.

        Parameters
        ----------
        column : list, array or series
            The feature's values.

        Returns
        -------
        array of int
            Each row's bin, or `size` for an unseen value.

        Raises
        ------
        InputError
            For a value of the wrong type. It names the first row that has that value.
        """
        labels = as_labels(as_column(column))
        locate_value = self.locator()
        bin_by_code = np.zeros(len(labels.values), dtype=np.int16)
        codes_in_use = np.flatnonzero(np.bincount(labels.codes))
        for code in codes_in_use.tolist():
            value = labels.values[code]
            try:
                is_missing = category_label(value) is None
                bin_by_code[code] = locate_value(None if is_missing else value)
            except InputError as error:
                first_row = int(np.argmax(labels.codes == code))
                raise RowError(error.code, error.message, error.field, first_row) from None
        return bin_by_code.take(labels.codes)


class NumericFeature(_Feature):
    """A feature whose bins are intervals that include their lower edge. The outer two are open, which caps outliers.

    Examples
    --------
    >>> from creditgate_models import PointsTable
    >>> table = PointsTable(features=[{"name": "age", "edges": [25, 40], "points": [0, 10, 20]}])
    >>> age = table.as_model().feature("age")
    >>> age.labels
    ['< 25', '[25, 40)', '>= 40']
    >>> age.locate([24, 25, 90]).tolist()
    [0, 1, 2]
    """

    type: Literal["numeric"] = "numeric"
    """Tells the two kinds of feature apart in JSON."""
    edges: Annotated[tuple[float, ...], Field(max_length=1000), AS_PRINTED] = ()
    """Where one interval ends and the next begins, in rising order and in the feature's own unit."""
    special_values: Annotated[tuple[float | str, ...], AS_PRINTED] = ()
    """Codes, such as -999, that each have their own bin."""
    unseen_special_values: Annotated[tuple[float | str, ...], AS_PRINTED] = ()
    """Declared codes that training never saw. They count as unseen, and never fall in an interval."""
    shape: Shape = "free"
    """How risk moves across the intervals, whatever the other features are. `rising` means that risk rises."""
    range: DeclaredRange | None = Field(default=None, exclude_if=is_empty)
    """The least and the most that the modeller allows, either of which may be null. A decision on a number outside
    them is refused."""
    training_range: TrainingRange | None = Field(default=None, exclude_if=is_empty)
    """The numbers that training saw, and the limits beyond which a decision warns. Without it, none does."""

    @model_validator(mode="after")
    def _edges_rise(self) -> Self:
        if any(left >= right for left, right in pairwise(self.edges)):
            raise ValueError(f"The edges of {self.name!r} must rise strictly.")
        return self

    @property
    def intervals(self) -> int:
        """The number of intervals."""
        return len(self.edges) + 1

    @property
    def size(self) -> int:
        """The number of bins. It is also the number that stands for an unseen value."""
        return self.intervals + len(self.special_values) + int(self.has_missing)

    @property
    def labels(self) -> list[str]:
        """A name for each bin."""
        labels = _interval_labels(self.edges)
        for value in self.special_values:
            shown = value if isinstance(value, str) else format_number(value)
            labels.append(f"special {shown}")
        if self.has_missing:
            labels.append("missing")
        return labels

    def _special_bins(self) -> dict[float | str | None, int]:
        """The bin of each value that falls in no interval. Text is keyed as a category is."""
        bins = dict.fromkeys(self.unseen_special_values, self.size)
        for position, value in enumerate(self.special_values):
            bins[value] = self.intervals + position
        for text in self.missing_values:
            bins[number_or_text(text)] = self.missing_bin
        return {category_key(value) if isinstance(value, str) else value: number for value, number in bins.items()}

    def locator(self) -> Locator:
        """Make a function that finds the bin of one value.

        Returns
        -------
        callable
            From a value to its bin's number. It raises `InputError` for a value that is no number.
        """
        # The function runs for every feature of every decision, so all that it needs is looked up once, here.
        name = self.name
        edges = self.edges
        special_bins = self._special_bins()
        missing_bin = self.missing_bin
        takes_true_and_false = all(0 <= edge <= 1 for edge in edges)

        def locate(value: object) -> int:
            if type(value) is int and abs(value) < _EXACT_INTEGER_LIMIT:
                value = float(value)
            elif type(value) is not float or not math.isfinite(value):
                try:
                    value = as_number(value, truth=takes_true_and_false)
                except ValueError:
                    return locate_text(value)
                if value is None:
                    return missing_bin
            if value in special_bins:
                return special_bins[value]
            return bisect_right(edges, value)

        def locate_text(value: object) -> int:
            if isinstance(value, str) and category_key(value) in special_bins:
                return special_bins[category_key(value)]
            if infinity := infinity_word(value):
                return _infinite_bin(infinity, special_bins, name)
            message = f"{name!r} must be a number, or null if it is missing, not {repr(value)[:MAX_QUOTED_LENGTH]}."
            raise InputError("not_a_number", message, name) from None

        return locate

    def ordinary_numbers(self, column: Column, bins: Ints) -> Floats:
        """Read the numbers of a column that fall in an interval.

        Parameters
        ----------
        column : list, array or series
            The feature's values.
        bins : array of int
            Their bins, as `locate` gives them.

        Returns
        -------
        array of float
            Each row's number, or NaN for a special or a missing value.

        Examples
        --------
        >>> from creditgate_models import PointsTable
        >>> table = PointsTable(features=[{"name": "ltv", "edges": [], "special_values": [-1], "points": [20, 0]}])
        >>> ltv = table.as_model().feature("ltv")
        >>> ltv.ordinary_numbers(["85%", -1], ltv.locate(["85%", -1])).tolist()
        [0.85, nan]
        """
        column = as_column(column)
        is_ordinary = np.asarray(bins) < self.intervals
        if not isinstance(column, Labels):
            return np.where(is_ordinary, column, np.nan)
        number_by_code = np.full(len(column.values), np.nan)
        for code in np.unique(column.codes[is_ordinary]).tolist():
            number_by_code[code] = as_number(column.values[code])
        return number_by_code[column.codes]

    def scored_value(self, value: object) -> ScoredValue:
        """Give a value as it is scored, in a type that JSON has.

        Parameters
        ----------
        value : object
            A value that has a bin of this feature.

        Returns
        -------
        int, float, str or None
            The number that it is read as, or the word if it is a special value.

        Examples
        --------
        >>> from creditgate_models import PointsTable
        >>> table = PointsTable(features=[{"name": "ltv", "edges": [0.8], "points": [20, -40]}])
        >>> table.as_model().feature("ltv").scored_value("85%")
        0.85
        """
        if _is_json_number(value):
            return value
        try:
            return as_number(value)
        except ValueError:
            return category_label(value)

    def locate(self, column: Column) -> Ints:
        """Find the bin of every value in a column. Here, words such as NA mean missing.

        Parameters
        ----------
        column : list, array or series
            The feature's values.

        Returns
        -------
        array of int
            Each row's bin, or `size` for an unseen value.

        Raises
        ------
        InputError
            For a value that is no finite number. It names the first row that has that value.
        """
        column = as_column(column)
        if isinstance(column, Labels):
            return super().locate(column)
        is_all_finite = np.isfinite(column).all()
        if not is_all_finite and np.isinf(column).any():
            return super().locate(column)  # It finds the row to blame.
        bins = _edges_reached(column, self.edges)
        for value, special_bin in self._special_bins().items():
            if isinstance(value, float):
                bins[column == value] = special_bin
        if not is_all_finite:
            bins[np.isnan(column)] = self.missing_bin
        return bins


class CategoricalFeature(_Feature):
    """A feature whose bins are groups of categories, which are matched without regard to case or stray spaces.

    Examples
    --------
    >>> from creditgate_models import PointsTable
    >>> table = PointsTable(features=[{"name": "home", "categories": ["own", ["rent", "free"]], "points": [15, 0]}])
    >>> home = table.as_model().feature("home")
    >>> home.labels
    ['own', 'rent | free']
    >>> home.locate([" Own", "free", "boat"]).tolist()  # 2 stands for unseen.
    [0, 1, 2]
    """

    type: Literal["categorical"] = "categorical"
    """Tells the two kinds of feature apart in JSON."""
    groups: tuple[Annotated[tuple[str, ...], Field(min_length=1)], ...] = Field(max_length=10_000)
    """The categories of each bin."""
    shape: Shape = "free"
    """How risk moves along the groups, if they are in an order. `free` means that they are in none."""
    unordered_groups: int = Field(default=0, ge=0, exclude_if=is_empty)
    """How many of the last groups stand outside that order, as "unknown" does."""
    rare_categories: tuple[str, ...] = Field(default=(), exclude_if=is_empty)
    """The categories in its groups that fewer than ten training loans had. They are scored as any other, but are never
    suggested to an applicant, since they may point to a person."""

    @model_validator(mode="after")
    def _groups_are_disjoint(self) -> Self:
        keys = [category_key(category) for group in self.groups for category in group]
        if None in keys or len(set(keys)) < len(keys):
            raise ValueError(f"Each category of {self.name!r} must appear once, and none may mean missing.")
        if self.unordered_groups > len(self.groups):
            raise ValueError(f"{self.name!r} has fewer groups than its unordered_groups.")
        return self

    @property
    def ordered_groups(self) -> int:
        """How many of the first groups are in an order."""
        return 0 if self.shape == "free" else len(self.groups) - self.unordered_groups

    @property
    def size(self) -> int:
        """The number of bins. It is also the number that stands for an unseen value."""
        return len(self.groups) + int(self.has_missing)

    @property
    def labels(self) -> list[str]:
        """A name for each bin."""
        labels = [" | ".join(group) for group in self.groups]
        if self.has_missing:
            labels.append("missing")
        return labels

    def locator(self) -> Locator:
        """Make a function that finds the bin of one value.

        Returns
        -------
        callable
            From a value to its bin's number. It raises `InputError` for a list or the like.
        """
        name = self.name
        unseen_bin = self.size
        bin_by_spelling = {category: number for number, group in enumerate(self.groups) for category in group}
        bin_by_key = {category_key(category): number for category, number in bin_by_spelling.items()}
        for missing_value in (None, *self.missing_values):
            bin_by_key[category_key(missing_value)] = self.missing_bin

        def locate(value: object) -> int:
            if type(value) is str and value in bin_by_spelling:  # The usual case, which needs no key.
                return bin_by_spelling[value]
            try:
                return bin_by_key.get(category_key(value), unseen_bin)
            except ValueError:
                message = f"{name!r} must be one category, as text or a code, or null if it is missing."
                raise InputError("not_a_category", message, name) from None

        return locate

    def scored_value(self, value: object) -> ScoredValue:
        """Give a value as it is scored, in a type that JSON has.

        Parameters
        ----------
        value : object
            A value that has a bin of this feature.

        Returns
        -------
        bool, int, float, str or None
            The category as it was sent. One that JSON cannot hold, such as a date, becomes text.

        Examples
        --------
        >>> import numpy as np
        >>> from creditgate_models import PointsTable
        >>> table = PointsTable(features=[{"name": "region", "categories": [1, 2], "points": [5, -5]}])
        >>> table.as_model().feature("region").scored_value(np.int8(2))
        2
        """
        if type(value) is str:
            return value
        value = plain_value(value)
        if isinstance(value, bool) or _is_json_number(value):
            return value
        return category_label(value)


Feature = Annotated[NumericFeature | CategoricalFeature, Field(discriminator="type")]
"""A feature of either kind."""


def row_chunks(rows: int) -> list[slice]:
    """Cut a table into runs of rows that are short enough for their working arrays to stay in the processor's cache.

    Parameters
    ----------
    rows : int
        The number of rows.

    Returns
    -------
    list of slice
        In order. The last may reach past the end.
    """
    return [slice(start, start + _ROWS_PER_CHUNK) for start in range(0, rows, _ROWS_PER_CHUNK)]


def _is_json_number(value: object) -> TypeGuard[int | float]:
    """Tell whether a value is a number that every reader of JSON gets back exactly."""
    if type(value) is int:
        return abs(value) < _EXACT_INTEGER_LIMIT
    return type(value) is float and math.isfinite(value)


def _infinite_bin(infinity: str, special_bins: dict[float | str | None, int], name: str) -> int:
    """Find the bin of an infinity, which has one only if it was declared, in whichever spelling."""
    for value, special_bin in special_bins.items():
        if infinity_word(value) == infinity:
            return special_bin
    message = (
        f"{name!r} must be a number, or null if it is missing, not {infinity}. "
        f"A model takes {infinity} only if it is trained with it among special_values or missing_values."
    )
    raise InputError("not_a_number", message, name)


def _interval_labels(edges: tuple[float, ...]) -> list[str]:
    if not edges:
        return ["any number"]
    shown = [format_number(edge) for edge in edges]
    inner = [f"[{low}, {high})" for low, high in pairwise(shown)]
    return [f"< {shown[0]}", *inner, f">= {shown[-1]}"]


def _edges_reached(numbers: Floats, edges: tuple[float, ...]) -> Ints:
    """For a few dozen edges, counting them in bytes is many times faster than a binary search."""
    if len(edges) > np.iinfo(np.uint8).max:
        return np.searchsorted(edges, numbers, side="right").astype(np.int16)
    counts = np.zeros(len(numbers), dtype=np.uint8)
    for rows in row_chunks(len(numbers)):
        chunk = np.ascontiguousarray(numbers[rows])
        chunk_counts = counts[rows]  # A view, so adding to it fills `counts`.
        for edge in edges:
            chunk_counts += (chunk >= edge).view(np.uint8)
    return counts.astype(np.int16)
