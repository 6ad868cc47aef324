"""What a training run says about the declined applications, and about all applicants together."""

from dataclasses import dataclass

from creditgate_models.common.arrays import Floats
from creditgate_models.common.records import Estimate, Record


class Sensitivity(Record):
    """What the model would be under one assumption about the declined applications that have no outcome.

    Examples
    --------
    >>> from creditgate_models import Declined, TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> book = mortgage_book(10_000)
    >>> is_declined = book["loan_to_value"] > 1
    >>> declined = Declined(odds_factor=2)
    >>> settings = TrainingSettings(target="defaulted", include=["bureau_grade", "loan_to_value"], declined=declined)
    >>> trained = train(book.filter(~is_declined), settings, declined_frame=book.filter(is_declined).drop("defaulted"))
    >>> mildest, *_, harshest = trained.report.declined.sensitivity
    >>> harshest.odds_factor, harshest.declined_mean_pd > mildest.declined_mean_pd
    (4.0, True)
    """

    odds_factor: float | None
    """The assumed factor on their odds of default. Null for the model of real outcomes only."""
    is_chosen: bool
    """Whether this is the model that training returned."""
    declined_mean_pd: float
    """The mean PD that this model gives those applications, as a fraction."""
    mean_pd: float
    """The mean PD that it gives all applicants, as a fraction."""
    swapped_share: float
    """The fraction of all applicants whom this model and the chosen one would decide differently, if each declined as
    many as the policy did."""


class DeclinedReport(Record):
    """Which outcomes behind a model are real, which were assumed, and how much the assumption matters.

    `real`, `assumed` and `unused` add up to all rows with a weight above zero.

    Examples
    --------
    >>> from creditgate_models import Declined, TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> book = mortgage_book(10_000)
    >>> is_declined = book["loan_to_value"] > 1
    >>> declined = Declined(odds_factor=2)
    >>> settings = TrainingSettings(target="defaulted", include=["bureau_grade", "loan_to_value"], declined=declined)
    >>> trained = train(book.filter(~is_declined), settings, declined_frame=book.filter(is_declined).drop("defaulted"))
    >>> [row.odds_factor for row in trained.report.declined.sensitivity]
    [None, 1.0, 2.0, 4.0]
    """

    real: int
    """The rows with a real outcome. The explored and the overturned are among them."""
    explored: int
    """The rows that the policy declined, that were accepted at random, and that have an outcome."""
    overturned: int
    """The rows that the policy declined, and that have an outcome but no probability."""
    assumed: int
    """The declined rows whose outcome was assumed."""
    unused: int
    """The rows with no outcome, real or assumed. They count only among the applicants."""
    odds_factor: float | None
    """The factor that the modeller stated. Null if there was none."""
    assumption: str
    """One sentence on which outcomes were assumed."""
    validation: str
    """One sentence on whom the validation figures stand for."""
    covered_share: float
    """The fraction of the declined applications that the validation figures stand for: 0 if none of them was booked,
    and 1 if all could have been explored."""
    default_rate: Estimate
    """The default rate of those whom validation stands for, with a 95% interval that allows for the weights."""
    explored_odds_factor: Estimate | None
    """The factor that the explored loans' real outcomes show, with its 95% interval. Null if none was explored. Its
    value is null if all of them defaulted, or none."""
    sensitivity: tuple[Sensitivity, ...]
    """The model without assumed outcomes, and with the factors 1, 2, 4 and the stated one. Empty if every declined row
    has an outcome."""


@dataclass(frozen=True)
class Applicants:
    """All applicants in the training data, declined or not, as the model scores them.

    New applications are to be compared with these, since the booked loans are only the safer part of them.

    Examples
    --------
    >>> from creditgate_models import Declined, TrainingSettings, train
    >>> from creditgate_models.synthetic import mortgage_book
    >>> book = mortgage_book(10_000)
    >>> is_declined = book["loan_to_value"] > 1
    >>> declined = Declined(odds_factor=2)
    >>> settings = TrainingSettings(target="defaulted", include=["bureau_grade", "loan_to_value"], declined=declined)
    >>> trained = train(book.filter(~is_declined), settings, declined_frame=book.filter(is_declined).drop("defaulted"))
    >>> int(trained.applicants.counts.sum())
    10000
    """

    pds: Floats
    """The distinct PDs that the model gives them, as fractions. They rise strictly."""
    counts: Floats
    """At each PD, the number of applicants, with each row counted by its weight."""
    bin_counts: tuple[Floats, ...]
    """For each of the model's features, in its order, the applicants in each bin. One more entry, the last, counts
    those with a value that the model never saw."""
