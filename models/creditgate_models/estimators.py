"""The service's models as scikit-learn classifiers, for notebooks and pipelines."""

import warnings
from collections.abc import Mapping, Sequence
from inspect import signature
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import assert_all_finite, check_consistent_length, column_or_1d
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import check_is_fitted, validate_data

from creditgate_models.base import Floats, InputError
from creditgate_models.bin_tables import feature_tables, lattice_of, pair_tables
from creditgate_models.columns import as_columns, find_column
from creditgate_models.fitting.fit import fit
from creditgate_models.fitting.screening import screen
from creditgate_models.loans import Loans, read_outcomes, read_weights, require_both_outcomes, weight_warnings
from creditgate_models.options import FitOptions
from creditgate_models.scorer import Scorer

Settings = Mapping[str, Any]


class _Classifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """Takes pandas or polars frames as they are, with text, missing values and special codes.

    Parameters are those of `FitOptions`, and two more. `default_value` names the class that
    means default, unless the classes are 0/1, true/false or good/bad. `screen` leaves out
    identifiers, dates and leaks, as the service does.

    Attributes
    ----------
    model_ : Model
        The stored form that the service scores with.
    features_, pairs_ : tuple
        Bin tables, with counts, weights of evidence and points.
    coefficients_, lattice_, selection_, left_out_, warnings_
        As in a version's report.
    """

    kind: ClassVar[str]

    def __init__(
        self,
        *,
        features: Mapping[str, Settings] | None = None,
        special_values: Sequence[float | str] = (),
        shape: str = "auto",
        max_bins: int | None = None,
        min_bin_share: float | None = None,
        min_bin_defaults: float | None = None,
        selection: Settings | None = None,
        scaling: Settings | None = None,
        default_value: object = None,
        screen: bool = True,
    ) -> None:
        self.features = features
        self.special_values = special_values
        self.shape = shape
        self.max_bins = max_bins
        self.min_bin_share = min_bin_share
        self.min_bin_defaults = min_bin_defaults
        self.selection = selection
        self.scaling = scaling
        self.default_value = default_value
        self.screen = screen

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model. A weight counts as that many copies of its row."""
        loans = self._loans(X, y, sample_weight)
        given = {name: value for name, value in self.get_params().items() if value is not None}
        if given.get("selection") == "auto":
            given["selection"] = {}
        if isinstance(by_class := given.get("class_weight"), Mapping):
            good, bad = (
                by_class.get(self.classes_[at], 1) for at in (1 - self._default_position, self._default_position)
            )
            given["class_weight"] = bad / good
        options = FitOptions.model_validate(
            {"kind": self.kind} | {n: given[n] for n in given.keys() & FitOptions.model_fields}
        )
        features = {find_column(list(loans.columns), name, "features"): own for name, own in options.features.items()}
        options = options.model_copy(update={"features": features})
        loans, left_out, doubts = screen(loans, options) if self.screen else (loans, [], [])
        result = fit(loans, options)
        scorer = Scorer(result.model)
        self.model_ = result.model
        bins = scorer.locate(loans.columns)[0]
        self.features_ = feature_tables(scorer, loans, bins)
        self.pairs_ = pair_tables(result.model, loans, bins)
        self.lattice_ = lattice_of(result.model)
        self.selection_ = result.selection
        self.coefficients_ = result.coefficients
        self.left_out_ = (*left_out, *result.left_out)
        self.warnings_ = (*left_out, *doubts, *weight_warnings(loans.weights, loans.defaulted), *result.warnings)
        for notice in self.warnings_:
            warnings.warn(notice.message, UserWarning, stacklevel=2)
        return self

    def predict_pd(self, X: Any) -> Floats:
        """The probability of default of each row."""
        return self._scorer().predict(self._frame(X))

    def predict_proba(self, X: Any) -> Floats:
        """The probability of each of `classes_`."""
        pds = self.predict_pd(X)
        return np.column_stack([1 - pds, pds] if self._default_position else [pds, 1 - pds])

    def predict(self, X: Any) -> NDArray[Any]:
        """The likelier class. To flag applications, compare `predict_pd` with a chosen threshold."""
        likelier = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likelier])

    def predict_score(self, X: Any) -> Floats:
        """The score of each row, in points."""
        return self._scorer().scores(self.predict_pd(X))

    def impacts(self, X: Any) -> dict[str, Floats]:
        """By feature: how far it raises each row's risk above the training average."""
        scorer = self._scorer()
        return dict(zip(scorer.names, scorer.impacts(*scorer.locate(self._frame(X))).T, strict=True))

    def _scorer(self) -> Scorer:
        check_is_fitted(self)
        return Scorer(self.model_)

    def _matrix(self, X: Any, *, reset: bool) -> Any:
        return validate_data(self, X, reset=reset, dtype=None, ensure_all_finite=False)

    def _frame(self, X: Any) -> Any:
        """Frames are matched by column name, and matrices by position."""
        if hasattr(X, "columns") and hasattr(self, "feature_names_in_"):
            return X
        return dict(zip(self._columns, self._matrix(X, reset=False).T, strict=True))

    def _loans(self, X: Any, y: Any, sample_weight: Any) -> Loans:
        if hasattr(X, "columns"):
            validate_data(self, X, y, skip_check_array=True)
        else:
            X = self._matrix(X, reset=True)
        y = column_or_1d(y, warn=True)
        assert_all_finite(y, input_name="y")
        if (held := type_of_target(y, input_name="y", raise_unknown=True)) != "binary":
            raise InputError("invalid_target", f"Only binary classification is supported, and y is {held}.", "y")
        weights = (
            np.ones(len(y))
            if sample_weight is None
            else read_weights(column_or_1d(sample_weight), field="sample_weight")
        )
        check_consistent_length(X, y, weights)
        if not weights.any():
            raise InputError("invalid_weight", "At least one weight must be above zero.", "sample_weight")
        self.classes_, position = np.unique(y, return_inverse=True)
        require_both_outcomes(position[weights > 0].astype(np.float64), "the sample", "y")
        self._default_position = int(
            np.argmax(read_outcomes(y, self.default_value)[np.unique(position, return_index=True)[1]])
        )
        columns = as_columns(X)
        self._columns = list(columns)
        return Loans(columns, (position == self._default_position).astype(np.float64), weights)[weights > 0]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.allow_nan = tags.input_tags.string = True
        return tags


class ScorecardClassifier(_Classifier):
    """All bins fitted jointly under shape constraints, with pair tables where they clearly help.

    >>> from creditgate_models.synthetic import mortgage_book
    >>> book = mortgage_book(10_000)
    >>> X = book.select("loan_to_value", "bureau_grade")
    >>> model = ScorecardClassifier(features={"loan_to_value": {"shape": "rising"}}).fit(X, book["defaulted"])
    >>> model.predict_proba(X).shape
    (10000, 2)
    """

    kind = "scorecard"

    def __init__(
        self,
        *,
        features: Mapping[str, Settings] | None = None,
        special_values: Sequence[float | str] = (),
        shape: str = "auto",
        max_bins: int | None = None,
        min_bin_share: float | None = None,
        min_bin_defaults: float | None = None,
        max_pairs: int | None = None,
        selection: Settings | None = None,
        scaling: Settings | None = None,
        default_value: object = None,
        screen: bool = True,
    ) -> None:
        super().__init__(**_shared(locals()))
        self.max_pairs = max_pairs


class WoeLogisticClassifier(_Classifier):
    """Monotone coarse bins, weights of evidence and maximum likelihood, with `coefficients_`."""

    kind = "logistic"


class IsotonicClassifier(_Classifier):
    """One entirely monotone table over a few features, with `lattice_`.

    `selection="auto"` selects stepwise; None uses every column given.
    """

    kind = "isotonic"

    def __init__(
        self,
        *,
        features: Mapping[str, Settings] | None = None,
        special_values: Sequence[float | str] = (),
        max_bins: int | None = None,
        min_bin_share: float | None = None,
        min_bin_defaults: float | None = None,
        class_weight: str | float | Mapping[Any, float] | None = None,
        selection: Settings | str | None = "auto",
        scaling: Settings | None = None,
        default_value: object = None,
        screen: bool = True,
    ) -> None:
        super().__init__(**_shared(locals()))
        self.class_weight = class_weight


def _shared(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments that every kind takes. scikit-learn reads parameters from each class's own signature."""
    return {name: arguments[name] for name in signature(_Classifier).parameters if name in arguments}
