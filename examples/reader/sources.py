"""A file's content as text, or as an array. It is known by its first bytes, as a suffix can mislead."""

import bz2
import codecs
import gzip
import io
import lzma
import zipfile
import zlib

import numpy as np
import pandas as pd

UNPACKERS = {b"\x1f\x8b": gzip.decompress, b"BZh9": bz2.decompress, b"\xfd7zXZ": lzma.decompress}
FRAME_READERS = {b"PAR1": pd.read_parquet, b"ARROW1": pd.read_feather, b"<stata_dta>": pd.read_stata}
# The mark of UTF-32 starts with that of UTF-16.
MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"


def content_of(path, encoding):
    try:
        return _opened(path.read_bytes(), encoding)
    except (EOFError, lzma.LZMAError, zipfile.BadZipFile, zlib.error) as error:
        raise ValueError(f"it is damaged or incomplete ({error}). Copy it again.") from None
    except ImportError as error:
        raise ValueError(f"{error} Or save the table as CSV.") from None


def _opened(content, encoding):
    for start, unpack in UNPACKERS.items():
        if content.startswith(start):
            return _opened(unpack(content), encoding)
    for start, read in FRAME_READERS.items():
        if content.startswith(start):
            frame = read(io.BytesIO(content))
            return frame.to_csv(index=not isinstance(frame.index, pd.RangeIndex))
    if content.startswith(b"\x93NUMPY"):
        return _array(np.load(io.BytesIO(content)))
    if content.startswith(b"PK\x03\x04"):
        return _from_archive(content, encoding)
    return _workbook(content) if content.startswith(OLD_WORKBOOK) else _text(content, encoding)


def _from_archive(content, encoding):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX") and name[-1] != "/"]
        if "[Content_Types].xml" in names or "mimetype" in names:
            return _workbook(content)
        if len(names) != 1 and not (names and all(name.endswith(".npy") for name in names)):
            raise ValueError(f"it is an archive of {len(names)} files. Unpack it, and name one of them.")
        return _opened(archive.read("X.npy" if "X.npy" in names else names[0]), encoding)


def _workbook(content):
    sheets = pd.read_excel(io.BytesIO(content), sheet_name=None, header=None, dtype=object, na_filter=False)
    used = {name: sheet for name, sheet in sheets.items() if not sheet.empty}
    if len(used) != 1:
        raise ValueError(f"it has {len(used)} sheets in use: {list(used)}. Save the one to analyse as CSV.")
    return used.popitem()[1].to_csv(header=False, index=False)


def _array(array):
    if array.ndim == 1 and array.dtype.names:
        return pd.DataFrame(array).to_csv(index=False)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise ValueError(f"it holds {array.dtype} of shape {array.shape}. Save real numbers, one row a case.")
    return array


def _text(content, encoding):
    if b"\0" in content[:2] and encoding == "utf-8-sig":
        encoding = "utf-16-le" if content[0] else "utf-16-be"
    encoding = next((name for mark, name in MARKS.items() if content.startswith(mark)), encoding)
    if "\0" in content[:4096].decode(encoding, errors="replace"):
        raise ValueError("it is not text, nor of a kind that is read here. Save the table as CSV.")
    text = content.decode(encoding)
    if text.lstrip().startswith(("{", "[{", "[[", "[\n", "<?xml", "<!", "<html", "<table")):
        raise ValueError("it holds JSON or markup. Save the table as CSV.")
    return text.rstrip("\x1a")
