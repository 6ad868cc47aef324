"""What ReadStat does not check in a SAS transport file: that it holds one data set, and that its rows are whole.

Such a file is a run of records of 80 bytes. Headers take whole records, and the rows run on from one to the next.
"""

import mmap
import re
from pathlib import Path

from creditgate.files.context import ReadContext, unreadable
from creditgate.files.statistical import StatisticalFormat

_RECORD_BYTES = 80
_MEMBER_HEADER = re.compile(rb"HEADER RECORD\*{7}MEMB(?:ER|V8)  HEADER RECORD!{7}")
_ROWS_HEADER = re.compile(rb"HEADER RECORD\*{7}OBS(?:  |(V8))   HEADER RECORD!{7}(.{32})", re.DOTALL)
_NAME_OFFSET = 2 * _RECORD_BYTES + 8  # From a data set's first header to its name.
_NAME_BYTES = {b"MEMBER": 8, b"MEMBV8": 32}
_ROW_COUNT_BYTES = 15


def single_member(path: Path, context: ReadContext) -> Path:
    """Return a transport file with one data set: this one, or a copy with the one that the option `sheet` names."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        headers = [(match.start(), match[0]) for match in _MEMBER_HEADER.finditer(content)]
        starts = [start for start, _ in headers]
        if len(starts) <= 1:
            return path
        names = []
        for start, header in headers:
            name_bytes = next(size for kind, size in _NAME_BYTES.items() if kind in header)
            names.append(content[start + _NAME_OFFSET : start + _NAME_OFFSET + name_bytes].decode("latin-1").strip())
        position = names.index(context.choose_sheet(names, names, "data set"))
        end = [*starts, len(content)][position + 1]
        member_path = context.folder / "member"
        with member_path.open("wb") as member, memoryview(content) as view:
            member.write(view[: starts[0]])
            member.write(view[starts[position] : end])
    return member_path


def check_transport_end(path: Path, row_bytes: int, file_format: StatisticalFormat) -> int:
    """Refuse a transport file that was cut short, and return how many rows it has at least.

    Version 5 does not count its rows. So a cut goes unseen if it falls at the end of both a row and a record.
    """
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        header = _ROWS_HEADER.search(content)
        if header is None or len(content) % _RECORD_BYTES or row_bytes <= 0:
            raise unreadable(file_format.damage_message)
        data_bytes = len(content) - header.start() - _RECORD_BYTES
        row_count, spare_bytes = divmod(data_bytes, row_bytes)
        is_padded = spare_bytes < _RECORD_BYTES and not content[len(content) - spare_bytes :].strip(b" ")
        stated_count = header[2][:_ROW_COUNT_BYTES].strip() if header[1] else b""
    if not is_padded or (stated_count.isdigit() and int(stated_count) > row_count):
        raise unreadable(file_format.damage_message)
    return max(0, data_bytes - _RECORD_BYTES) // row_bytes  # The padding may be as long as several short rows.
