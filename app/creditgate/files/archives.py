"""Telling a file's format from its content, and unpacking gzip and zip."""

import gzip
import zipfile
import zlib
from io import BufferedIOBase
from pathlib import Path
from typing import IO, Literal

from creditgate.core.limits import MIB
from creditgate.files.reading import Reading, unreadable

Format = Literal["text", "parquet", "workbook"]

_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def unpack(path: Path, folder: Path, reading: Reading) -> tuple[Path, Format]:
    """The file itself, or its content unpacked into `folder`, and the format of that."""
    try:
        for depth in range(3):
            with path.open("rb") as file:
                start = file.read(8)
            target = folder / f"unpacked-{depth}"
            if start.startswith(b"\x1f\x8b"):
                _copy(gzip.open(path), target, reading)  # noqa: SIM115
            elif start.startswith(b"PK\x03\x04"):
                if not _unzip(path, target, reading):
                    return path, "workbook"
            elif start.startswith(b"\xd0\xcf\x11\xe0"):
                return path, "workbook"
            else:
                return path, "parquet" if start.startswith(b"PAR1\x15") else "text"
            path = target
    except (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise unreadable("The archive is damaged, cut short or protected by a password.") from None
    raise unreadable("The file is packed several times over. Unpack it first.")


def _unzip(path: Path, target: Path, reading: Reading) -> bool:
    """Unpack an archive's one table, or return False if the archive is a workbook."""
    with zipfile.ZipFile(path) as archive:
        reading.check_unpacked(sum(member.file_size for member in archive.infolist()))
        if _WORKBOOK_PARTS & set(archive.namelist()):
            return False
        names = [name for name in archive.namelist() if not name.endswith("/") and not Path(name).name.startswith(".")]
        _copy(
            archive.open(names[0] if len(names) == 1 else reading.choose(names, names, "archived file")),
            target,
            reading,
        )
    return True


def _copy(source: IO[bytes] | BufferedIOBase, target: Path, reading: Reading) -> None:
    with source, target.open("wb") as file:
        while block := source.read(MIB):
            reading.check_unpacked(file.tell() + len(block))
            file.write(block)
