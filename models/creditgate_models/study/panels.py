"""From a panel, with a row per facility and date, to a sample with a default horizon.

An observation is one facility at one time. Its window is the horizon that follows it. The working tables here have
these columns:

- `row`: the position in the panel.
- `id` and `time`: the facility, and when it was observed.
- `window_end`: the last time of the window, in the same unit as `time`.
- `flag`: 1 if the facility is in default at that time, 0 if it is not, and null if the panel does not say.
- `defaults_in_window`: whether it is flagged at any time up to the window's end, from this one on.
- `last_seen`: the time of the facility's last observation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from creditgate_models.common.arguments import as_instance
from creditgate_models.common.errors import InputError
from creditgate_models.common.records import Notice
from creditgate_models.data.columns import as_column, as_columns
from creditgate_models.data.frames import as_frame, id_column
from creditgate_models.data.loans import Loans
from creditgate_models.data.target import read_outcomes
from creditgate_models.data.times import read_times, refuse_day_numbers, time_column
from creditgate_models.fitting.options import FitOptions
from creditgate_models.fitting.reversed_classes import Target, reversed_finding
from creditgate_models.fitting.screening import leak_warnings
from creditgate_models.study.panel_leaks import exit_warnings
from creditgate_models.study.panel_settings import TARGET, Dropped, SampleSettings, SampleSummary
from creditgate_models.study.panel_times import in_step_warnings

_MONTHS_PER_YEAR = 12

# Period numbers that jump by more than this may be coded dates: from 2312 to 2401 is one month. A lower limit would
# also warn of a panel that merely skips a few periods.
_LARGEST_PERIOD_STEP = 5

# A window's end is rounded to this many decimals, so that a fractional period plus the horizon meets a later period.
_PERIOD_DECIMALS = 9

# If the panel's first date starts over this many times as many facilities as the average date does, they were probably
# granted before it. A lower limit would also warn of a busy first month.
_CROWDED_START_RATIO = 3

# A working column beside the panel's own. The NUL keeps its name apart from theirs.
_SAMPLE_POSITION = "\0position"


@dataclass(frozen=True)
class AcceptanceSample:
    """Loans as they were first seen, each with whether it defaulted within the horizon.

    Examples
    --------
    >>> from creditgate_models import SampleSettings, acceptance_sample
    >>> from creditgate_models.synthetic import mortgage_panel
    >>> settings = SampleSettings(id_column="loan_id", time_column="month", target="in_default", horizon=12)
    >>> sample = acceptance_sample(mortgage_panel(2000), settings)
    >>> len(sample.frame), sample.frame.columns[-1]
    (1676, 'default_within_horizon')
    """

    frame: pl.DataFrame
    """The panel's kept rows, sorted by facility and time, with the new 0/1 column `default_within_horizon`."""
    summary: SampleSummary
    """The counts of what was kept and dropped, and the warnings."""


def acceptance_sample(panel: Any, settings: SampleSettings) -> AcceptanceSample:
    """Keep each facility's first observation, and mark whether it defaulted within the horizon.

    Parameters
    ----------
    panel : data frame or mapping of columns
        One row for each facility and date.
    settings : SampleSettings
        Which columns hold what, and the horizon in months or periods.

    Returns
    -------
    AcceptanceSample
        The rows to train on, and a summary that accounts for every other row.

    Raises
    ------
    InputError
        If a column is unknown or cannot be read, or if no facility is followed for the whole horizon.

    Notes
    -----
    A facility that is first observed at time t counts as a default if it is flagged after t, and no later than
    t + horizon. One that leaves the panel early without a default counts as good.

    Facilities that are in default at t are dropped. So are all for which t + horizon is after the panel's last date,
    whether they defaulted or not: keeping only those that did would inflate the default rate.

    Row order and repeated rows change nothing.

    References
    ----------
    Wong, J. J. (2025). *Mortgage Default Risk Modeling*. MSc thesis, TU Delft.

    Examples
    --------
    Facility 1 defaults within two periods, and facility 2 only later. Facility 3 starts too late to tell.

    >>> from creditgate_models import SampleSettings, acceptance_sample
    >>> panel = {"id": [1, 1, 2, 2, 3], "month": [0, 2, 0, 3, 2], "bad": [0, 1, 0, 1, 0]}
    >>> settings = SampleSettings(id_column="id", time_column="month", target="bad", horizon=2)
    >>> acceptance_sample(panel, settings).frame.select("id", "default_within_horizon").rows()
    [(1, 1), (2, 0)]
    """
    frame = as_frame(panel, "panel")
    settings = as_instance(settings, "settings", SampleSettings).resolved(frame.columns)

    rows, time_warnings = _read_rows(frame, settings)
    identified_rows = rows.drop_nulls(["id", "time"])
    if identified_rows.is_empty():
        raise InputError("empty_sample", "No row of the panel has both an id and a time.", "panel")

    reversal_warnings = _reversal_warnings(frame, rows, settings)
    observations = _observations(identified_rows)
    starts = observations
    if settings.observations == "first":
        starts = observations.filter(pl.col("id").is_first_distinct())
    performing = starts.filter(pl.col("flag").fill_null(0) == 0)
    kept = performing.filter(pl.col("window_end") <= observations["time"].max())
    if kept.is_empty():
        message = (
            f"No performing facility is followed for a horizon of {settings.horizon}. "
            "Shorten it, and check time_column."
        )
        message = " ".join([message, *(warning.message for warning in reversal_warnings)])
        raise InputError("empty_sample", message, "horizon")

    sample, conflict_count = _sample_rows(frame, identified_rows, kept, settings)
    dropped = Dropped(
        without_id_or_time=len(rows) - len(identified_rows),
        repeated_rows=len(identified_rows) - len(observations),
        later_observations=len(observations) - len(starts),
        already_in_default=len(starts) - len(performing),
        window_not_complete=len(performing) - len(kept),
    )
    defaults = int(kept["defaults_in_window"].sum())
    left_early = kept.filter(~pl.col("defaults_in_window"), pl.col("last_seen") < pl.col("window_end"))
    warnings = (
        *reversal_warnings,
        *time_warnings,
        *_data_warnings(observations, kept, conflict_count, settings),
        *_leak_warnings(sample, kept, settings),
        *_in_step_warnings(sample, kept, settings),
    )
    summary = SampleSummary(
        panel_rows=len(frame),
        facilities=observations["id"].n_unique(),
        defaults=defaults,
        default_rate=defaults / len(kept),
        left_early=len(left_early),
        dropped=dropped,
        warnings=warnings,
    )
    return AcceptanceSample(frame=sample, summary=summary)


def _read_rows(frame: pl.DataFrame, settings: SampleSettings) -> tuple[pl.DataFrame, list[Notice]]:
    """Read each panel row's id, time, window and flag. Also return the warnings about how its times were read."""
    ids = id_column(frame, settings.id_column, "id_column")

    raw_times = time_column(frame, settings.time_column, "time_column")
    times = read_times(raw_times, "time_column", as_periods=settings.time_format == "period")
    if times.dtype == pl.Date:
        warnings = _date_warnings(raw_times)
        times, window_ends = _date_windows(times, settings.horizon)
    else:
        warnings = []
        if settings.time_format == "auto":
            refuse_day_numbers(times, "time_column", "set time_format to period")
            warnings = _period_warnings(times, raw_times.name)
        window_ends = (times + settings.horizon).round(_PERIOD_DECIMALS)

    target = frame[settings.value_of("target")]
    outcomes = read_outcomes(target, settings.default_value, settings.spelling_of("target"))
    flags = pl.Series(outcomes, nan_to_null=True)

    rows = pl.DataFrame({"id": ids, "time": times, "window_end": window_ends, "flag": flags})
    return rows.with_row_index("row"), warnings


def _date_windows(dates: pl.Series, horizon: int) -> tuple[pl.Series, pl.Series]:
    """Give each row's time and the end of its window, both as month numbers or both as dates."""
    months = dates.dt.year().cast(pl.Int64) * _MONTHS_PER_YEAR + dates.dt.month()
    if months.n_unique() == dates.n_unique():  # Monthly snapshots, on whichever day of the month.
        return months, months + horizon

    # A window that starts at a month's end runs to a month's end, however long that month is.
    same_day_later = dates.dt.offset_by(f"{horizon}mo")
    is_month_end = (dates == dates.dt.month_end()).fill_null(value=False)
    window_ends = same_day_later.dt.month_end().zip_with(is_month_end, same_day_later)
    return dates, window_ends


def _date_warnings(raw_times: pl.Series) -> list[Notice]:
    """Warn if times that were read as dates were written as numbers."""
    if not raw_times.dtype.is_numeric():
        return []
    message = (
        f"Read the numbers in {raw_times.name!r} as dates, so the horizon is in months. "
        "If not, set time_format to period."
    )
    return [Notice(code="numbers_as_dates", message=message, feature=raw_times.name)]


def _period_warnings(periods: pl.Series, name: str) -> list[Notice]:
    """Warn if times that were read as period numbers jump as coded dates do."""
    steps = periods.drop_nulls().unique().sort().diff()
    if not (steps > _LARGEST_PERIOD_STEP).any():
        return []
    message = (
        f"{name!r} was read as period numbers, and the horizon added to them, "
        f"but they jump by more than {_LARGEST_PERIOD_STEP}. "
        "If they are coded dates, such as 2312, the outcomes are wrong: write them as dates."
    )
    return [Notice(code="uneven_periods", message=message, feature=name)]


def _observations(rows: pl.DataFrame) -> pl.DataFrame:
    """Merge the rows of each facility and time, in that order, and look ahead for a default.

    Of repeated rows, any that flags a default counts.
    """
    observations = rows.group_by("id", "time").agg(pl.col("window_end").first(), pl.col("flag").max())
    time_if_in_default = pl.when(pl.col("flag") == 1).then("time")
    next_default = time_if_in_default.backward_fill().over("id")
    return observations.sort("id", "time").with_columns(
        defaults_in_window=(next_default <= pl.col("window_end")).fill_null(value=False),
        last_seen=pl.col("time").max().over("id"),
    )


def _sample_rows(
    frame: pl.DataFrame, identified_rows: pl.DataFrame, kept: pl.DataFrame, settings: SampleSettings
) -> tuple[pl.DataFrame, int]:
    """Fetch the panel's row for each kept observation, and count the observations whose rows disagree.

    Of such rows the most complete is taken, and then the first in order of their values.
    """
    outcomes = kept.with_row_index("position").select("id", "time", "position", "defaults_in_window")
    matches = identified_rows.join(outcomes, on=["id", "time"])

    sample = frame.drop(*settings.exclude)[matches["row"]]
    sample = sample.with_columns(
        matches["defaults_in_window"].cast(pl.Int64).alias(TARGET), matches["position"].alias(_SAMPLE_POSITION)
    )
    sample = sample.unique()

    conflicting_rows = sample.filter(pl.col(_SAMPLE_POSITION).is_duplicated())
    conflict_count = conflicting_rows[_SAMPLE_POSITION].n_unique()
    if conflict_count:
        empty_cells = pl.sum_horizontal(pl.all().is_null())
        sample = sample.sort(empty_cells, *sample.columns).unique(_SAMPLE_POSITION, keep="first")
    return sample.sort(_SAMPLE_POSITION).drop(_SAMPLE_POSITION), conflict_count


def _data_warnings(
    observations: pl.DataFrame, kept: pl.DataFrame, conflict_count: int, settings: SampleSettings
) -> list[Notice]:
    """Warn of rows that disagree, missing flags, facilities that are older than the panel, and a lack of defaults."""
    warnings = []
    if conflict_count:
        message = (
            f"{conflict_count} kept observations have repeated rows that disagree. The most complete was taken; "
            "any default flag counts."
        )
        warnings.append(Notice(code="conflicting_rows", message=message))

    unflagged_count = observations["flag"].null_count()
    if unflagged_count:
        message = f"{unflagged_count} observations have no default flag, and count as performing."
        warnings.append(Notice(code="missing_flags", message=message))

    first_date_count = int((kept["time"] == observations["time"].min()).sum())
    crowded_above = _CROWDED_START_RATIO * len(kept) / kept["time"].n_unique()
    if settings.observations == "first" and first_date_count > crowded_above:
        message = (
            f"{first_date_count} facilities are there on the panel's first date. "
            "If they were granted earlier, that row is not their acceptance."
        )
        warnings.append(Notice(code="seasoned_facilities", message=message))

    if not kept["defaults_in_window"].any():
        warnings.append(Notice(code="no_defaults", message="No facility defaults within the horizon."))
    return warnings


def _reversal_warnings(frame: pl.DataFrame, rows: pl.DataFrame, settings: SampleSettings) -> list[Notice]:
    """Warn if the panel's flag seems to mark the loans that perform."""
    flags = rows["flag"].to_numpy()
    is_flagged = ~np.isnan(flags)
    defaulted = flags[is_flagged]
    if not defaulted.any() or defaulted.all():
        return []
    name = settings.value_of("target")
    target = Target.of(name, as_column(frame[name])[is_flagged], defaulted, settings.default_value)
    loans = Loans({}, defaulted, weights=np.ones(len(defaulted)))
    finding = reversed_finding(loans, FitOptions(), target, loans.weights)
    return [] if finding is None else [finding.notice]


def _in_step_warnings(sample: pl.DataFrame, kept: pl.DataFrame, settings: SampleSettings) -> list[Notice]:
    """Warn of the columns of numbers that follow the panel's time, in each facility's first row."""
    is_first = kept["id"].is_first_distinct()
    sample, kept = sample.filter(is_first), kept.filter(is_first)
    names = [name for name, dtype in sample.drop(TARGET, settings.id_column).schema.items() if dtype.is_numeric()]
    times = kept["time"].to_physical().cast(pl.Float64).to_numpy()
    return in_step_warnings({name: as_column(sample[name]) for name in names}, times, settings.time_column)


def _leak_warnings(sample: pl.DataFrame, kept: pl.DataFrame, settings: SampleSettings) -> list[Notice]:
    """Warn of the columns that seem to know the outcome. That can be told only with both defaults and good loans."""
    defaulted = sample[TARGET].to_numpy().astype(np.float64)
    if not 0 < defaulted.mean() < 1:
        return []
    features = as_columns(sample.drop(TARGET, settings.id_column, settings.time_column))
    facilities = kept["id"].rle_id().to_numpy().astype(np.int64)
    groups = facilities.astype(np.float64) if settings.observations == "all" else None
    warnings = leak_warnings(Loans(features, defaulted, weights=np.ones(len(sample)), groups=groups))

    is_last = (kept["last_seen"] == kept["time"]).to_numpy()
    is_repaid = (kept["last_seen"] < kept["window_end"]).to_numpy() & (defaulted == 0)
    accused = {warning.feature for warning in warnings}
    others = {name: column for name, column in features.items() if name not in accused}
    return warnings + exit_warnings(others, facilities, is_last, is_repaid, defaulted)
