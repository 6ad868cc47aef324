"""What a modeller can set about a fit."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, ValidationError, model_validator

from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Record, is_empty
from creditgate_models.data.columns import find_column
from creditgate_models.data.values import format_number, plain_value
from creditgate_models.fitting.feature_options import FeatureOptions as FeatureOptions
from creditgate_models.fitting.feature_options import ShapeRule as ShapeRule
from creditgate_models.fitting.feature_options import SpecialValues as SpecialValues
from creditgate_models.fitting.feature_options import are_neighbours as are_neighbours
from creditgate_models.fitting.presets import Preset, preset_defaults, with_original_defaults
from creditgate_models.scoring.derived import MAX_DERIVED
from creditgate_models.scoring.features import AS_PRINTED
from creditgate_models.scoring.model import Kind, Scaling

MAX_CATEGORIES = 5_000
"""The default for `FitOptions.max_categories`."""

MAX_LATTICE_CELLS = 2_000_000
"""The default for `FitOptions.max_lattice_cells`, and the most that it may be."""


def _automatic_shape() -> Literal["auto"]:
    return "auto"


def _number_as_text(value: object) -> object:
    """Write a number as the text that stands for it. Anything else is left for pydantic to judge."""
    number = plain_value(value)
    if type(number) is float:
        return format_number(number)
    if type(number) is int:
        return str(number)
    return value


_MissingValue = Annotated[str, BeforeValidator(_number_as_text, json_schema_input_type=str | float)]


def _in_order_of_name(expressions: dict[str, str]) -> dict[str, str]:
    """Sort by name, since JSON gives the keys of an object no order."""
    return dict(sorted(expressions.items()))


ExpressionsByName = Annotated[dict[str, str], Field(max_length=MAX_DERIVED), AfterValidator(_in_order_of_name)]
"""A field that holds the expressions of derived features."""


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
    missing_values: Annotated[tuple[_MissingValue, ...], AS_PRINTED] = Field(default=(), max_length=100)
    """Further words or numbers that mean missing, in training and in serving. Those of a stored dataset are added."""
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
    """The least share of the loans in an interval or a group of categories, as a fraction. By default a logistic or an
    isotonic model asks for 0.05 unless the bin is clearly different, and a scorecard only for a few loans."""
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
    derived: ExpressionsByName = Field(default_factory=dict, exclude_if=is_empty)
    """Features to compute from the columns, as expressions by name, such as `{"ltv": "loan / value"}`. One may use
    another. They are candidates like any column, and part of the model: callers send only what they are made from."""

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
            The feature's own list, or else the model-wide one, without repeats. A derived feature has only its own,
            since a number that was computed is no code.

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
            special_values = () if name in self.derived else self.special_values
        return tuple(dict.fromkeys(special_values))

    def missing_values_of(self, name: str) -> tuple[str, ...]:
        """Look up the further words or numbers that mean missing in a feature.

        Parameters
        ----------
        name : str
            The feature's name, spelt exactly as in `derived` if it is there.

        Returns
        -------
        tuple of str
            The model-wide list. A derived feature has none, since a value that was computed is no code.

        Examples
        --------
        >>> from creditgate_models import TrainingSettings
        >>> settings = TrainingSettings(target="defaulted", missing_values=[-1], derived={"gap": "term - age"})
        >>> settings.missing_values_of("age"), settings.missing_values_of("gap")
        (('-1',), ())
        """
        return () if name in self.derived else self.missing_values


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
