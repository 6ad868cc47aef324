"""The state of reading one file: its options and limits, and what has been assumed so far."""

from dataclasses import dataclass, field
from pathlib import Path

from creditgate.core.errors import InputError, PayloadTooLarge
from creditgate.core.limits import MIB, InputLimits
from creditgate.files.options import ReadOptions
from creditgate.files.raw_table import Declaration
from creditgate_models.common.messages import quoted_names
from creditgate_models.data.values import fold

SUPPORTED_FORMATS = "CSV, Excel, Parquet, SAS, Stata, SPSS, ARFF or JSON Lines"
"""The formats, as messages name them."""

SPARE_ROWS = 200
"""How many rows may stand above and below the data."""

# Text is parsed a part at a time. A part goes to disk when it reaches either size. Both are judgments.
_PART_CELLS = 300_000
_PART_CHARACTERS = 16 * MIB

_MAX_COMPRESSION_RATIO = 250  # Tables shrink up to some fifty times; a run of one byte, a thousand.
_ANY_RATIO_UP_TO_BYTES = 128 * MIB  # Content this small is unpacked however much it was compressed.


@dataclass
class ReadContext:
    """What the steps of reading one file share."""

    options: ReadOptions
    limits: InputLimits
    folder: Path
    """A folder for temporary files, which is removed after the reading."""
    notes: list[str] = field(default_factory=list)
    """Sentences for the user on what was assumed. Every step adds its own."""
    percentage_columns: set[str] = field(default_factory=set)
    """The names of the columns that the file writes with percent signs."""
    declarations: dict[str, Declaration] = field(default_factory=dict)
    """What the file says about its columns, by name."""
    catalogue: Path | None = None
    """The SAS catalogue of value labels that was in one zip archive with the data."""
    delimiter: str | None = None
    """The character between cells, if the file is delimited text."""
    characters_in_part: int = 0
    """How many characters have been read since the last part was put on disk."""

    def end_part_if_full(self, cell_count: int) -> bool:
        """Say whether a part with this many cells must go to disk now. If so, start counting the next part."""
        is_full = cell_count >= _PART_CELLS or self.characters_in_part >= _PART_CHARACTERS
        if is_full:
            self.characters_in_part = 0
        return is_full

    def check_shape(self, row_count: int, column_count: int, *, is_grid: bool = False) -> None:
        """Refuse a table with too many rows or columns. A grid may have `SPARE_ROWS` more, for titles and totals."""
        if column_count > self.limits.max_columns:
            message = (
                f"A table may have at most {self.limits.max_columns:,} columns. "
                "If curl sent it, use --data-binary, since -d removes line ends."
            )
            raise PayloadTooLarge("too_many_columns", message)
        spare_rows = SPARE_ROWS if is_grid else 0
        if row_count > self.limits.max_rows + spare_rows:
            raise PayloadTooLarge("too_many_rows", f"A table may have at most {self.limits.max_rows:,} rows.")

    def check_unpacked_size(self, unpacked_bytes: int, packed_bytes: int | None = None) -> None:
        """Refuse content that is too large, or that was compressed far more than a table can be."""
        if unpacked_bytes > self.limits.max_unpacked_bytes:
            message = f"A file may unpack to at most {self.limits.max_unpacked_bytes:,} bytes."
            raise PayloadTooLarge("unpacked_too_large", message)
        if packed_bytes is None:
            return
        if unpacked_bytes > max(_ANY_RATIO_UP_TO_BYTES, _MAX_COMPRESSION_RATIO * packed_bytes):
            message = (
                f"This archive unpacks to over {_MAX_COMPRESSION_RATIO} times its size. "
                "If it is a table, send it unpacked."
            )
            raise PayloadTooLarge("unpacked_too_large", message)

    def choose_sheet(self, names: list[str], candidates: list[str], noun: str) -> str:
        """Choose the sheet or archived file that the option `sheet` names, or else the only candidate.

        Parameters
        ----------
        names : list of str
            The names of all the sheets or archived files, in order.
        candidates : list of str
            Those of them that may hold the table.
        noun : str
            What messages call one of them.

        Raises
        ------
        InputError
            If that does not leave exactly one.
        """
        wanted = self.options.sheet
        if wanted is not None:
            by_name = [name for name in names if fold(name) == fold(wanted)]
            by_number = [name for number, name in enumerate(names, 1) if str(number) == wanted]
            candidates = by_name or by_number
        if len(candidates) != 1:
            message = f"Choose one {noun} with the option sheet. The file has: {quoted_names(names) or 'none'}."
            raise InputError("ambiguous_sheet", message, "sheet")
        if len(names) > 1:
            self.notes.append(f"Read the {noun} {candidates[0]!r}, of {len(names)}.")
        return candidates[0]


def unreadable(message: str, option: str | None = None) -> InputError:
    """Make the error for a file that cannot be read. `option` names the read option that may help."""
    return InputError("unreadable_file", message, option)
