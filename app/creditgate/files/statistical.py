"""The data files of SAS, Stata and SPSS.

pyreadstat parses them in C, which a damaged file can crash. So it runs in a process of its own, in `readstat`.
"""

import pickle
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import polars as pl

from creditgate.core.limits import MIB, InputLimits
from creditgate.files.context import ReadContext, unreadable
from creditgate.files.raw_table import LINE, Declaration, RawTable

_START_BYTES = 1024

# Far longer than a sound file takes. Only a parser that is caught in a loop reaches it.
_LEAST_SECONDS = 300
_SECONDS_PER_MIB = 10


class StatisticalFormat(NamedTuple):
    """One of the formats that pyreadstat reads."""

    program: str
    """SAS, Stata or SPSS."""
    parser: str
    """pyreadstat's name for the format."""
    description: str
    """What notes and messages call such a file."""

    @property
    def damage_message(self) -> str:
        """What the user is told of a file that cannot be parsed."""
        return f"This {self.description} is damaged or cut short. Copy it again in binary mode, or export it again."


class ParsedFile(NamedTuple):
    """What the parser's process hands back."""

    names: list[str | None]
    parts: list[Path]
    """Parquet files, each with all rows of some of the columns."""
    notes: list[str]
    declarations: dict[int, Declaration]


_SAS_MAGIC = rb"\0{12}\xc2\xea\x81%s\xb3\x14\x11\xcf\xbd\x92\x08\x00\x09\xc7\x31\x8c\x18\x1f\x10\x11"
_FORMATS_BY_START = {
    _SAS_MAGIC % b"\x60": StatisticalFormat("SAS", "sas7bdat", "SAS data set"),
    rb"HEADER RECORD\*{7}LIB(RARY|V8  ) HEADER": StatisticalFormat("SAS", "xport", "SAS transport file"),
    # Before Stata 13, a file starts with the number of its format, its byte order and a 1.
    rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01": StatisticalFormat("Stata", "dta", "Stata file"),
    rb"\$FL[23]@\(#\)": StatisticalFormat("SPSS", "sav/zsav", "SPSS file"),
    rb"(?s).{200,400}0123456789.{100,400}SPSSPORT": StatisticalFormat("SPSS", "por", "SPSS portable file"),
}
_REFUSALS_BY_START = {
    _SAS_MAGIC % b"\x63": "This is a SAS catalogue, which holds no rows. Send it in one zip archive with its data set.",
    rb"\*\*COMPRESSED\*\*": "PROC CPORT wrote this file, which only SAS can read. Send the .sas7bdat file instead.",
    rb"(?s).{8}ENCRYPTEDSAV": "This SPSS file is protected by a password. Save it without one.",
}


def find_statistical_format(path: Path) -> StatisticalFormat | None:
    """Recognise a file of SAS, Stata or SPSS by its first bytes. Return None for any other.

    Raises
    ------
    InputError
        For a file of those programs that cannot be read, such as a catalogue on its own.
    """
    with path.open("rb") as file:
        start = file.read(_START_BYTES)
    for pattern, message in _REFUSALS_BY_START.items():
        if re.match(pattern, start):
            raise unreadable(message)
    without_line_ends = start.translate(None, b"\r\n")  # A portable file has them anywhere.
    for pattern, file_format in _FORMATS_BY_START.items():
        if re.match(pattern, without_line_ends if file_format.parser == "por" else start):
            return file_format
    return None


def read_statistical(path: Path, file_format: StatisticalFormat, context: ReadContext) -> RawTable:
    """Read a file of SAS, Stata or SPSS, with its dates, value labels and special missing codes.

    Raises
    ------
    InputError
        If the file is damaged or cut short, or its text is not in its encoding.
    PayloadTooLarge
        If the table exceeds one of the limits.
    """
    parsed = _parse_in_own_process(path, file_format, context)
    context.notes += parsed.notes
    table = pl.concat([pl.scan_parquet(part, glob=False) for part in parsed.parts], how="horizontal")
    return RawTable(parsed.names, table.with_row_index(LINE, offset=1), parsed.declarations)


def _parse_in_own_process(path: Path, file_format: StatisticalFormat, context: ReadContext) -> ParsedFile:
    # The limits may be the service's whole settings, of which the parser needs no more than these.
    limits = InputLimits(**{name: getattr(context.limits, name) for name in InputLimits.model_fields})
    result_path = context.folder / "parsed"
    seconds = _LEAST_SECONDS + _SECONDS_PER_MIB * path.stat().st_size // MIB
    request = (path, file_format, replace(context, limits=limits, notes=[]), result_path, seconds)
    command = [sys.executable, "-P", "-m", "creditgate.files.readstat"]
    try:
        process = subprocess.run(
            command, input=pickle.dumps(request), capture_output=True, timeout=seconds, check=False
        )
    except subprocess.TimeoutExpired:
        raise unreadable(file_format.damage_message) from None
    if process.returncode == 1:  # Python's own code for an uncaught error, which is a fault of ours and not the file's.
        raise RuntimeError(process.stderr.decode(errors="replace"))
    if process.returncode != 0:
        raise unreadable(f"{file_format.damage_message} If it is sound, it is too large for this machine's memory.")
    result: ParsedFile | Exception = pickle.loads(result_path.read_bytes())
    if isinstance(result, Exception):
        raise result
    return result
