"""Giving each column its type: numbers, dates, true/false, or text."""

import polars as pl

from creditgate.core.errors import InputError
from creditgate.files.dates import DateColumn
from creditgate.files.numbers import NumberColumn
from creditgate.files.reading import Reading
from creditgate.files.twofold import Twofold
from creditgate_models.base import listing
from creditgate_models.columns import find_column
from creditgate_models.values import MISSING_WORDS, number_or_text

_MISSING_AMONG_FIGURES = ["none", "?", "nat"]  # Among words, these can be real categories.


def typed(columns: list[pl.Series], lines: pl.Series, reading: Reading) -> pl.DataFrame:
    names = [column.name for column in columns]
    as_text = {find_column(names, name, "text_columns") for name in reading.options.text_columns}
    blanked: set[str] = set()
    columns = [_prepared(column, column.name in as_text, reading, blanked) for column in columns]
    if blanked:
        reading.notes.append(f"Read {listing(sorted(blanked))} as missing.")
    found = {
        column.name: _candidate(column)
        for column in columns
        if column.dtype == pl.String and column.name not in as_text
    }
    evidence = {candidate.evidence for candidate in found.values() if isinstance(candidate, Twofold)}
    finished = []
    for column in columns:
        candidate = found.get(column.name)
        if isinstance(candidate, pl.Series):
            column = candidate
        elif candidate is not None:
            column = _converted(
                column, candidate, _convention(column.name, candidate, evidence, reading), lines, reading
            )
        finished.append(_narrowed(column))
    return pl.DataFrame(finished)


def _prepared(column: pl.Series, as_text: bool, reading: Reading, blanked: set[str]) -> pl.Series:
    """Parquet's own types are kept where they are exact. All else is trimmed text, with missing words blanked."""
    dtype, words = column.dtype, [word.strip().lower() for word in reading.options.missing_values]
    if not as_text and not (words and dtype.is_numeric()):
        if dtype == pl.Float64 and not column.is_infinite().any():
            return column.fill_nan(None)
        if dtype.is_integer() and column.cast(pl.Float64).abs().lt(1e15).all():
            return column.cast(pl.Int64)
        if dtype == pl.Datetime:
            return column.dt.replace_time_zone(None).dt.cast_time_unit("us")
        if dtype in (pl.Boolean, pl.Date):
            return column
    text = column.cast(pl.String).str.strip_chars()
    is_missing = text.str.to_lowercase().is_in([*MISSING_WORDS, *words])
    if codes := [code for code in map(number_or_text, words) if isinstance(code, float)]:
        is_missing |= text.str.replace(r",(0+)$", ".${1}").cast(pl.Float64, strict=False).is_in(codes)
    blanked.update(set(text.filter(is_missing).unique()) - {""})
    return text.set(is_missing.fill_null(value=False), None)


def _candidate(column: pl.Series) -> Twofold | pl.Series | None:
    """The finished column where its type is plain, else the ways to read it, or None for text."""
    if not column.count():
        return column.cast(pl.Float64)
    if column.str.contains(r"^-?(0|[1-9][0-9]{0,14})$").all():
        return column.cast(pl.Int64)
    values = column.drop_nulls().unique(maintain_order=True)
    if values.str.to_lowercase().is_in(["true", "false"]).all():
        return column.str.to_lowercase() == "true"
    values = values.filter(~values.str.to_lowercase().is_in(_MISSING_AMONG_FIGURES))
    return NumberColumn.of(values) or DateColumn.of(values)


def _convention(name: str, candidate: Twofold, evidence: set[str | None], reading: Reading) -> str:
    """The decimal mark or date order: as the options say, as the column shows, or as the other columns do."""
    option = "decimal" if isinstance(candidate, NumberColumn) else "date_order"
    ways, example = list(candidate.readings), candidate.ambiguous
    chosen: str | None = getattr(reading.options, option) or candidate.evidence
    if chosen is not None or example is None:
        return chosen or ways[0]
    if len(shown := evidence.intersection(ways)) == 1:
        return str(shown.pop())
    if option == "decimal" and "," not in example and reading.delimiter != ";":
        return "point"
    message = f"In the column {name!r}, {example!r} can be read in two ways. Set {option} to {ways[0]} or {ways[1]}."
    raise InputError(f"ambiguous_{option}", message, option)


def _converted(column: pl.Series, candidate: Twofold, way: str, lines: pl.Series, reading: Reading) -> pl.Series:
    name, values, parsed = column.name, candidate.values, candidate.readings[way]
    is_number = isinstance(candidate, NumberColumn)
    if way in ("comma", "day_first", "month_first") and (candidate.evidence or candidate.ambiguous):
        reading.notes.append(
            f"Read {name!r} with {'a decimal comma' if is_number else 'the ' + way.replace('_', ' ')}."
        )
    if is_number and values.str.ends_with("%").any():
        # Beside 5%, a bare 7 could be 7% or 700%, so it is treated like a stray word.
        parsed = parsed.set((~values.str.ends_with("%") & (parsed.abs() > 1)).fill_null(value=False), None)
        reading.notes.append(f"Read the percentages in {name!r} as fractions: 5% is 0.05.")
    if is_number and len(signs := values.str.extract(r"(\p{Sc})").drop_nulls().unique().sort()) > 1:
        reading.notes.append(f"{name!r} mixes the currencies {listing(signs)}. Nothing was converted.")
    if blanked := set(column.filter(~column.is_in(values.implode())).unique()):
        reading.notes.append(f"Read {listing(sorted(blanked))} in {name!r} as missing.")
    stray = values.filter(parsed.is_null())
    if len(stray):
        line = lines.filter(column == stray[0])[0]
        reading.notes.append(
            f"{name!r} holds {'numbers' if is_number else 'dates'} but also {listing(stray, 5)} "
            f"(line {line}), so it is kept as text. If that means missing, add it to missing_values."
        )
        parsed = values.zip_with(
            parsed.is_null() | values.str.contains(r"^\d+[-+]?$"), _narrowed(parsed).cast(pl.String)
        )
    return column.replace_strict(values, parsed, default=None, return_dtype=parsed.dtype)


def _narrowed(column: pl.Series) -> pl.Series:
    """Whole numbers as integers and midnights as dates, so that every format gives the same table."""
    if column.dtype == pl.Float64 and ((column % 1 == 0) & (column.abs() < 1e15)).all():
        return column.cast(pl.Int64)
    if column.dtype == pl.Datetime and (column == column.dt.truncate("1d")).all():
        return column.cast(pl.Date)
    return column
