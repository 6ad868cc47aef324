"""What the three classifiers share: fitting, predicting, and reading X and y as scikit-learn does."""

# joblib saves an estimator's attributes. So that saved ones still load, they keep their names, the private ones too.

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from creditgate_models.common.arguments import as_switch, refuse, require_same_length
from creditgate_models.common.arrays import Floats, Ints
from creditgate_models.common.containers import listed
from creditgate_models.common.errors import InputError
from creditgate_models.common.messages import quoted_names
from creditgate_models.common.narrow_floats import cast_column
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import Column, as_column, as_columns, has_names, raw_columns
from creditgate_models.data.loans import Loans, weight_warnings
from creditgate_models.data.target import default_value_warnings, read_outcomes, require_both_outcomes
from creditgate_models.data.values import category_key
from creditgate_models.estimators.arguments import as_binary_target, as_input_error, as_sample_weights
from creditgate_models.fitting.derived_columns import derive
from creditgate_models.fitting.derived_plan import with_derived_names
from creditgate_models.fitting.fit import fit
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.reversed_classes import Target, reversed_finding
from creditgate_models.fitting.screening import Context, check_loans, evidence_of_rows
from creditgate_models.scoring.bin_tables import feature_tables, lattice_of, pair_tables
from creditgate_models.scoring.scorer import Scorer
from creditgate_models.training.table_checks import table_warnings
from creditgate_models.training.unused_settings import unused, unused_in_fit, unused_without_screening, unused_wordings

Settings = Mapping[str, Any]
"""The fields of a record of settings, by name."""

_ABOUT_REVERSAL = ("reversed_classes", "mostly_defaults")


class ReversedClassesWarning(UserWarning):
    """The class that is taken for default looks like the good loans. `default_value` settles it.

    Examples
    --------
    To stop a fit that has its classes the wrong way round, make the warning an error:

    >>> import warnings
    >>> from creditgate_models import ReversedClassesWarning, ScorecardClassifier
    >>> from creditgate_models.synthetic import mortgage_book
    >>> book = mortgage_book(5_000)
    >>> repaid = 1 - book["defaulted"]
    >>> with warnings.catch_warnings(action="error", category=ReversedClassesWarning):
    ...     ScorecardClassifier().fit(book.select("bureau_grade"), repaid)
    Traceback (most recent call last):
    creditgate_models.estimators.base.ReversedClassesWarning: ...
    """


class _Classifier(ClassifierMixin, BaseEstimator):  # type: ignore[misc]
    """What the three classifiers share. Each of them documents the parameters and the fitted attributes.

    The parameters are fields of `FitOptions`, and two more: `default_value` and `screen`. scikit-learn reads
    them from each class's own signature, so a subclass that has other parameters must list them all again.
    """

    kind: ClassVar[str]
    """The kind of model that the class fits, as `FitOptions` names it."""

    _columns: list[str]
    """The names of the columns that `fit` was given, in their order."""

    _default_position: int
    """The position in `classes_` of the class that means default."""

    missing_values: Sequence[float | str] = ()
    """The parameter, for an estimator that was saved before there was one."""
    derived: Mapping[str, str] | None = None
    """Likewise."""
    _reads_floats_as_printed = False
    """Set by `fit`. An estimator that release 0.1.0 saved lacks it, and has bins for float32 values as cast."""

    _original_parameters: ClassVar[dict[str, Any]] = {"natural_order": False}
    """The parameters that release 0.1.0 lacked, with the values that give its fit."""

    def __init__(
        self,
        *,
        features: Mapping[str, Settings] | None = None,
        special_values: Sequence[float | str] = (),
        missing_values: Sequence[float | str] = (),
        shape: str | None = "auto",
        max_bins: int | None = None,
        min_bin_share: float | None = None,
        min_bin_defaults: float | None = None,
        natural_order: bool | None = None,
        selection: Settings | str | None = None,
        scaling: Settings | None = None,
        default_value: object = None,
        screen: bool = True,
        derived: Mapping[str, str] | None = None,
    ) -> None:
        self.features = features
        self.special_values = special_values
        self.missing_values = missing_values
        self.shape = shape
        self.max_bins = max_bins
        self.min_bin_share = min_bin_share
        self.min_bin_defaults = min_bin_defaults
        self.natural_order = natural_order
        self.selection = selection
        self.scaling = scaling
        self.default_value = default_value
        self.screen = screen
        self.derived = derived

    def __setstate__(self, state: dict[str, Any]) -> None:
        # An estimator that release 0.1.0 saved has no presets. Fitted again, it must give the model that it gave then.
        if "natural_order" not in state:
            state = self._original_parameters | state
        super().__setstate__(state)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : table
            A pandas or polars data frame, a mapping of columns, a list of records, or a matrix
            or a list of rows, whose columns are then called x0, x1, ...
        y : list, array or series
            Each row's class, of two. `default_value` says which means default.
        sample_weight : list, array or series, optional
            Each row's weight, 0 or more. A weight counts as that many copies of its row.

        Returns
        -------
        self
            The fitted estimator.

        Raises
        ------
        InputError
            If an argument cannot be used. The error's `field` names it.
        pydantic.ValidationError
            If one of the estimator's parameters is not valid. Both errors are a `ValueError`.

        Warns
        -----
        ReversedClassesWarning
            If the class that is taken for default looks like the good loans.
        UserWarning
            For each other notice in `warnings_`.

        Notes
        -----
        The fit has no random element, and gives the model that `train` gives for the same data and settings.
        Unlike `train`, it does not validate the model.

        Examples
        --------
        Of 100 borrowers without arrears 10 defaulted, and of 100 with arrears 60 did:

        >>> from creditgate_models import WoeLogisticClassifier
        >>> X = {"arrears": ["no"] * 100 + ["yes"] * 100}
        >>> y = [1] * 10 + [0] * 90 + [1] * 60 + [0] * 40
        >>> model = WoeLogisticClassifier().fit(X, y)
        >>> [(row.label, row.default_rate) for row in model.features_[0].bins if row.count]
        [('no', 0.1), ('yes', 0.6)]
        """
        loans = self._read_sample(X, y, sample_weight)
        target = self._target(getattr(y, "name", None))
        options = self._fit_options(list(loans.columns))
        screens = as_switch(self.screen, "screen")
        derived, computed = derive(loans, options, {}, evidence_of_rows(loans, None) if screens else None)
        loans = replace(loans, columns=loans.columns | computed)
        if screens:
            screening = check_loans(loans, options, Context(target, derived=derived))
            screening.require_features()
            loans, screened_out, notices = screening.loans, screening.left_out, screening.warnings
            fit_options = screening.applied_to(options)
        else:
            screened_out = []
            notices = [*unused_without_screening(options), *(finding.notice for finding in derived.findings)]
            fit_options = options
            reversal = reversed_finding(loans, options, target, loans.weights)
            if reversal is not None:
                notices.append(reversal.notice)
        notices += self._class_warnings()

        result = derived.added_to(fit(loans, fit_options))
        self.model_ = result.model
        self._reads_floats_as_printed = True

        scorer = Scorer(result.model)
        bins = [feature.locate(loans.columns[feature.name]) for feature in result.model.features]
        self.features_ = feature_tables(scorer, loans, bins)
        self.pairs_ = pair_tables(result.model, loans, bins)
        self.lattice_ = lattice_of(result.model)
        self.selection_ = result.selection
        self.coefficients_ = result.coefficients
        self.left_out_ = (*screened_out, *result.left_out)

        notices += unused_in_fit(options, loans, scorer.names, result.picked, derived)
        notices += weight_warnings(loans.weights, loans.defaulted)
        notices += unused_wordings(result.model)
        notices += table_warnings(result.model, self.features_, self.pairs_, loans, options, known=result.warnings)
        self.warnings_ = (*screened_out, *notices, *result.warnings)
        for notice in self.warnings_:
            category = ReversedClassesWarning if notice.code in _ABOUT_REVERSAL else UserWarning
            warnings.warn(notice.message, category, stacklevel=2)
        return self

    def predict_pd(self, X: Any) -> Floats:
        """Predict each row's probability of default.

        Parameters
        ----------
        X : table
            Any table that `fit` takes. Named columns are matched by name, and others by position.

        Returns
        -------
        ndarray of shape (rows,)
            The PDs, as fractions.

        Raises
        ------
        InputError
            If `X` is no table, lacks a feature, or has a value of the wrong type.
        sklearn.exceptions.NotFittedError
            Before `fit`.

        Notes
        -----
        This is the default class's column of `predict_proba`, whichever of the two that is.

        Examples
        --------
        >>> from creditgate_models import WoeLogisticClassifier
        >>> X = {"arrears": ["no"] * 100 + ["yes"] * 100}
        >>> y = [1] * 10 + [0] * 90 + [1] * 60 + [0] * 40
        >>> model = WoeLogisticClassifier().fit(X, y)
        >>> model.predict_pd({"arrears": ["no", "yes"]}).round(2).tolist()
        [0.1, 0.6]
        """
        scorer = self._scorer()
        bins, row_count = self._locate(scorer, listed(X))
        return scorer.pds(bins, row_count)

    def predict_proba(self, X: Any) -> Floats:
        """Predict each row's probability of either class.

        Parameters
        ----------
        X : table
            Any table that `fit` takes. Named columns are matched by name, and others by position.

        Returns
        -------
        ndarray of shape (rows, 2)
            Fractions, with one column for each of `classes_`.

        Raises
        ------
        InputError
            If `X` is no table, lacks a feature, or has a value of the wrong type.
        sklearn.exceptions.NotFittedError
            Before `fit`.

        Notes
        -----
        The classes are sorted, so the PD is not always the second column: "bad" comes before "good".
        `predict_pd` gives it either way.

        Examples
        --------
        >>> from creditgate_models import WoeLogisticClassifier
        >>> X = {"arrears": ["no"] * 100 + ["yes"] * 100}
        >>> y = [1] * 10 + [0] * 90 + [1] * 60 + [0] * 40
        >>> model = WoeLogisticClassifier().fit(X, y)
        >>> model.predict_proba({"arrears": ["no", "yes"]}).round(2).tolist()
        [[0.9, 0.1], [0.4, 0.6]]
        """
        pds = self.predict_pd(X)
        if self._default_position == 0:
            return np.column_stack([pds, 1 - pds])
        return np.column_stack([1 - pds, pds])

    def predict(self, X: Any) -> NDArray[Any]:
        """Predict each row's likelier class.

        Parameters
        ----------
        X : table
            Any table that `fit` takes. Named columns are matched by name, and others by position.

        Returns
        -------
        ndarray of shape (rows,)
            One of `classes_` for each row.

        Raises
        ------
        InputError
            If `X` is no table, lacks a feature, or has a value of the wrong type.
        sklearn.exceptions.NotFittedError
            Before `fit`.

        Notes
        -----
        This predicts a default only from a PD of one half, which few applicants reach. To flag applications,
        compare `predict_pd` with a threshold, such as one from `choose_threshold`.

        Examples
        --------
        >>> from creditgate_models import WoeLogisticClassifier
        >>> X = {"arrears": ["no"] * 100 + ["yes"] * 100}
        >>> y = [1] * 10 + [0] * 90 + [1] * 60 + [0] * 40
        >>> model = WoeLogisticClassifier().fit(X, y)
        >>> model.predict({"arrears": ["no", "yes"]}).tolist()
        [0, 1]
        """
        likelier = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[likelier])

    def predict_score(self, X: Any) -> Floats:
        """Compute each row's credit score.

        Parameters
        ----------
        X : table
            Any table that `fit` takes. Named columns are matched by name, and others by position.

        Returns
        -------
        ndarray of shape (rows,)
            Score points. A safer applicant has more.

        Raises
        ------
        InputError
            If `X` is no table, lacks a feature, or has a value of the wrong type.
        sklearn.exceptions.NotFittedError
            Before `fit`.

        Notes
        -----
        The score is points + points_to_double · log2(((1 − PD) / PD) / odds), with the three settings of `scaling`.

        Examples
        --------
        >>> from creditgate_models import WoeLogisticClassifier
        >>> X = {"arrears": ["no"] * 100 + ["yes"] * 100}
        >>> y = [1] * 10 + [0] * 90 + [1] * 60 + [0] * 40
        >>> model = WoeLogisticClassifier().fit(X, y)
        >>> model.predict_score({"arrears": ["no", "yes"]}).round().tolist()
        [551.0, 475.0]
        """
        return self._scorer().scores(self.predict_pd(X))

    def impacts(self, X: Any) -> dict[str, Floats]:
        """Compute how far each feature raises each row's risk above the training average.

        Parameters
        ----------
        X : table
            Any table that `fit` takes. Named columns are matched by name, and others by position.

        Returns
        -------
        dict of str to ndarray
            For each of the model's features, one impact for each row. A positive one raises the risk. The unit is
            log-odds of default, except in an isotonic model, where it is the fitted default rate as a fraction.

        Raises
        ------
        InputError
            If `X` is no table, lacks a feature, or has a value of the wrong type.
        sklearn.exceptions.NotFittedError
            Before `fit`.

        Notes
        -----
        A feature's impact is the model's value for the row, minus its mean with that feature drawn from the
        training population. A category that training never saw has an impact of 0.

        Examples
        --------
        >>> from creditgate_models import WoeLogisticClassifier
        >>> X = {"arrears": ["no"] * 100 + ["yes"] * 100}
        >>> y = [1] * 10 + [0] * 90 + [1] * 60 + [0] * 40
        >>> model = WoeLogisticClassifier().fit(X, y)
        >>> model.impacts({"arrears": ["no", "yes"]})["arrears"].round(1).tolist()
        [-1.3, 1.3]
        """
        scorer = self._scorer()
        bins, row_count = self._locate(scorer, listed(X))
        impacts_by_feature = scorer.impacts(bins, row_count).T
        return dict(zip(scorer.names, impacts_by_feature, strict=True))

    def _scorer(self) -> Scorer:
        check_is_fitted(self)
        return Scorer(self.model_)

    def _locate(self, scorer: Scorer, X: Any) -> tuple[list[Ints], int]:
        """Find each feature's bin for every row of X, and the number of rows."""
        # As in scikit-learn, a frame is read by position if the estimator was fitted without names.
        is_frame = hasattr(X, "columns")
        was_fitted_with_names = hasattr(self, "feature_names_in_")
        is_by_name = has_names(X) and (was_fitted_with_names or not is_frame)
        if not is_by_name:
            columns = self._checked_columns(X, reset=False)
            X = dict(zip(self._columns, columns.values(), strict=True))
        if not self._reads_floats_as_printed:
            X = {name: cast_column(column) for name, column in raw_columns(X, "X").items()}
        return scorer.locate(X, "X")

    def _checked_columns(self, X: Any, *, reset: bool) -> dict[str, Any]:
        """Take X apart into columns, after scikit-learn's checks.

        With `reset`, those record the columns' number and names. Without it, they compare X with that record.
        """
        is_list_of_rows = isinstance(X, list | tuple) and len(X) > 0
        is_plain_matrix = not (is_list_of_rows or has_names(X) or isinstance(X, np.ma.MaskedArray))
        if is_plain_matrix:
            with as_input_error("X"):
                matrix = validate_data(self, X, reset=reset, dtype=None, ensure_all_finite=False)
                return raw_columns(matrix, "X")

        # scikit-learn would turn any other table into a matrix, which has only one type. So the columns
        # come from X itself, and scikit-learn checks only their number and names.
        try:
            columns = raw_columns(X, "X")
        except InputError as error:
            is_flat_list = is_list_of_rows and np.isscalar(X[0])
            advice = " Reshape your data if it is one row or one column." if is_flat_list else ""
            raise InputError(error.code, error.message + advice, "X") from None
        is_frame = hasattr(X, "columns")
        stand_in = X if is_frame else np.empty((1, len(columns)))
        with as_input_error("X"):
            validate_data(self, stand_in, reset=reset, skip_check_array=True)
        if reset and has_names(X) and not is_frame:
            self.feature_names_in_ = np.array(list(columns), dtype=object)
        return columns

    def _read_sample(self, X: Any, y: Any, sample_weight: Any) -> Loans:
        """Read the arguments of `fit` as loans, and record their classes and columns. Rows of weight 0 are left out."""
        columns: dict[str, Column] = as_columns(self._checked_columns(listed(X), reset=True), field="X")
        if not columns:
            refuse("X", "has no columns.")
        y = as_binary_target(listed(y))
        weights = as_sample_weights(listed(sample_weight), row_count=len(y))
        first_column = next(iter(columns.values()))
        require_same_length(X=first_column, y=y, sample_weight=weights)
        if len(y) and not weights.any():
            raise InputError("invalid_weight", "At least one weight must be above zero.", "sample_weight")

        has_weight = weights > 0
        self.classes_, first_rows, class_of_row = np.unique(y, return_index=True, return_inverse=True)
        require_both_outcomes(class_of_row[has_weight].astype(np.float64), where="the sample", field="y")
        self._default_position = self._find_default(y, first_rows)
        self._columns = list(columns)
        defaulted = (class_of_row == self._default_position).astype(np.float64)
        return Loans(columns, defaulted, weights)[has_weight]

    def _find_default(self, y: NDArray[Any], first_rows: Ints) -> int:
        """Find the position in `classes_` of the class that means default, given each class's first row."""
        try:
            outcome_of_class = read_outcomes(y, self.default_value)[first_rows]
        except InputError as error:
            if error.code != "unknown_default_value" or not self._has_numbered_classes():
                raise
            advice = (
                " scikit-learn's cross_val_predict, VotingClassifier and others renumber the classes in sorted order."
                " Inside them, default_value is 0 if the default class sorts first, and else 1."
            )
            raise InputError(error.code, error.message + advice, error.field) from None
        if sorted(outcome_of_class) != [0, 1]:
            refuse("y", f"needs one class for defaults and one for good loans, but has {quoted_names(self.classes_)}.")
        return int(outcome_of_class.argmax())

    def _has_numbered_classes(self) -> bool:
        return bool(self.classes_.tolist() == [0, 1])

    def _fit_options(self, column_names: list[str]) -> FitOptions:
        """Turn the estimator's parameters into fit options, with the features named as the columns are."""
        parameters = self.get_params(deep=False)
        given = {name: parameters[name] for name in FitOptions.model_fields if parameters.get(name) is not None}
        if isinstance(given.get("selection"), str) and given["selection"] == "auto":
            given["selection"] = {}  # A selection with all its defaults.
        if isinstance(given.get("features"), Mapping):
            given["features"] = {str(name): settings for name, settings in given["features"].items()}
        if isinstance(given.get("class_weight"), Mapping):
            given["class_weight"] = self._weight_of_default(given["class_weight"])
        options = FitOptions.model_validate({"kind": self.kind} | given)
        features = options.features_in(with_derived_names(column_names, options), "features")
        return options.model_copy(update={"features": features})

    def _weight_of_default(self, weight_by_class: Mapping[Any, Any]) -> float:
        """Compute how many good loans a default weighs. A class that is not named weighs 1."""
        weights = [1.0, 1.0]
        for label, weight in weight_by_class.items():
            if not (isinstance(weight, Real) and 0 < float(weight) < np.inf):
                refuse("class_weight", f"needs a number above 0 for each class, but has {weight!r} for {label!r}.")
            position = self._position_of(label)
            if position is not None:
                weights[position] = float(weight)
        good_position = 1 - self._default_position
        return weights[self._default_position] / weights[good_position]

    def _position_of(self, label: object) -> int | None:
        """Find a label's position in `classes_`, matched as categories are. None if it is neither class."""
        try:
            class_keys = [category_key(value) for value in self.classes_]
            return class_keys.index(category_key(label))
        except ValueError:
            return None

    def _target(self, name: object) -> Target:
        """Describe the classes for the checks, given the name that `y` has, if it is a series."""
        defaulted = (np.arange(2) == self._default_position).astype(np.float64)
        name = name if isinstance(name, str) and name else None
        target = Target.of(name, as_column(self.classes_), defaulted, self.default_value)
        return replace(target, may_be_renumbered=self._has_numbered_classes())

    def _class_warnings(self) -> list[Notice]:
        """Warn of parameters that name a class which `y` lacks."""
        notices = []
        class_weight = getattr(self, "class_weight", None)
        if isinstance(class_weight, Mapping):
            unknown = [label for label in class_weight if self._position_of(label) is None]
            if unknown:
                setting = f"class_weight, for {quoted_names(unknown)},"
                reason = f"the classes are {quoted_names(self.classes_)}"
                notices.append(unused(setting, reason))
        return notices + default_value_warnings(self.default_value, self.classes_)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        tags.input_tags.allow_nan = True
        tags.input_tags.string = True
        return tags
