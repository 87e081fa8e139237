"""Models on disk: a versioned .npz without pickle, as docs/reference/file-format.md describes it."""

from __future__ import annotations

import json
import math
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._analysis.copies import are_sound
from .._input.sample import Facts, Sample
from . import provenance, stored_structure
from . import stored_labels as labels
from .archive import Archive, Unreadable

_FORMAT = "factorfit.FactorModel"
_VERSION = 3
# The bytes that may be compressed to any degree. Parsed JSON takes many times its size.
_SMALL_HEADER, _SMALL_ARRAYS = 4 * 10**6, 32 * 10**6

# Fields of the header, with the types that each may have.
_SCALARS: dict[str, Any] = {
    "n_obs": int | float | None,
    "objective": float,
    "method": str,
    "stop_reason": str,
    "n_products": int,
    "n_optima": int,
    "missing": str | None,
    "rotation": str | None,
}
# Fields that are arrays, with their axes. In the file, their names have no leading underscore.
_ARRAYS = {
    "loadings": "nk",
    "noise_variance": "n",
    "mean": "n",
    "history": "t",
    "heywood": "h",
    "_scale": "n",
    "_unrotated": "nk",
    "_rotation_matrix": "kk",
    "_phi": "kk",
    "_copies": "ce",
    "_factor_map": "kk",
    "coefficients": "nz",
}
_OPTIONAL_ARRAYS = (
    "mean",
    "_unrotated",
    "_rotation_matrix",
    "_phi",
    "_copies",
    "_factor_map",
    "coefficients",
)
_INTEGER_ARRAYS = ("heywood", "_copies")


def write_fields(fields: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a model to exactly `path`. Readers see the old file or the new one, never a part."""
    names = None if fields["names"] is None else [labels.encode(name) for name in fields["names"]]
    arrays = {
        field.lstrip("_"): np.asarray(values, dtype="<i8" if field in _INTEGER_ARRAYS else "<f8")
        for field in _ARRAYS
        if (values := fields[field]) is not None
    }
    if np.array_equal(fields["_unrotated"], fields["loadings"]):
        del arrays["unrotated"]
    header = {
        "format": _FORMAT,
        "version": _least_version(fields),
        "arrays": list(arrays),
        "names": names,
        "facts": {name: _to_json(value) for name, value in fields["_sample"].facts.stored().items()},
        **{field: _to_json(fields[field]) for field in _SCALARS},
        **provenance.to_header(fields),
        **stored_structure.to_header(fields),
    }
    if fields["shrinkage"]:
        header["shrinkage"] = fields["shrinkage"]
    if fields["prior"]:
        header["prior"] = True
    members: dict[str, Any] = {"header": np.array(json.dumps(header, allow_nan=False).encode()), **arrays}
    with _replacing(os.fsdecode(path)) as file:
        np.savez(file, **members)


def _least_version(fields: dict[str, Any]) -> int:
    """The first whose readers would not get the model wrong."""
    if fields["prior"] or fields["_factor_map"] is not None or fields["coefficients"] is not None:
        return 3
    # A reader of version 1 would count each copy, and take a penalised objective for the likelihood.
    return 2 if fields["shrinkage"] or fields["_copies"] is not None else 1


def read_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """The fields of the model in a file."""
    name = os.fsdecode(path)
    with open(name, "rb") as file:
        try:
            return _read(file)
        except Unreadable as error:
            raise ValueError(f"{name!r} {error}") from None
        except (ImportError, MemoryError):
            raise
        except Exception as error:  # zipfile, zlib, numpy and json have no common error for bad bytes.
            raise ValueError(
                f"{name!r} is damaged or incomplete ({type(error).__name__}: {error!s:.200}). "
                "Copy it again, as a binary file, or save the model again."
            ) from error


def _read(file: BinaryIO) -> dict[str, Any]:
    foreign = "is not a factorfit model: {}. Pass a file that FactorModel.save wrote."
    start = file.read(2)
    if start != b"PK":
        raise Unreadable(foreign.format("it is not an .npz archive" if start else "it is empty"))
    with Archive(file) as archive:
        header = None
        if "header.npy" in archive.namelist():
            member = archive.arrays(["header"], _SMALL_HEADER)["header"]
            with suppress(TypeError, ValueError):
                header = json.loads(member.item())
        if not isinstance(header, dict) or header.get("format") != _FORMAT:
            raise Unreadable(foreign.format("the archive has no factorfit header"))
        version = header["version"]
        _require(type(version) is int and version >= 1, f"the version is {version!r}")
        if version > _VERSION:
            raise Unreadable(
                f"is in format version {version}, from a newer factorfit; this one reads up to version "
                f"{_VERSION}. Upgrade factorfit."
            )
        arrays = _checked_arrays(archive.arrays(_listed_arrays(archive, header["arrays"]), _SMALL_ARRAYS))

    scalars = {field: header[field] for field in _SCALARS}
    scalars["objective"] = float(scalars["objective"])
    for field, kind in _SCALARS.items():
        _require(isinstance(scalars[field], kind), f"{field} is {scalars[field]!r}")
    shrinkage = scalars["shrinkage"] = header.get("shrinkage", 0.0)
    _require(isinstance(shrinkage, float) and 0 <= shrinkage < 1, f"shrinkage is {shrinkage!r}")
    prior = scalars["prior"] = header.get("prior", False)
    _require(isinstance(prior, bool), f"prior is {prior!r}")
    n_obs = scalars["n_obs"]
    _require(n_obs is None or 0 < float(n_obs) < math.inf, f"n_obs is {n_obs!r}")
    names = header["names"]
    if names is not None:
        _require(
            isinstance(names, list) and len(names) == len(arrays["loadings"]), "names has a wrong length"
        )
        names = tuple(map(labels.decode, names))
    _require((scalars["rotation"] is None) == (arrays["_rotation_matrix"] is None), "the rotation is partial")
    facts = Facts.from_stored(dict(header["facts"].items()))
    structure, (n, k) = stored_structure.from_header(header, arrays), arrays["loadings"].shape
    origin = provenance.from_header(header, (n, k - header.get("n_named", 0)))
    return {**scalars, **arrays, **structure, **origin, "names": names, "_sample": Sample(None, facts)}


def _listed_arrays(archive: Archive, listed: Any) -> list[str]:
    """Those that this version knows. The header and the archive must agree on them."""
    _require(isinstance(listed, list), "the header does not list the arrays")
    names = [field.lstrip("_") for field in _ARRAYS]
    for name in names:
        _require(
            (name in listed) == (f"{name}.npy" in archive.NameToInfo), f"{name} is missing or not listed"
        )
    return [name for name in names if name in listed]


def _checked_arrays(stored: dict[str, NDArray[Any]]) -> dict[str, Any]:
    arrays: dict[str, Any] = dict.fromkeys(_ARRAYS)
    sizes: dict[str, int] = {}
    for field, axes in _ARRAYS.items():
        name = field.lstrip("_")
        if name not in stored:
            _require(field in _OPTIONAL_ARRAYS, f"{name} is missing")
            continue
        values = stored[name]
        shape = tuple(sizes.setdefault(axis, size) for axis, size in zip(axes, values.shape, strict=False))
        _require(values.ndim == len(axes) and values.shape == shape, f"{name} has shape {values.shape}")
        _require(
            values.dtype.str[1:] == ("i8" if field in _INTEGER_ARRAYS else "f8"),
            f"{name} holds {values.dtype}",
        )
        _require(name == "history" or np.isfinite(values).all(), f"{name} is not finite")
        arrays[field] = values.astype(np.intp if field in _INTEGER_ARRAYS else np.float64, copy=False)
        arrays[field].flags.writeable = False
    _require(sizes["n"] > 0, "there are no variables")
    for name in ("noise_variance", "scale", "heywood"):
        _require((stored[name] >= 0).all(), f"{name} has a negative entry")
    _require((stored["heywood"] < sizes["n"]).all(), "heywood names a variable that is not there")
    if arrays["_copies"] is not None:
        _require(
            are_sound(arrays["_copies"], arrays["_scale"]), "copies does not describe groups of variables"
        )
    if arrays["_unrotated"] is None:
        arrays["_unrotated"] = arrays["loadings"]
    return arrays


def _require(holds: bool | np.bool_, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def _to_json(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


@contextmanager
def _replacing(name: str) -> Iterator[BinaryIO]:
    """A new file that takes the place of `name` once it is whole and on disk."""
    target = os.path.realpath(name)
    if not os.path.basename(name) or os.path.isdir(target):
        raise IsADirectoryError(f"{name!r} names a directory. Give the path of a file.")
    if os.path.exists(target) and not os.path.isfile(target):
        raise OSError(f"{name!r} is a device or a pipe, which cannot be replaced. Give the path of a file.")
    if os.path.exists(target) and not os.access(target, os.W_OK):
        raise PermissionError(f"{name!r} is read-only. Make it writable, or give another path.")
    temporary = os.path.join(os.path.dirname(target), f".factorfit-{uuid.uuid4().hex}.tmp")
    try:
        with open(temporary, "xb") as file:
            with suppress(OSError):
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        if error.filename == temporary:
            raise OSError(error.errno, error.strerror, name) from None
        raise
    finally:
        with suppress(OSError):
            os.unlink(temporary)
