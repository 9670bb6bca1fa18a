"""The two files of a saved fit: an archive of all that it holds, and a summary to read."""

from __future__ import annotations

import dataclasses
import hashlib
import io
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdedsa._version import __version__
from pdedsa.errors import InputError
from pdedsa.inference.result import METHODS, Fit, estimates
from pdedsa.store.codec import Decoder, Encoder
from pdedsa.store.upgrade import upgraded

if TYPE_CHECKING:
    from pdedsa.inference.panels.fits import Fits

FORMAT_VERSION = 4
SUMMARY, ARCHIVE = "summary.json", "fit.npz"


def saved_files(fit: Fit, more_summary: Mapping[str, Any]) -> dict[str, bytes | str]:
    """The two files that `load` reads. The same fit gives the same archive, however long it ran."""
    archive = _archive(fit)
    summary = {
        "format_version": FORMAT_VERSION,
        "pdedsa_version": __version__,
        "method": fit.method,
        "seed": fit.seed,
        "solves": fit.solves,
        "seconds": fit.seconds,
        "rmse": fit.rmse,
        "warnings": fit.warnings,
        "now": _now(fit),
        "parameters": {name: row._asdict() for name, row in estimates(fit).items()},
        "assumptions": fit.assumptions,
        "diagnostics": fit.diagnostics,
        **more_summary,
        "archive_sha256": hashlib.sha256(archive).hexdigest(),
    }
    return {SUMMARY: json.dumps(_plain(summary), indent=2) + "\n", ARCHIVE: archive}


def load(folder: str | os.PathLike[str]) -> Fit | Fits:
    """Open the fit that `save` or the command left in `folder`, or the `Fits` of many places.

    The folder holds all that is needed, wherever it is moved, and nothing in it is run as code.
    So a Python function in a model is not kept: such a fit opens, but can't forecast.

    >>> import pdedsa
    >>> fit = pdedsa.fit([round(50 * 1.05**day) for day in range(42)], seed=1)
    >>> load(fit.save("my_fit")).now == fit.now
    True
    """
    if not isinstance(folder, str | os.PathLike):
        raise InputError(f"load needs the path of a folder, not this {type(folder).__name__}")
    place = Path(folder)
    summary = _read_summary(place)
    if "regions" in summary:
        from pdedsa.store.places import load_places

        return load_places(place, summary)
    return _opened(place, summary, _read(place, ARCHIVE))


def from_files(files: Mapping[str, bytes]) -> Fit:
    """The fit that `saved_files` gave."""
    return _opened(Path("memory"), json.loads(files[SUMMARY]), files[ARCHIVE])


def _now(fit: Fit) -> dict[str, Any]:
    now = fit.now
    found = now._asdict() | {"date": str(now.date), "R": now.R._asdict()}
    found["growth"] = now.growth and now.growth._asdict()
    return {name: x for name, x in found.items() if x is not None}


def _archive(fit: Fit) -> bytes:
    encoder, buffer = Encoder(), io.BytesIO()
    text = json.dumps(encoder.encode(fit), default=lambda value: value.tolist())
    arrays: dict[str, Any] = {"description": np.frombuffer(text.encode(), np.uint8)}
    arrays |= encoder.arrays
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def _opened(place: Path, summary: dict[str, Any], archive: bytes) -> Fit:
    if hashlib.sha256(archive).hexdigest() != summary.get("archive_sha256"):
        raise _damaged(place, f"{ARCHIVE} is not the file that was saved with {SUMMARY}")
    try:
        with np.load(io.BytesIO(archive), allow_pickle=False) as stored:
            arrays = {name: stored[name] for name in stored.files}
        described = json.loads(arrays.pop("description").tobytes())
        if (version := summary["format_version"]) < FORMAT_VERSION:
            fit = upgraded(version, described, arrays)
        else:
            fit = Decoder(arrays).decode(described)
        _check(fit)
        return dataclasses.replace(fit, seconds=float(summary["seconds"]))
    except Exception as error:  # whatever a reader of zip, npy or JSON makes of bad bytes
        raise _damaged(place, f"{type(error).__name__}: {error}") from None


def _check(fit: Fit) -> None:
    """A checksum shows that the archive is whole, but not that pdedsa wrote it."""
    if fit.method not in METHODS:
        raise ValueError(f"unknown method {fit.method!r:.40}")
    kinds = dict.fromkeys(("chains", "seed", "solves"), (int,)) | {"rmse": (float, type(None))}
    for name, allowed in kinds.items():
        if type(value := getattr(fit, name)) not in allowed:
            raise ValueError(f"{name} can't be {value!r:.40}")
    if not all(isinstance(x, str) for x in (*fit.warnings, *fit.assumptions)):
        raise ValueError("its warnings and assumptions are not all sentences")
    distances = [] if fit.distances is None else [("distances", fit.distances)]
    for name, values in (*fit.draws.items(), *fit.prior_draws.items(), *distances):
        if values.dtype.kind not in "fiu":
            raise ValueError(f"{name} does not hold numbers")
    with np.errstate(over="raise", invalid="raise"):
        repr(fit)  # which reads every parameter, and R now


def _read_summary(place: Path) -> dict[str, Any]:
    if not os.path.isdir(place):
        what = "is a file: give the folder of a fit" if os.path.exists(place) else "does not exist"
        raise InputError(f"{place} {what}")
    text = _read(place, SUMMARY)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise _damaged(place, f"{SUMMARY} is not JSON: {error}") from None
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"the fit in {place} has format version {version}, which is newer than the "
            f"version {FORMAT_VERSION} that pdedsa {__version__} reads: upgrade pdedsa"
        )
    if isinstance(summary, dict) and (
        "forecasts" in summary or not summary.keys() & {"parameters", "regions"}
    ):
        raise InputError(
            f"{place} holds no single fit or panel: give a folder that `pdedsa fit` wrote"
        )
    if type(version) is not int or version < 1:
        raise _damaged(place, f"{SUMMARY} has no valid format_version")
    return dict(summary)


def _read(place: Path, name: str) -> bytes:
    if not os.path.isfile(place / name):
        raise InputError(f"{place} holds no whole saved fit: it has no file {name}")
    try:
        return (place / name).read_bytes()
    except OSError as error:
        raise InputError(f"can't read {place / name}: {error.strerror}") from None


def _damaged(place: Path, cause: str) -> InputError:
    return InputError(f"the fit in {place} is damaged ({cause})")


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, where a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
