"""The service's models as scikit-learn classifiers, for notebooks and pipelines.

The three classes share all their methods, and differ in the kind of model that they fit and in its parameters.

Modules
-------
base
    The methods that they share.
arguments
    Reading the labels and the weights of a fit.
"""

# joblib saves an estimator as its class's path and its attributes. So that saved ones still load, the classes
# stay in this module.

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from creditgate_models.estimators.base import ReversedClassesWarning as ReversedClassesWarning
from creditgate_models.estimators.base import Settings, _Classifier


class ScorecardClassifier(_Classifier):
    """A scorecard whose bins are all fitted at once. By default it is compact, with whole points.

    It takes pandas or polars frames as they are, with text, missing values and special codes.

    Parameters
    ----------
    preset : {"compact", "detailed"}, default "compact"
        "compact" has few features and bins, simple shapes and whole points. "detailed" has fine bins, and tables
        over two features where they clearly help. Any other parameter that is given overrules the preset.
    features : mapping of str to mapping, optional
        Settings for single features, by name: the fields of `FeatureOptions`, such as `shape`, `edges`, `order`
        and `special_values`. ``{"loan_to_value": {"shape": "rising"}}`` says that the risk rises with that feature.
    special_values : sequence of float or str, default ()
        Codes, such as -999, that get their own bins in every numeric feature.
    missing_values : sequence of float or str, default ()
        Further numbers or words that mean missing, such as -1, in every feature.
    shape : {"auto", "unimodal", "monotone", "free"}, optional
        How the risk may move as a numeric feature grows, for features without a shape of their own. "monotone"
        is rising or falling. "unimodal" also allows one peak or valley where the data clearly ask for it.
        "auto" gives up even that where the data clearly contradict it. "free" allows any shape. By default
        "unimodal" if the scorecard is compact, and else "auto".
    max_bins : int, optional
        The most intervals of a numeric feature, from 2 to 100. By default 8 if the scorecard is compact, which also
        limits its groups of categories. Otherwise 32, and up to 8 more where the risk jumps.
    min_bin_share : float, optional
        The least fraction of the loans in an interval or a group of categories, from 0 to 0.5. By default a few
        loans are enough, since the fit's penalty restrains small bins.
    min_bin_defaults : float, optional
        The fewest defaults in an interval or a group of categories. By default there is no minimum.
    max_pairs : int, optional
        The most tables over two features, from 0 to 50. By default none if the scorecard is compact, and else 10.
    max_features : int, optional
        The most features of a compact scorecard. By default 15, or as many as `selection` asks for.
    whole_points : bool, optional
        Whether a compact scorecard's points are whole numbers. By default they are.
    missing_may_score_best : bool, default False
        Whether a compact scorecard may give a blank more points than the feature's best stated value.
    natural_order : bool, optional
        Whether words such as grades keep their order. By default they do if the scorecard is compact.
    selection : mapping, optional
        The fields of `Selection`, such as ``{"count": 8}``, to rank the features and use only the first few.
        By default all are offered to the fit.
    scaling : mapping, optional
        How a PD becomes a score: `points` at good-to-bad `odds`, and `points_to_double` those odds.
        By default 600 score points at odds of 50 to 1, and 20 more for each doubling.
    default_value : object, optional
        The class that means default. It is needed unless the classes are 0/1, true/false or good/bad.
    screen : bool, default True
        Whether to leave out identifiers, times and columns that leak the outcome, and to give codes such as -999 bins
        of their own, as the service does.
    derived : mapping of str to str, optional
        Features to compute from the columns, as expressions by name, such as ``{"ltv": "loan / value"}``. They are
        candidates beside the columns, and the fitted model computes them itself.

    Attributes
    ----------
    model_ : Model
        The fitted model, in the stored form that the service scores with.
    features_ : tuple of FeatureTable
        Each feature's bins, with their counts, default rates, weights of evidence and score points.
    pairs_ : tuple of PairTable
        The tables over two features, whose score points are added to those of the features themselves.
    coefficients_ : None
        Only `WoeLogisticClassifier` has them.
    lattice_ : None
        Only `IsotonicClassifier` has one.
    selection_ : tuple of SelectionStep, or None
        The features in the order in which selection ranked them. None if there was no selection.
    left_out_ : tuple of Notice
        The columns that the model does not use, each with the reason.
    warnings_ : tuple of Notice
        What to know about the fit, such as a parameter that had no effect. Each is also a Python warning.
    classes_ : ndarray of shape (2,)
        The two classes of `y`, in sorted order.
    n_features_in_ : int
        The number of columns that `fit` was given.
    feature_names_in_ : ndarray of str
        Their names. It is absent if the columns had no names in text.

    Notes
    -----
    The log-odds of default are a sum of one value for each feature's bin, and one for each pair table's cell.
    They are fitted together by penalised maximum likelihood, under each feature's shape. Neighbouring bins
    with nearly the same value are then merged. A compact scorecard also drops the features that add least, and
    keeps each feature's points in the order of its own default rates.

    Examples
    --------
    >>> from creditgate_models import ScorecardClassifier
    >>> from creditgate_models.synthetic import mortgage_book
    >>> book = mortgage_book(10_000)
    >>> X = book.select("loan_to_value", "bureau_grade")
    >>> model = ScorecardClassifier(features={"loan_to_value": {"shape": "rising"}}).fit(X, book["defaulted"])
    >>> applicants = {"loan_to_value": [0.6, 1.0], "bureau_grade": ["A", "E"]}
    >>> model.predict_pd(applicants).round(3).tolist()
    [0.001, 0.105]
    """

    kind = "scorecard"
    """The kind of model that this class fits."""

    _original_parameters: ClassVar[dict[str, Any]] = {
        "preset": "detailed",
        "natural_order": None,
        "max_features": None,
        "whole_points": None,
        "missing_may_score_best": False,
    }

    def __init__(
        self,
        *,
        preset: str = "compact",
        features: Mapping[str, Settings] | None = None,
        special_values: Sequence[float | str] = (),
        missing_values: Sequence[float | str] = (),
        shape: str | None = None,
        max_bins: int | None = None,
        min_bin_share: float | None = None,
        min_bin_defaults: float | None = None,
        max_pairs: int | None = None,
        max_features: int | None = None,
        whole_points: bool | None = None,
        missing_may_score_best: bool = False,
        natural_order: bool | None = None,
        selection: Settings | None = None,
        scaling: Settings | None = None,
        default_value: object = None,
        screen: bool = True,
        derived: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(
            features=features,
            special_values=special_values,
            missing_values=missing_values,
            shape=shape,
            max_bins=max_bins,
            min_bin_share=min_bin_share,
            min_bin_defaults=min_bin_defaults,
            natural_order=natural_order,
            selection=selection,
            scaling=scaling,
            default_value=default_value,
            screen=screen,
            derived=derived,
        )
        self.preset = preset
        self.max_pairs = max_pairs
        self.max_features = max_features
        self.whole_points = whole_points
        self.missing_may_score_best = missing_may_score_best


class WoeLogisticClassifier(_Classifier):
    """The classic scorecard: a logistic regression on the weights of evidence of coarse bins.

    It takes pandas or polars frames as they are, with text, missing values and special codes.

    Parameters
    ----------
    features : mapping of str to mapping, optional
        Settings for single features, by name: the fields of `FeatureOptions`, such as `shape`, `edges`, `order`
        and `special_values`. ``{"loan_to_value": {"shape": "rising"}}`` says that the risk rises with that feature.
    special_values : sequence of float or str, default ()
        Codes, such as -999, that get their own bins in every numeric feature.
    missing_values : sequence of float or str, default ()
        Further numbers or words that mean missing, such as -1, in every feature.
    shape : {"auto", "unimodal", "monotone", "free"}, default "auto"
        How the risk may move as a numeric feature grows, for features without a shape of their own. "free" allows
        any shape. In this model the other three all mean that it only rises, or only falls.
    max_bins : int, optional
        The most intervals of a numeric feature, from 2 to 100. By default 10.
    min_bin_share : float, optional
        The least fraction of the loans in an interval or a group of categories, from 0 to 0.5. By default 0.05,
        unless its default rate is clearly unlike its neighbours'.
    min_bin_defaults : float, optional
        The fewest defaults in an interval or a group of categories. By default 5, or a twentieth of all defaults
        if that is less, unless the bin is plainly safer than its neighbours.
    natural_order : bool, optional
        Whether words such as grades keep their order, so that only neighbours merge. By default they do.
    selection : mapping, optional
        The fields of `Selection`, such as ``{"count": 8}``, to rank the features and use only the first few.
        By default all are offered to the fit.
    scaling : mapping, optional
        How a PD becomes a score: `points` at good-to-bad `odds`, and `points_to_double` those odds.
        By default 600 score points at odds of 50 to 1, and 20 more for each doubling.
    default_value : object, optional
        The class that means default. It is needed unless the classes are 0/1, true/false or good/bad.
    screen : bool, default True
        Whether to leave out identifiers, times and columns that leak the outcome, and to give codes such as -999 bins
        of their own, as the service does.
    derived : mapping of str to str, optional
        Features to compute from the columns, as expressions by name, such as ``{"ltv": "loan / value"}``. They are
        candidates beside the columns, and the fitted model computes them itself.

    Attributes
    ----------
    model_ : Model
        The fitted model, in the stored form that the service scores with.
    features_ : tuple of FeatureTable
        Each feature's bins, with their counts, default rates, weights of evidence and score points.
    pairs_ : tuple of PairTable
        Always empty. Only a scorecard has tables over two features.
    coefficients_ : tuple of Coefficient
        The intercept and each feature's coefficient, with standard errors, p-values and variance inflation factors.
    lattice_ : None
        Only `IsotonicClassifier` has one.
    selection_ : tuple of SelectionStep, or None
        The features in the order in which selection ranked them. None if there was no selection.
    left_out_ : tuple of Notice
        The columns that the model does not use, each with the reason.
    warnings_ : tuple of Notice
        What to know about the fit, such as a parameter that had no effect. Each is also a Python warning.
    classes_ : ndarray of shape (2,)
        The two classes of `y`, in sorted order.
    n_features_in_ : int
        The number of columns that `fit` was given.
    feature_names_in_ : ndarray of str
        Their names. It is absent if the columns had no names in text.

    Notes
    -----
    Each feature is binned by itself. A bin's weight of evidence is ln(its share of all good loans / its share of
    all defaults). The log-odds of default are then fitted by maximum likelihood, with one coefficient for each
    feature's weight of evidence. That rises with safety, so a sound coefficient is negative.

    References
    ----------
    Wong, J. J. (2025). Mortgage Default Risk Modeling: Improving Credit Acceptance through Logistic and
    Multivariate Isotonic Regression. MSc thesis, Delft University of Technology.

    Yang, B. H. (2019). Resolutions to flip-over credit risk and beyond. Section 6.3 gives the monotone bins.

    Examples
    --------
    The first coefficient, which has no feature, is the intercept.

    >>> from creditgate_models import WoeLogisticClassifier
    >>> from creditgate_models.synthetic import mortgage_book
    >>> book = mortgage_book(10_000)
    >>> X = book.select("loan_to_value", "bureau_grade")
    >>> model = WoeLogisticClassifier().fit(X, book["defaulted"])
    >>> [(row.feature, round(row.estimate, 1)) for row in model.coefficients_]
    [(None, -4.8), ('loan_to_value', -0.8), ('bureau_grade', -0.9)]
    """

    kind = "logistic"
    """The kind of model that this class fits."""


class IsotonicClassifier(_Classifier):
    """One table of default rates over a few features, in which a riskier bin never gives a lower PD.

    It takes pandas or polars frames as they are, with text, missing values and special codes.

    Parameters
    ----------
    features : mapping of str to mapping, optional
        Settings for single features, by name: the fields of `FeatureOptions`, such as `shape`, `edges`, `order`
        and `special_values`. ``{"loan_to_value": {"shape": "rising"}}`` says that the risk rises with that feature.
    special_values : sequence of float or str, default ()
        Codes, such as -999, that get their own bins in every numeric feature.
    missing_values : sequence of float or str, default ()
        Further numbers or words that mean missing, such as -1, in every feature.
    max_bins : int, optional
        The most intervals of a numeric feature, from 2 to 100. By default from 10 down to 5, as the features
        grow in number.
    min_bin_share : float, optional
        The least fraction of the loans in an interval or a group of categories, from 0 to 0.5. By default 0.05,
        unless its default rate is clearly unlike its neighbours'.
    min_bin_defaults : float, optional
        The fewest defaults in an interval or a group of categories. By default 5, or a twentieth of all defaults
        if that is less, unless the bin is plainly safer than its neighbours.
    natural_order : bool, optional
        Whether words such as grades keep their order, so that only neighbours merge. By default they do.
    class_weight : "balanced", float or mapping, optional
        How many times a default counts in the fit. "balanced" makes both classes weigh the same in all, and a
        mapping gives a weight for each class. The PDs are scaled back afterwards. By default a default counts once.
    selection : mapping, "auto" or None, default "auto"
        "auto" selects features stepwise, and None uses every column given. A mapping holds the fields of
        `Selection`, such as ``{"count": 3}``.
    scaling : mapping, optional
        How a PD becomes a score: `points` at good-to-bad `odds`, and `points_to_double` those odds.
        By default 600 score points at odds of 50 to 1, and 20 more for each doubling.
    default_value : object, optional
        The class that means default. It is needed unless the classes are 0/1, true/false or good/bad.
    screen : bool, default True
        Whether to leave out identifiers, times and columns that leak the outcome, and to give codes such as -999 bins
        of their own, as the service does.
    derived : mapping of str to str, optional
        Features to compute from the columns, as expressions by name, such as ``{"ltv": "loan / value"}``. They are
        candidates beside the columns, and the fitted model computes them itself.

    Attributes
    ----------
    model_ : Model
        The fitted model, in the stored form that the service scores with.
    features_ : tuple of FeatureTable
        Each feature's bins, with their counts, default rates and weights of evidence. They have no score points.
    pairs_ : tuple of PairTable
        Always empty. Only a scorecard has tables over two features.
    coefficients_ : None
        Only `WoeLogisticClassifier` has them.
    lattice_ : Lattice or None
        The table, as an intercept and the steps at which the risk rises. None if no feature helps.
    selection_ : tuple of SelectionStep, or None
        The features in the order in which selection ranked them. None if there was no selection.
    left_out_ : tuple of Notice
        The columns that the model does not use, each with the reason.
    warnings_ : tuple of Notice
        What to know about the fit, such as a parameter that had no effect. Each is also a Python warning.
    classes_ : ndarray of shape (2,)
        The two classes of `y`, in sorted order.
    n_features_in_ : int
        The number of columns that `fit` was given.
    feature_names_in_ : ndarray of str
        Their names. It is absent if the columns had no names in text.
    shape : str
        It is not a parameter of this estimator, and has no effect. Declare a direction in `features`.

    Notes
    -----
    Each feature's bins are ordered from the safest to the riskiest, and every combination of bins is a cell.
    The cells' default rates are fitted by least squares, weighted by their numbers of loans. The fit is entirely
    monotone: it is an intercept plus steps of positive height, each of which applies to all cells at or above its
    corner. The number of cells multiplies with each feature, so the model suits only a few.

    References
    ----------
    Wong, J. J. (2025). Mortgage Default Risk Modeling: Improving Credit Acceptance through Logistic and
    Multivariate Isotonic Regression. MSc thesis, Delft University of Technology.

    Examples
    --------
    >>> from creditgate_models import IsotonicClassifier
    >>> from creditgate_models.synthetic import mortgage_book
    >>> book = mortgage_book(10_000)
    >>> X = book.select("loan_to_value", "bureau_grade")
    >>> model = IsotonicClassifier(selection=None).fit(X, book["defaulted"])
    >>> model.lattice_.features
    ('loan_to_value', 'bureau_grade')
    >>> applicants = {"loan_to_value": [0.6, 1.0], "bureau_grade": ["A", "E"]}
    >>> model.predict_pd(applicants).round(3).tolist()
    [0.001, 0.069]
    """

    kind = "isotonic"
    """The kind of model that this class fits."""

    def __init__(
        self,
        *,
        features: Mapping[str, Settings] | None = None,
        special_values: Sequence[float | str] = (),
        missing_values: Sequence[float | str] = (),
        max_bins: int | None = None,
        min_bin_share: float | None = None,
        min_bin_defaults: float | None = None,
        natural_order: bool | None = None,
        class_weight: str | float | Mapping[Any, float] | None = None,
        selection: Settings | str | None = "auto",
        scaling: Settings | None = None,
        default_value: object = None,
        screen: bool = True,
        derived: Mapping[str, str] | None = None,
    ) -> None:
        super().__init__(
            features=features,
            special_values=special_values,
            missing_values=missing_values,
            max_bins=max_bins,
            min_bin_share=min_bin_share,
            min_bin_defaults=min_bin_defaults,
            natural_order=natural_order,
            selection=selection,
            scaling=scaling,
            default_value=default_value,
            screen=screen,
            derived=derived,
        )
        self.class_weight = class_weight
