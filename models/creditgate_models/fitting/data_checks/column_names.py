"""What a column's name suggests. English is read, and the commonest German, Dutch, French and Spanish words."""

import re
from itertools import pairwise

# A word of a name: a run of capitals, or of other letters after at most one capital. So "ApprovalFY2" has two.
_WORD = re.compile(r"[A-Z]+(?![^\W\dA-Z_])|[A-Z]?[^\W\dA-Z_]+")


def _vocabulary(text: str) -> frozenset[str]:
    return frozenset(text.split())


_PARTIES = _vocabulary(
    "loan facility contract agreement account acct acc application app appl case deal card customer cust client "
    "borrower obligor debtor member applicant household person user company firm counterparty "
    "kunde kunden vertrag konto darlehen antrag klant lening contrat dossier cliente contrato cuenta prestamo"
)
_PRODUCTS = _vocabulary("loan credit mortgage kredit darlehen lening prestamo")
_REFERENCES = _vocabulary("id ids key uuid guid rownum rowid identifier")
_NUMBERINGS = _vocabulary("no nr nbr num number ref reference code seq sequence serial index idx nummer numero")
_BARE_REFERENCES = _vocabulary("index unnamed nr nummer")
# German and Dutch write "contract number" as one word.
_COMPOUND_REFERENCE = re.compile(rf"({'|'.join(sorted(_PARTIES | _PRODUCTS))})(s|n|en)?(id|nr|nummer)")
_ROW_WORDS = _vocabulary("row record obs unnamed")
_CLASSIFICATIONS = _vocabulary(
    "branch dealer broker agent officer merchant store shop product region district area city state county zip "
    "zipcode postcode postal industry sector naics sic employer bank lender seller servicer channel model "
    "manufacturer supplier type category purpose occupation"
)

_QUANTITIES = _vocabulary(
    "amount amt income inc salary wage wages earnings revenue revenues turnover sales profit balance bal value price "
    "cost limit principal debt debts asset assets liabilities savings deposit deposits exposure ead rent payment "
    "payments instalment installment annuity fee fees premium equity capital collateral spend expenses mileage "
    "population size score points rate ratio pct percent count total sum avg mean usd eur gbp amnt financed "
    "saldo montant revenu prix importe monto ingreso ingresos precio"
)
# These also end a longer word, as in "annualincome" and "Kreditbetrag".
_QUANTITY_ENDINGS = tuple(
    _vocabulary("amount income salary balance price value limit betrag einkommen gehalt preis summe bedrag inkomen")
)
_DURATIONS = _vocabulary(
    "age aged term tenor tenure duration length days weeks months mths quarters years yrs since remaining left "
    "elapsed mob dpd seasoning book books employed employment job address residence history grace past"
)
_ORIGINS = _vocabulary(
    "birth born dob yob birthyear birthdate built build construction constructed manufacture manufactured model "
    "vehicle car property founded established incorporated incorporation"
)

_TIME_NOUNS = _vocabulary(
    "date dt dte datetime timestamp ts epoch time t period per day week wk month mth mon quarter qtr year yr fy "
    "vintage cohort snapshot wave asof datum stichtag periode monat jahr maand jaar mois fecha periodo mes"
)
_EVENTS = _vocabulary(
    "orig origination originated open opened opening start started issue issued booked booking approval approved "
    "applied created granted funded disbursed disbursal disbursement submitted signed obs observation observed "
    "report reporting reported calendar cal fiscal first mat maturity panel"
)
_COMPOUND_DATE = re.compile(r"[a-z]{3,}(date|dte|dt|datum)")  # Old systems allow names of eight letters.
_PAST_EVENTS = _vocabulary("originated opened started issued booked applied created submitted signed reported")
_FILLERS = _vocabulary("of the at on as is id no nr num number index idx key sas excel stata unix")

_ENDINGS = _vocabulary(
    "payoff paidoff prepaid prepay prepayment repaid redeemed redemption settled settlement closed closure "
    "terminated termination matured refinanced outstanding"
)
_EARLIER = _vocabulary("prior previous prev past other earlier history num number count n")
_ASSESSMENTS = _vocabulary("grade subgrade rating score prime tier band class segment fico pd")

_GOOD_OUTCOMES = _vocabulary(
    "good goods paid repaid paidoff fullypaid payoff approved accepted performing current settled solvent "
    "creditworthy creditability survived nondefault"
)
_BAD_OUTCOMES = _vocabulary(
    "bad bads default defaulted defaults defaulter delinquent late arrears charged chargeoff written writeoff loss "
    "lost failed bankrupt unpaid npl"
)
_NEGATIONS = _vocabulary("not non no never")
_BESIDE_OUTCOMES = _vocabulary(
    "is was has flag flg ind indicator target label y status loan credit customer client borrower payer risk "
    "fully full in off back on time"
)


def words_of(name: str) -> list[str]:
    """Cut a name into its words.

    Parameters
    ----------
    name : str
        A column's name, or a category.

    Returns
    -------
    list of str
        The words in lower case, without digits and signs.

    Examples
    --------
    >>> words_of("ApprovalFY_2"), words_of("months.on-book")
    (['approval', 'fy'], ['months', 'on', 'book'])
    """
    return [word.lower() for word in _WORD.findall(name)]


def names_reference(name: str) -> bool:
    """Tell whether a name is like `customer_id`, `LoanNumber` or `row_index`, and unlike `price_index`."""
    words = words_of(name)
    if not words:
        return False
    *first, last = words
    if last in _REFERENCES or (not first and last in _BARE_REFERENCES) or _COMPOUND_REFERENCE.fullmatch(last):
        return True
    is_numbering = bool(first) and last in _NUMBERINGS and (_PARTIES | _ROW_WORDS).issuperset(first)
    return is_numbering or (words[0] == "id" and _PARTIES.issuperset(words[1:]))


def names_party(name: str) -> bool:
    """Tell whether a name is only that of a loan or a borrower, such as `customer`."""
    words = words_of(name)
    return bool(words) and _PARTIES.issuperset(words)


def names_product(name: str) -> bool:
    """Tell whether a name is only that of a kind of loan, such as `mortgage`. Such a column may hold its amount."""
    words = words_of(name)
    return bool(words) and _PRODUCTS.issuperset(words)


def names_classification(name: str) -> bool:
    """Tell whether a name suggests something that many borrowers share, such as a branch or a postcode."""
    return not _CLASSIFICATIONS.isdisjoint(words_of(name))


def names_measure(name: str) -> bool:
    """Tell whether a name suggests an amount, a duration, or when someone was born or something was made."""
    words = words_of(name)
    if words and words[-1] in ("date", "dt", "timestamp"):  # A payment date is no payment.
        return not _ORIGINS.isdisjoint(words)
    has_quantity = any(word.endswith(_QUANTITY_ENDINGS) for word in words)
    return has_quantity or not (_QUANTITIES | _DURATIONS | _ORIGINS).isdisjoint(words)


def names_more_than_days(name: str) -> bool:
    """Tell whether a name suggests a measure even without the word "days", as `age_days` does and `sas_days` not."""
    return names_measure(" ".join(word for word in words_of(name) if word != "days"))


def names_moment(name: str) -> bool:
    """Tell whether a name has a word for a point in time, such as `date`, `vintage`, `opened` or `APPDT`."""
    words = words_of(name)
    has_time_word = not (_TIME_NOUNS | _PAST_EVENTS).isdisjoint(words) or any(map(_COMPOUND_DATE.fullmatch, words))
    has_short_date = words[-1:] == ["d"] and not _EVENTS.isdisjoint(words)  # As in `issue_d`.
    return (has_time_word or has_short_date) and not names_measure(name)


def names_period(name: str) -> bool:
    """Tell whether a name says only when, as `period` and `orig_time` do, and `repayment_period` does not."""
    words = words_of(name)
    if "maturity" in words and "time" not in words:  # A maturity period is the loan's term.
        return False
    return not _TIME_NOUNS.isdisjoint(words) and (_TIME_NOUNS | _EVENTS | _FILLERS).issuperset(words)


def names_ending(name: str) -> bool:
    """Tell whether a name or a category speaks of how this loan ended, as `paid_off` does."""
    words = words_of(name)
    joined = {first + second for first, second in pairwise(words)}
    return not _ENDINGS.isdisjoint({*words, *joined}) and _EARLIER.isdisjoint(words)


def names_assessment(name: str) -> bool:
    """Tell whether a name suggests a score or a grade, whose best band may well have no defaults."""
    return not _ASSESSMENTS.isdisjoint(words_of(name))


def outcome_named(name: str) -> bool | None:
    """Read a target's name, or one of its values.

    Parameters
    ----------
    name : str
        Such as `is_good`, `not.fully.paid` or "Charged Off".

    Returns
    -------
    bool or None
        True if it speaks of default, False if it speaks of good loans, and None if it says neither or both.

    Examples
    --------
    >>> [outcome_named(name) for name in ("is_good", "not.fully.paid", "non_default", "good_bad", "y")]
    [False, True, False, None, None]
    """
    words = set(words_of(name))
    says_good = not words.isdisjoint(_GOOD_OUTCOMES)
    says_bad = not words.isdisjoint(_BAD_OUTCOMES)
    if says_good == says_bad or (says_good and not words <= _GOOD_OUTCOMES | _NEGATIONS | _BESIDE_OUTCOMES):
        return None
    return says_bad == words.isdisjoint(_NEGATIONS)
