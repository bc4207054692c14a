"""Any file as a table. Its first bytes tell its format, whatever its name."""

import gzip
import io
import re
import sys
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from pairperm._errors import InputError
from pairperm._files.cells.rows import Format
from pairperm._files.cells.table import Table
from pairperm._files.formats.data_sets import read_data_set
from pairperm._files.formats.delimited import decode, read_text
from pairperm._files.formats.header import table_of
from pairperm._files.formats.workbooks import read_workbook

MAX_FILE_BYTES = 1 << 30
_DATA_SETS = {
    "SPSS": rb"\$FL[23]@\(#\)",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS xpt": rb"HEADER RECORD\*{7}LIB",
    "Parquet": rb"PAR1[\x00-\x08\x0e-\x1f]",
}
_NOT_READ = {
    "an old .xls or a password-protected workbook": rb"\xd0\xcf\x11\xe0",
    "an OpenDocument spreadsheet": rb"PK\x03\x04.{26}mimetype",
    "an R data file": rb"RD[AXB][23]\n|X\n\x00\x00\x00",
    "an Arrow or Feather file": rb"ARROW1\x00|FEA1\x00",
    "an HDF5 file": rb"\x89HDF",
    "a MATLAB file": rb"MATLAB \d.\d MAT-file",
    "a NumPy file": rb"\x93NUMPY",
    "an SQLite database": rb"SQLite format 3",
    "an SPSS portable file": rb".{40}ASCII SPSS PORT FILE",
    "a PDF document": rb"%PDF-",
    "a JSON document": rb'\s*(\[\s*)?\{\s*"[^"]*"\s*:',
    "an HTML or XML document": rb"(?i)\s*<(!doctype|html|table|\?xml)",
    "compressed by bzip2": rb"BZh[1-9]1AY",
    "compressed by xz": rb"\xfd7zXZ",
    "compressed by Zstandard": rb"\x28\xb5\x2f\xfd",
    "a tar archive": rb".{257}ustar",
}


def _kind(raw: bytes, signatures: dict[str, bytes]) -> str | None:
    start = raw[:300]
    return next((name for name, form in signatures.items() if re.match(form, start, re.S)), None)


def read_bytes(path: str) -> bytes:
    try:
        if path != "-" and Path(path).stat().st_size > MAX_FILE_BYTES:
            raise InputError("It is larger than the limit of 1 GiB.")
        raw = sys.stdin.buffer.read(MAX_FILE_BYTES + 1) if path == "-" else Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read it: {error.strerror}.") from None
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.GzipFile(fileobj=io.BytesIO(raw)).read(MAX_FILE_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"It is a damaged gzip file ({error}).") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError("It holds more than the limit of 1 GiB.")
    return raw


def read_table(source: str | bytes, given: Format, wanted: Sequence[str] = ()) -> Table:
    """Read a path, '-' for standard input, or a file's bytes. `wanted` helps to find the header."""
    raw = read_bytes(source) if isinstance(source, str) else source
    if kind := _kind(raw, _NOT_READ):
        raise InputError(f"It is {kind}, which pairperm does not read. Save the table as CSV.")
    if kind := _kind(raw, _DATA_SETS):
        return read_data_set(raw, kind, given)
    if raw.startswith(b"PK\x03\x04"):
        if b"PK\x05\x06" in raw and b"xl/" not in raw:
            raise InputError("It is a ZIP archive, but not an xlsx workbook. Unpack it first.")
        return table_of(read_workbook(raw, given), given, wanted)
    notes: list[str] = []
    text = decode(raw, given.encoding, notes)
    del raw
    return table_of(read_text(text, given, notes), given, wanted)


@contextmanager
def naming(path: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{'standard input' if path == '-' else path}: {error}") from None
