"""Unpacking gzip and zip."""

import gzip
import shutil
import zipfile
import zlib
from pathlib import Path

from creditgate.core.limits import MIB
from creditgate.files.context import ReadContext, unreadable

ZIP_SIGNATURE = b"PK\x03\x04"
"""The bytes that a zip archive starts with."""

_GZIP_SIGNATURE = b"\x1f\x8b"
_SIGNATURE_BYTES = 8  # No signature here or in `formats` may be longer.
_CATALOGUE_SUFFIX = ".sas7bcat"  # SAS keeps value labels in such a file, apart from the data.
_MAX_LAYERS = 2  # Such as a zip archive that was sent in gzip.

# A zip archive with one of these members is itself a document, and stays packed: xlsx, xlsb or OpenDocument.
_DOCUMENT_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}

# zipfile raises the last two for a password, and for a method of compression that it does not know.
_ARCHIVE_ERRORS = (gzip.BadGzipFile, zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, NotImplementedError)


def unpack(path: Path, context: ReadContext) -> Path:
    """Return the path of a file's unpacked content, which is its own path if it is not packed.

    Raises
    ------
    InputError
        If the archive is damaged or packed too many times, or it is unclear which of its files to read.
    PayloadTooLarge
        If the content is too large.
    """
    packed_bytes = path.stat().st_size
    try:
        for layer in range(_MAX_LAYERS + 1):
            destination = context.folder / f"unpacked-{layer}"
            was_packed = _unpack_layer(path, destination, packed_bytes, context)
            if not was_packed:
                return path
            path = destination
    except _ARCHIVE_ERRORS:
        raise unreadable("The archive is damaged, cut short or protected by a password.") from None
    raise unreadable("The file is packed several times over. Unpack it first.")


def read_signature(path: Path) -> bytes:
    """Read a file's first bytes, by which its format is known."""
    with path.open("rb") as file:
        return file.read(_SIGNATURE_BYTES)


def _unpack_layer(path: Path, destination: Path, packed_bytes: int, context: ReadContext) -> bool:
    """Unpack a file once, and return whether there was anything to unpack."""
    signature = read_signature(path)
    if signature.startswith(_GZIP_SIGNATURE):
        _gunzip(path, destination, packed_bytes, context)
        return True
    if signature.startswith(ZIP_SIGNATURE):
        return _unzip(path, destination, packed_bytes, context)
    return False


def _unzip(path: Path, destination: Path, packed_bytes: int, context: ReadContext) -> bool:
    """Unpack an archive's one table, or return False if the archive is itself a document."""
    with zipfile.ZipFile(path) as archive:
        # The declared sizes can be trusted, because zipfile yields no more than is declared.
        declared_bytes = sum(member.file_size for member in archive.infolist())
        context.check_unpacked_size(declared_bytes, packed_bytes)
        if _DOCUMENT_MEMBERS & set(archive.namelist()):
            return False
        names = [name for name in archive.namelist() if _is_visible_file(name)]
        catalogues = [name for name in names if name.lower().endswith(_CATALOGUE_SUFFIX)]
        if len(catalogues) == 1 and len(names) > 1:
            names.remove(catalogues[0])
            context.catalogue = context.folder / "catalogue"
            _extract(archive, catalogues[0], context.catalogue)
        name = names[0] if len(names) == 1 else context.choose_sheet(names, names, "archived file")
        _extract(archive, name, destination)
    return True


def _extract(archive: zipfile.ZipFile, name: str, destination: Path) -> None:
    with archive.open(name) as source, destination.open("wb") as file:
        shutil.copyfileobj(source, file)


def _is_visible_file(member_name: str) -> bool:
    is_folder = member_name.endswith("/")
    is_hidden = Path(member_name).name.startswith(".")
    return not is_folder and not is_hidden


def _gunzip(path: Path, destination: Path, packed_bytes: int, context: ReadContext) -> None:
    with path.open("rb") as packed_file, gzip.open(packed_file) as source, destination.open("wb") as file:
        while block := source.read(MIB):
            unpacked_so_far = file.tell() + len(block)
            packed_so_far = min(packed_bytes, packed_file.tell())
            context.check_unpacked_size(unpacked_so_far, packed_so_far)
            file.write(block)
