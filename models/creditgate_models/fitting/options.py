"""What a modeller can set about a fit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, ValidationError, model_validator

from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Record
from creditgate_models.data.columns import find_column
from creditgate_models.data.values import category_key, number_or_text
from creditgate_models.fitting.presets import Preset, preset_defaults, with_original_defaults
from creditgate_models.scoring.features import AS_PRINTED
from creditgate_models.scoring.model import Kind, Scaling
from creditgate_models.scoring.wording import FeatureCause, Label, Wording

MAX_CATEGORIES = 5_000
"""The default for `FitOptions.max_categories`."""

MAX_LATTICE_CELLS = 2_000_000
"""The default for `FitOptions.max_lattice_cells`, and the most that it may be."""

ShapeRule = Literal["auto", "unimodal", "monotone", "rising", "falling", "peak", "valley", "free"]
"""A shape, or a rule for choosing one from the data. `FeatureOptions.shape` explains each."""


def _automatic_shape() -> Literal["auto"]:
    return "auto"


def _special_value(value: float | str) -> float | str:
    if category_key(value) is None:
        raise ValueError(f"{value!r} means missing, and missing values have their own bin already")
    return number_or_text(value)


_SpecialValue = Annotated[float | str, AfterValidator(_special_value)]
_Category = Annotated[str, Field(coerce_numbers_to_str=True)]
_Group = Annotated[tuple[_Category, ...], Field(min_length=1, max_length=10_000), AS_PRINTED]

SpecialValues = Annotated[tuple[_SpecialValue, ...], Field(max_length=50), AS_PRINTED]
"""Numbers or words that are codes in a numeric feature, such as -999 for "no history"."""


class FeatureOptions(Record):
    """Settings for one feature. Whatever is left out is decided from the data.

    A shape describes risk, not the score: `rising` means that risk rises as the feature grows.

    Examples
    --------
    A higher loan-to-value ratio may never lower the PD, and the feature is cut at 80% and 100%:

    >>> from creditgate_models import FeatureOptions, ScorecardClassifier
    >>> from creditgate_models.synthetic import mortgage_book
    >>> book = mortgage_book(10_000)
    >>> policy = FeatureOptions(shape="rising", edges=[0.8, 1.0])
    >>> scorecard = ScorecardClassifier(features={"loan_to_value": policy})
    >>> scorecard = scorecard.fit(book.select("loan_to_value"), book["defaulted"])
    >>> low, middle, high = scorecard.predict_pd({"loan_to_value": [0.6, 0.9, 1.05]})
    >>> bool(low < middle < high)
    True
    """

    type: Literal["numeric", "categorical"] | None = None
    """How to read the column. By default it is numeric if it holds only numbers and special values."""
    shape: ShapeRule | None = None
    """How risk may move as a numeric feature grows. By default, the model-wide `shape` applies.

    - `rising`: risk rises as the feature grows, so a larger value never gets a lower PD.
    - `falling`: risk falls as the feature grows, so a larger value never gets a higher PD.
    - `peak`: risk rises and then falls.
    - `valley`: risk falls and then rises.
    - `monotone`: rising or falling, whichever fits better.
    - `unimodal`: monotone, unless a peak or a valley fits clearly better.
    - `auto`: unimodal, unless the data clearly contradict that, and then free.
    - `free`: risk may move in any way.

    In a logistic or isotonic model, `unimodal` and `auto` mean `monotone`."""
    edges: Annotated[tuple[float, ...], Field(max_length=100), AS_PRINTED] | None = None
    """Where to cut a numeric feature, in its own units and in increasing order. A value equal to an edge belongs to
    the interval above it. The edges are kept exactly, except that a logistic model removes any that break a
    `shape` declared for this feature."""
    order: Annotated[tuple[_Category, ...], Field(min_length=2, max_length=100), AS_PRINTED] | None = None
    """All the categories, from the safest to the riskiest. A later category then never gets a lower PD."""
    groups: Annotated[tuple[_Group, ...], Field(min_length=1, max_length=100)] | None = None
    """Lists of categories that each make exactly one bin. Other categories are grouped as usual, unless the categories
    have an order: a group then holds neighbours, and each other category keeps a bin of its own."""
    special_values: SpecialValues | None = None
    """Codes, such as -999, that each get a bin of their own. They replace the model-wide list for this feature."""
    reason_code: str | None = Field(default=None, min_length=1, max_length=100)
    """The code to give when this feature is a reason for a decision. By default, its name in capitals."""
    reason_text: str | None = Field(default=None, min_length=1, max_length=500)
    """The text of that reason, for a value that was stated. By default, a sentence made from `label` and the cause."""
    label: Label | None = None
    """The feature's name in plain words, such as "debt-to-income ratio", for the default texts of its reasons."""
    reasons: dict[FeatureCause, Wording] = Field(default_factory=dict)
    """A code and a text for each cause: `high`, `low`, `category`, `missing` or `special`."""
    bin_reasons: dict[str, Wording] = Field(default_factory=dict, max_length=200)
    """A code and a text for single bins, by their labels as the points table prints them. Fix the bins with `edges` or
    `groups`, so that the labels are known."""
    missing_may_score_best: bool | None = None
    """Whether a blank may earn more points than the feature's best stated value. By default, as the model says."""
    keep: bool = False
    """Use the feature even if it looks like an identifier, or like a leak of the outcome."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if any(left >= right for left, right in pairwise(self.edges or ())):
            raise ValueError("edges must rise strictly")
        if self.type == "categorical" and self.must_be_numeric:
            raise ValueError("edges and shape apply to numeric features only")
        if self.order:
            distinct_categories = {category_key(category) for category in self.order}
            has_repeats = len(distinct_categories) < len(self.order)
            if has_repeats or self.must_be_numeric or self.shape:
                raise ValueError("order lists each category once, and goes without edges, a shape or the type numeric")
        if self.groups:
            self._check_groups(self.groups)
        return self

    def __hash__(self) -> int:
        # The wordings are dictionaries, which have no hash. Equal options still agree on these fields.
        return hash((self.type, self.shape, self.edges, self.order, self.groups))

    def _check_groups(self, groups: tuple[tuple[str, ...], ...]) -> None:
        keys = [category_key(category) for group in groups for category in group]
        if self.must_be_numeric:
            raise ValueError("groups goes without edges, a shape or the type numeric")
        if None in keys or len(set(keys)) < len(keys):
            raise ValueError("groups lists each category once, and none that means missing")
        if self.order and not are_neighbours(groups, self.order):
            raise ValueError("each of the groups must hold categories that are neighbours in the order")

    @property
    def must_be_numeric(self) -> bool:
        """Whether the type, the edges or the shape make sense only for a numeric feature.

        Examples
        --------
        >>> from creditgate_models import FeatureOptions
        >>> FeatureOptions(shape="rising").must_be_numeric
        True
        """
        has_numeric_shape = self.shape not in (None, "auto", "free")
        return self.type == "numeric" or self.edges is not None or has_numeric_shape


class Selection(Record):
    """How to choose a model's features: rank the candidates, and use the first few.

    Notes
    -----
    `stepwise` is forward logistic regression on weights of evidence. Each round adds the feature that improves
    the regression most, after a charge for the number of its bins.

    `mrmr` (minimum redundancy, maximum relevance) scores a candidate X against the set S of features already
    chosen, where I is mutual information on binned values::

        I(X; default) - (sum of I(X; Z) for Z in S) / |S|

    Where defaults are rare, features share far more information with each other than with default. mRMR then
    tends to pass over a useful feature that is correlated with a chosen one, which is why it is not the default.

    References
    ----------
    Wong, J. J. (2025). Mortgage Default Risk Modeling. MSc thesis, TU Delft. Section 4.4.1 gives mRMR. Its text
    divides by the size of S, and its algorithm 1 by the square of that.

    Examples
    --------
    >>> from creditgate_models import Selection, TrainingSettings, rank_features
    >>> from creditgate_models.synthetic import mortgage_book
    >>> settings = TrainingSettings(target="defaulted", kind="logistic", selection=Selection(count=2))
    >>> rank_features(mortgage_book(10_000), settings).selected
    ('bureau_grade', 'loan_to_value')
    """

    method: Literal["mrmr", "stepwise"] = "stepwise"
    """How to rank. `stepwise` adds the feature that most improves a logistic regression. `mrmr` adds the one that
    says most about default and repeats least of what the chosen features say."""
    count: int | None = Field(default=None, ge=1, le=100)
    """How many features to use. By default, the fewest whose held-out Gini is within 0.002 of the best."""
    max_count: int | None = Field(default=None, ge=1, le=100)
    """The most features to consider when `count` is not given. By default 15, or 6 for an isotonic model."""
    redundancy: Literal["mean", "squared"] = "mean"
    """For `mrmr`: what to divide the information shared with the chosen features by. `mean` divides by their
    number, and `squared` by its square, which makes redundancy count for less."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.count and self.max_count:
            raise ValueError("give count or max_count, not both")
        if self.redundancy != "mean" and self.method != "mrmr":
            raise ValueError("redundancy needs the method mrmr")
        return self


class FitOptions(Record):
    """Settings for a model of any kind.

    A shape describes risk, not the score: `rising` means that risk rises as the feature grows.

    Notes
    -----
    `TrainingSettings` has all of these fields, and adds those for reading a table and for validation.

    Examples
    --------
    A scorecard with no pair tables, in which every numeric feature is monotone and risk falls as income grows:

    >>> from creditgate_models.fitting.options import FitOptions
    >>> options = FitOptions(shape="monotone", max_pairs=0, features={"income": {"shape": "falling"}})
    >>> options.kind, options.shape_of("income"), options.shape_of("age")
    ('scorecard', 'falling', 'monotone')
    """

    kind: Kind = "scorecard"
    """The kind of model. `scorecard` fits all bins at once and may add tables over two features. `logistic` is the
    classic regression on weights of evidence. `isotonic` is one monotone table over a few features."""
    preset: Preset | None = None
    """For a scorecard: `compact`, the default, has few features and bins, simple shapes and whole points. `detailed`
    has fine bins and tables over two features. Any setting that is given overrules the preset."""
    features: dict[str, FeatureOptions] = Field(default_factory=dict)
    """Settings for single features, by column name."""
    special_values: SpecialValues = ()
    """Codes, such as -999, that each get a bin of their own in every numeric feature."""
    missing_values: tuple[str, ...] = Field(default=(), max_length=100)
    """Further values that mean missing, in training and in serving. Those of a stored dataset are added."""
    shape: Literal["auto", "unimodal", "monotone", "free"] = Field(default_factory=_automatic_shape)
    """How risk may move as a numeric feature grows, for features that have no shape of their own. By default
    `unimodal` in a compact scorecard, and otherwise `auto`.

    - `monotone`: risk either rises as the feature grows (`rising`) or falls (`falling`), whichever fits better.
    - `unimodal`: monotone, unless a peak or a valley fits clearly better.
    - `auto`: unimodal, unless the data clearly contradict that, and then free.
    - `free`: risk may move in any way.

    In a logistic or isotonic model, `unimodal` and `auto` mean `monotone`."""
    max_bins: int | None = Field(default=None, ge=2, le=100)
    """The most intervals of a numeric feature. A compact scorecard's default is 8, which also limits its groups of
    categories. A detailed one's is 32, with up to 8 more where risk jumps. A logistic model's is 10.
    An isotonic model's is 10 for one or two features, 6 for three, and 5 for more."""
    min_bin_share: float | None = Field(default=None, ge=0, le=0.5)
    """The least share of the loans in an interval or a group of categories, as a fraction. By default 0.05, but 0 in
    a scorecard, whose penalty restrains small bins."""
    min_bin_defaults: float | None = Field(default=None, ge=0)
    """The fewest defaults in an interval or a group of categories. A scorecard's default is 0. In other kinds it is
    5, or a twentieth of all defaults if that is less, and is waived for a bin that is plainly safer than its
    neighbours."""
    max_pairs: int = Field(default_factory=lambda: 10, ge=0, le=50)
    """For a scorecard: the most tables over two features. By default 0 in a compact one, so that each feature's points
    depend on it alone, and 10 in a detailed one."""
    max_features: int | None = Field(default=None, ge=1, le=300)
    """For a compact scorecard: the most features. By default 15, or as many as `selection` asks for."""
    whole_points: bool | None = None
    """For a compact scorecard: whether all points are whole numbers. By default they are."""
    missing_may_score_best: bool = False
    """Whether a blank may earn more points than a feature's best stated value. If not, a compact scorecard holds it to
    that value's points, and any other model that rewards a blank gets a warning."""
    natural_order: bool = Field(default_factory=lambda: True)
    """Whether categories such as grades, or "< 1 year" to "10+ years", keep their order, so that only neighbours merge.
    By default they do, except in a detailed scorecard."""
    class_weight: Literal["balanced"] | Annotated[float, Field(ge=1e-9, le=1e9)] | None = None
    """For an isotonic model: how many times a default counts in the fit. `balanced` gives defaults and good loans
    the same total weight. The PDs are scaled back afterwards."""
    max_categories: int = Field(default=MAX_CATEGORIES, ge=2, le=10_000)
    """A feature with more categories than this is left out."""
    max_lattice_cells: int = Field(default=MAX_LATTICE_CELLS, ge=2, le=MAX_LATTICE_CELLS)
    """For an isotonic model: the most combinations of its features' bins. A larger model is refused."""
    selection: Selection | None = None
    """How to choose among the features. By default all are used, except in an isotonic model without `include`,
    which selects stepwise."""
    scaling: Scaling = Scaling()
    """How a PD is turned into score points."""

    @model_validator(mode="after")
    def _follows_preset(self) -> Self:
        self._fill_in_preset()
        return self

    def _fill_in_preset(self) -> None:
        # These fields have default factories only so that the published schema shows no one default for them. They
        # are written past the frozen record's guard, which also keeps them out of `model_fields_set`.
        for name, default in preset_defaults(self.kind, self.preset).items():
            if name not in self.model_fields_set or getattr(self, name) is None:
                vars(self)[name] = default

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """Copy the settings. Those that were never given follow the copy's kind and preset.

        Parameters
        ----------
        update : mapping, optional
            New values for some fields. They are not validated.
        deep : bool, default False
            Whether to copy the fields' values too.

        Returns
        -------
        FitOptions
            The copy, of the same class.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings
        >>> TrainingSettings(target="defaulted").model_copy(update={"preset": "detailed"}).max_pairs
        10
        """
        copy = super().model_copy(update=update, deep=deep)
        copy._fill_in_preset()
        return copy

    def __setstate__(self, state: dict[Any, Any]) -> None:
        # What older settings lack counts as given, so that their copies and a study's candidates keep it.
        fields = with_original_defaults(state["__dict__"])
        given = state["__pydantic_fields_set__"] | (fields.keys() - state["__dict__"].keys())
        super().__setstate__(state | {"__dict__": fields, "__pydantic_fields_set__": given})

    @property
    def is_compact(self) -> bool:
        """Whether the model is a compact scorecard.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings
        >>> TrainingSettings(target="defaulted").is_compact
        True
        """
        return self.kind == "scorecard" and self.preset != "detailed"

    def allows_best_missing(self, name: str) -> bool:
        """Look up whether a blank may earn more points than a feature's best stated value.

        Parameters
        ----------
        name : str
            The feature's name, spelt exactly as in `features`.

        Returns
        -------
        bool
            The feature's own `missing_may_score_best`, or else the model-wide one.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings
        >>> features = {"months_since_arrears": {"missing_may_score_best": True}}
        >>> settings = TrainingSettings(target="defaulted", features=features)
        >>> settings.allows_best_missing("months_since_arrears"), settings.allows_best_missing("income")
        (True, False)
        """
        allowed = self.of(name).missing_may_score_best
        return self.missing_may_score_best if allowed is None else allowed

    def features_in(self, columns: Sequence[str], field: str | None = None) -> dict[str, FeatureOptions]:
        """Match the names in `features` to a table's columns, whatever their case and stray spaces.

        Parameters
        ----------
        columns : sequence of str
            The table's column names.
        field : str, optional
            The field for an error to name. By default, the entry at fault, such as ``features.income``.

        Returns
        -------
        dict of str to FeatureOptions
            The settings by feature, with each name spelt as in `columns`. Entries for one column are joined.

        Raises
        ------
        InputError
            If a name matches no column, or if two entries for one column disagree.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings
        >>> settings = TrainingSettings(target="defaulted", features={"INCOME": {"shape": "falling"}})
        >>> list(settings.features_in(["age", "income", "defaulted"]))
        ['income']
        """
        by_column: dict[str, FeatureOptions] = {}
        for name, feature_options in self.features.items():
            error_field = field or f"features.{name}"
            column = find_column(columns, name, error_field)
            if column in by_column:
                by_column[column] = _join_entries(by_column[column], feature_options, column, error_field)
            else:
                by_column[column] = feature_options
        return by_column

    def of(self, name: str) -> FeatureOptions:
        """Look up one feature's settings.

        Parameters
        ----------
        name : str
            The feature's name, spelt exactly as in `features`.

        Returns
        -------
        FeatureOptions
            Its entry in `features`, or the defaults if it has none.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings
        >>> settings = TrainingSettings(target="defaulted", features={"branch_id": {"keep": True}})
        >>> settings.of("branch_id").keep, settings.of("age").keep
        (True, False)
        """
        return self.features.get(name) or FeatureOptions()

    def shape_of(self, name: str) -> ShapeRule:
        """Look up the shape, or the rule for choosing one, that applies to a feature.

        Parameters
        ----------
        name : str
            The feature's name, spelt exactly as in `features`.

        Returns
        -------
        str
            The feature's own shape, or else the model-wide one. It is `rising` for categories with a declared
            order, since risk rises along that order.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings
        >>> settings = TrainingSettings(target="defaulted", features={"grade": {"order": ["A", "B", "C"]}})
        >>> settings.shape_of("grade"), settings.shape_of("age")
        ('rising', 'unimodal')
        """
        feature_options = self.of(name)
        if feature_options.order:
            return "rising"
        return feature_options.shape or self.shape

    def special_values_of(self, name: str) -> tuple[float | str, ...]:
        """Look up the special values that apply to a feature.

        Parameters
        ----------
        name : str
            The feature's name, spelt exactly as in `features`.

        Returns
        -------
        tuple of float or str
            The feature's own list, or else the model-wide one, without repeats.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings
        >>> features = {"balance": {"special_values": []}}
        >>> settings = TrainingSettings(target="defaulted", special_values=[-999], features=features)
        >>> settings.special_values_of("age"), settings.special_values_of("balance")
        ((-999.0,), ())
        """
        special_values = self.of(name).special_values
        if special_values is None:
            special_values = self.special_values
        return tuple(dict.fromkeys(special_values))


def are_neighbours(groups: Sequence[Sequence[str]], order: Sequence[str]) -> bool:
    """Tell whether each group of categories is an unbroken run of an order.

    Parameters
    ----------
    groups : sequence of sequences of str
        The groups. The order of the categories within one does not matter.
    order : sequence of str
        All categories in their order.

    Returns
    -------
    bool
        False also if a group has a category that the order lacks.

    Examples
    --------
    >>> are_neighbours([["B", "A"]], "ABC"), are_neighbours([["A", "C"]], "ABC")
    (True, False)
    """
    place_of = {category_key(category): place for place, category in enumerate(order)}
    for group in groups:
        keys = [category_key(category) for category in group]
        if not all(key in place_of for key in keys):
            return False
        places = [place_of[key] for key in keys]
        if max(places) - min(places) >= len(places):
            return False
    return True


def _join_entries(first: FeatureOptions, second: FeatureOptions, name: str, field: str) -> FeatureOptions:
    """Join two entries for one column, unless they give a setting two values or are invalid together."""
    earlier = first.model_dump(exclude_defaults=True)
    later = second.model_dump(exclude_defaults=True)
    in_both = earlier.keys() & later.keys()
    if all(earlier[setting] == later[setting] for setting in in_both):
        with suppress(ValidationError):
            return FeatureOptions.model_validate(earlier | later)
    message = f"features has two entries for the column {name!r}, and they disagree. Give it one."
    raise InputError("conflicting_columns", message, field)
