"""What a loan is expected to lose, what it earns, and the capital that it needs.

A decision logs its expected loss and risk weight, and replays them to the last bit. So each has one formula, in plain
Python, which the functions for arrays follow operation by operation. Do not rearrange it.
"""

import math
from numbers import Real
from statistics import NormalDist
from typing import Annotated, Literal, NamedTuple, get_args

import numpy as np
from pydantic import Field, ValidationInfo, field_validator

from creditgate_models.common.arguments import Numbers, as_probabilities, as_scalar, refuse, require_same_length
from creditgate_models.common.arrays import Floats
from creditgate_models.common.messages import describe_value
from creditgate_models.common.records import Record

AssetClass = Literal["mortgage", "revolving", "other_retail"]
"""Basel's classes of retail exposures: residential mortgages, qualifying revolving credit, and all others."""

MAX_EXPOSURE = 1e18
"""No loan is larger, in any currency. The limit keeps the sums over a book finite."""

MAX_MARGIN = 1e6
"""A computed margin beyond this, of either sign, is a fault. The limit keeps the sums over a book finite."""

_MAX_PD_FLOOR = 0.01  # Basel's floors are 0.03% to 0.1%. A floor of 0.03 is one of those, written as a percentage.
_MAX_SCALING_FACTOR = 10.0  # Basel II's is 1.06. A factor of 106 is a percentage.
_EXAMPLES = {"exposure": "10000", "loss_given_default": "0.45", "margin": "0.05"}

# Basel's constants.
_WEIGHT_PER_CAPITAL = 12.5  # The reciprocal of the minimum capital ratio of 8%.
_STRESS_QUANTILE = 3.090232306167813  # The standard normal's quantile at 99.9%.
_FIXED_CORRELATIONS = {"mortgage": 0.15, "revolving": 0.04}
_LOWEST_CORRELATION = 0.03  # Of other retail loans, at a PD of 1.
_HIGHEST_CORRELATION = 0.16  # Of other retail loans, at a PD of 0.
_CORRELATION_DECAY = 35.0

_normal_quantile = NormalDist().inv_cdf


class Economics(Record):
    """What a loan puts at stake, loses in default, and earns if it is repaid.

    Each of the three is a number or an expression. An expression may use inputs, derived features, `pd`, `score`
    and `grade`.

    Examples
    --------
    >>> from creditgate_models import Economics
    >>> economics = Economics(exposure="loan", loss_given_default=0.45, margin=0.05, asset_class="mortgage")
    >>> economics.expression_texts
    {'exposure': 'loan', 'loss_given_default': '0.45', 'margin': '0.05'}
    """

    exposure: float | str
    """The amount owed at default, in the lender's currency."""
    loss_given_default: float | str
    """The share of the exposure that a default loses, from 0 to 1."""
    margin: float | str
    """What a repaid loan earns, as a share of its exposure."""
    asset_class: AssetClass | None = None
    """Which of Basel's retail formulas gives the risk weight. Without it there is no risk weight, and no capital."""
    pd_floor: float = 0.0
    """The lowest PD that the risk weight is computed from, such as 0.0005. It does not change the expected loss."""
    scaling_factor: float = 1.0
    """What the risk weight is multiplied by, such as Basel II's 1.06."""
    capital_ratio: Annotated[float, Field(gt=0)] = 0.08
    """The capital that is held, as a share of risk-weighted exposure."""

    @property
    def expression_texts(self) -> dict[str, str]:
        """The exposure, the loss given default and the margin as expressions, by the names of their fields."""
        given = {name: getattr(self, name) for name in _EXAMPLES}
        return {name: value if isinstance(value, str) else _as_text(value) for name, value in given.items()}

    @field_validator("exposure", "loss_given_default", "margin", mode="before")
    @classmethod
    def _is_expression_or_sensible_number(cls, value: object, info: ValidationInfo) -> object:
        name = str(info.field_name)
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        is_text = isinstance(value, str) and bool(value.strip())
        if not (is_number or is_text):
            raise ValueError(f"{name} must be an expression, or a number such as {_EXAMPLES[name]}")
        constant = _constant_of(value)
        if constant is None:
            return value
        if name == "exposure":
            if not 0 <= constant <= MAX_EXPOSURE:
                raise ValueError(f"exposure must be an amount from 0 to {MAX_EXPOSURE:g}, not {constant:g}")
        else:
            _require_fraction(constant, name, lowest=-1 if name == "margin" else 0, highest=1)
        return value

    @field_validator("pd_floor")
    @classmethod
    def _floor_is_fraction(cls, floor: float) -> float:
        return _require_fraction(floor, "pd_floor", lowest=0, highest=_MAX_PD_FLOOR)

    @field_validator("scaling_factor")
    @classmethod
    def _factor_is_no_percentage(cls, factor: float) -> float:
        if not 0 < factor <= _MAX_SCALING_FACTOR:
            raise ValueError(f"scaling_factor must be above 0 and at most {_MAX_SCALING_FACTOR:g}, such as 1.06")
        return factor

    @field_validator("capital_ratio")
    @classmethod
    def _ratio_is_fraction(cls, ratio: float) -> float:
        return _require_fraction(ratio, "capital_ratio", lowest=0, highest=1)


def basel_risk_weight(
    pd: float | Numbers,
    loss_given_default: float | Numbers,
    asset_class: AssetClass,
    *,
    pd_floor: float = 0.0,
    scaling_factor: float = 1.0,
) -> float | Floats:
    """Compute the risk weight of retail loans under Basel's internal ratings-based approach.

    Parameters
    ----------
    pd : float or array_like
        The probability of default within one year, as a fraction.
    loss_given_default : float or array_like
        The share of the exposure that a default loses. One number holds for every PD.
    asset_class : {"mortgage", "revolving", "other_retail"}
        It sets the asset correlation.
    pd_floor : float, default 0
        A lower PD counts as this one. At most 0.01.
    scaling_factor : float, default 1
        What the weight is multiplied by. At most 10.

    Returns
    -------
    float or ndarray
        The weight as a fraction of the exposure. It is one number if both the PD and the loss are.

    Raises
    ------
    InputError
        If a PD or a loss is no fraction, their lengths differ, or the asset class is unknown.

    Notes
    -----
    The weight is 12.5 * LGD * (N((G(PD) + sqrt(R) * G(0.999)) / sqrt(1 - R)) - PD). N is the standard normal
    distribution function, and G its inverse. R is 0.15 for mortgages and 0.04 for revolving credit. For other retail
    loans it is 0.03 * w + 0.16 * (1 - w), with w = (1 - exp(-35 * PD)) / (1 - exp(-35)).

    The weight covers unexpected loss only, so it is 0 at a PD of 0 and at a PD of 1.

    References
    ----------
    Basel Committee on Banking Supervision (2006). International Convergence of Capital Measurement and Capital
    Standards, paragraphs 328 to 330.

    Examples
    --------
    >>> from creditgate_models import basel_risk_weight
    >>> round(basel_risk_weight(0.01, 0.45, "mortgage"), 4)
    0.564
    >>> basel_risk_weight([0.001, 0.01, 0.05], 0.45, "revolving").round(3).tolist()
    [0.027, 0.172, 0.547]
    """
    pds = as_probabilities(pd, "pd", dimensions=(0, 1))
    losses = as_probabilities(loss_given_default, "loss_given_default", dimensions=(0, 1))
    if pds.ndim and losses.ndim:
        require_same_length(pd=pds, loss_given_default=losses)
    if not isinstance(asset_class, str) or asset_class not in get_args(AssetClass):
        refuse("asset_class", f"must be mortgage, revolving or other_retail, not {describe_value(asset_class)}.")
    floor = as_scalar(pd_floor, "pd_floor", 0, _MAX_PD_FLOOR)
    factor = as_scalar(scaling_factor, "scaling_factor", 0, _MAX_SCALING_FACTOR)
    weights = losses * _weights_of_total_loss(pds, asset_class, floor, factor)
    return weights if weights.ndim else float(weights)


def price(
    economics: Economics, pd: float, exposure: float | None, loss_given_default: float | None
) -> tuple[float | None, float | None]:
    """Compute one loan's expected loss and risk weight.

    Parameters
    ----------
    economics : Economics
        The asset class and its settings.
    pd : float
        The loan's PD, as it is served.
    exposure, loss_given_default : float or None
        The values of those expressions for this loan.

    Returns
    -------
    expected_loss : float or None
        None if the exposure or the loss given default is unknown or impossible.
    risk_weight : float or None
        None if the loss given default is unknown or impossible, or there is no asset class.
    """
    if loss_given_default is None or not 0 <= loss_given_default <= 1:
        return None, None
    expected_loss = None
    if exposure is not None and 0 <= exposure <= MAX_EXPOSURE:
        expected_loss = pd * loss_given_default * exposure
    if economics.asset_class is None:
        return expected_loss, None
    weight = _weight_of_total_loss(pd, economics.asset_class, economics.pd_floor, economics.scaling_factor)
    return expected_loss, loss_given_default * weight


def price_rows(
    economics: Economics, pds: Floats, exposures: Floats, losses_given_default: Floats
) -> tuple[Floats, Floats]:
    """Compute what `price` does, to the last bit, for many loans.

    Parameters
    ----------
    economics : Economics
        The asset class and its settings.
    pds : ndarray
        Each loan's PD, as it is served.
    exposures, losses_given_default : ndarray
        The values of those expressions for each loan, with NaN where they are unknown.

    Returns
    -------
    expected_losses, risk_weights : ndarray
        NaN where `price` gives None.
    """
    losses = _within(losses_given_default, 0, 1)
    expected_losses = pds * losses * _within(exposures, 0, MAX_EXPOSURE)
    if economics.asset_class is None:
        return expected_losses, np.full(len(pds), np.nan)
    weights = _weights_of_total_loss(pds, economics.asset_class, economics.pd_floor, economics.scaling_factor)
    return expected_losses, losses * weights


class LoanFigures(NamedTuple):
    """Each loan's amounts of money, if it is booked. An amount is NaN if something that it needs is unknown.

    Examples
    --------
    A `ProfitCurve` keeps its running totals in this form:

    >>> from creditgate_models import profit_curve
    >>> curve = profit_curve([0.1, 0.6], [0, 1], exposure=1000, loss_given_default=0.5, margin=0.25)
    >>> curve.totals.realised_profit.tolist()
    [0.0, 250.0, -250.0]
    """

    exposure: Floats
    """The amount owed at default."""
    expected_loss: Floats
    """PD * loss given default * exposure."""
    realised_loss: Floats
    """Loss given default * exposure if the loan defaulted, and else 0."""
    expected_profit: Floats
    """(1 - PD) * margin * exposure, less the expected loss."""
    realised_profit: Floats
    """Margin * exposure if the loan was repaid, and else minus its realised loss."""
    capital: Floats
    """Capital ratio * risk weight * exposure."""


def loan_figures(
    economics: Economics,
    pds: Floats,
    exposures: Floats,
    losses_given_default: Floats,
    margins: Floats,
    defaulted: Floats,
) -> LoanFigures:
    """Compute each loan's loss, profit and capital.

    Parameters
    ----------
    economics : Economics
        The asset class and its settings.
    pds : ndarray
        Each loan's PD, as it is served.
    exposures, losses_given_default, margins : ndarray
        The values of those expressions for each loan, with NaN where they are unknown.
    defaulted : ndarray
        1 for a default, 0 for a repaid loan, and NaN where the outcome is unknown.

    Returns
    -------
    LoanFigures
        The amounts. A realised one is NaN wherever the expected one is, whatever the outcome. Leaving out only
        the defaults of unknown loss would overstate the profit.
    """
    exposures = _within(exposures, 0, MAX_EXPOSURE)
    _, risk_weights = price_rows(economics, pds, exposures, losses_given_default)
    capitals = economics.capital_ratio * risk_weights * exposures
    losses = _within(losses_given_default, 0, 1)
    return figures_with_capital(pds, exposures, losses, _within(margins, -MAX_MARGIN, MAX_MARGIN), defaulted, capitals)


def figures_with_capital(
    pds: Floats, exposures: Floats, losses_given_default: Floats, margins: Floats, defaulted: Floats, capitals: Floats
) -> LoanFigures:
    """Compute what `loan_figures` does, for loans whose values are possible and whose capital is given.

    Parameters
    ----------
    pds, exposures, losses_given_default, margins, defaulted, capitals : ndarray
        A value for each loan, or NaN.

    Returns
    -------
    LoanFigures
        The amounts.
    """
    incomes = margins * exposures
    expected_losses = pds * losses_given_default * exposures
    realised_losses = defaulted * losses_given_default * exposures
    return LoanFigures(
        exposure=exposures,
        expected_loss=expected_losses,
        realised_loss=realised_losses,
        expected_profit=(1 - pds) * incomes - expected_losses,
        realised_profit=(1 - defaulted) * incomes - realised_losses,
        capital=capitals,
    )


def _weight_of_total_loss(pd: float, asset_class: AssetClass, pd_floor: float, scaling_factor: float) -> float:
    """Compute the risk weight at a loss given default of 1."""
    pd = max(pd, pd_floor)
    if not 0 < pd < 1:
        return 0.0
    correlation = _correlation(pd, asset_class)
    stressed = (_normal_quantile(pd) + math.sqrt(correlation) * _STRESS_QUANTILE) / math.sqrt(1 - correlation)
    stressed_pd = math.erfc(-stressed / math.sqrt(2)) / 2
    return scaling_factor * _WEIGHT_PER_CAPITAL * max(stressed_pd - pd, 0.0)


def _weights_of_total_loss(pds: Floats, asset_class: AssetClass, pd_floor: float, scaling_factor: float) -> Floats:
    # One call for each distinct PD. scipy's functions for arrays differ from Python's in the last bits.
    distinct, positions = np.unique(pds, return_inverse=True)
    weights = [_weight_of_total_loss(pd, asset_class, pd_floor, scaling_factor) for pd in distinct.tolist()]
    return np.array(weights, dtype=np.float64)[positions].reshape(pds.shape)


def _correlation(pd: float, asset_class: AssetClass) -> float:
    if asset_class in _FIXED_CORRELATIONS:
        return _FIXED_CORRELATIONS[asset_class]
    share = (1 - math.exp(-_CORRELATION_DECAY * pd)) / (1 - math.exp(-_CORRELATION_DECAY))
    return _LOWEST_CORRELATION * share + _HIGHEST_CORRELATION * (1 - share)


def _within(values: Floats, lowest: float, highest: float) -> Floats:
    """Replace by NaN the values that lie outside a range."""
    return np.where((values >= lowest) & (values <= highest), values, np.nan)


def _as_text(number: float) -> str:
    """Write a number so that it is read back exactly."""
    return repr(number).removesuffix(".0")


def _constant_of(value: object) -> float | None:
    """Read a number, or an expression that is only a number. Give None for any other expression."""
    text = str(value).strip()
    if not any(character.isdigit() for character in text) and isinstance(value, str):
        return None  # An input may be called inf or nan.
    try:
        number = float(text.removesuffix("%"))
    except ValueError:
        return None
    if text.endswith("%"):
        raise ValueError(f"write {text} as the fraction {number / 100:g}")
    return number


def _require_fraction(value: float, name: str, lowest: float, highest: float) -> float:
    if lowest <= value <= highest:
        return value
    advice = f". For {value:g}%, write {value / 100:g}" if lowest <= value / 100 <= highest else ""
    raise ValueError(f"{name} must be a fraction from {lowest:g} to {highest:g}, not {value:g}{advice}")
