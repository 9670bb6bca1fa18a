"""A saved fit is an archive of all that it holds, and a summary to read. Places have one each."""

import contextlib
import dataclasses
import datetime
import functools
import gzip
import hashlib
import io
import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from pdedsa._version import __version__
from pdedsa.data import Panel
from pdedsa.data.many import OnDemand
from pdedsa.errors import InputError
from pdedsa.inference.panels.fits import Fits
from pdedsa.inference.result import METHODS, Fit, estimates
from pdedsa.store.codec import Decoder, Encoder
from pdedsa.store.upgrade import upgraded

FORMAT_VERSION = 4
SUMMARY, ARCHIVE, SERIES = "summary.json", "fit.npz", "series.json.gz"


def saved_files(fit: Fit, more_summary: Mapping[str, Any]) -> dict[str, bytes | str]:
    """The two files that `load` reads. The same fit gives the same archive, however long it ran."""
    encoder, buffer = Encoder(), io.BytesIO()
    text = json.dumps(encoder.encode(fit), default=lambda value: value.tolist())
    arrays: dict[str, Any] = encoder.arrays
    np.savez(buffer, description=np.frombuffer(text.encode(), np.uint8), **arrays)
    archive = buffer.getvalue()
    summary = {
        "format_version": FORMAT_VERSION,
        "pdedsa_version": __version__,
        "method": fit.method,
        "seed": fit.seed,
        "solves": fit.solves,
        "seconds": fit.seconds,
        "rmse": fit.rmse,
        "warnings": fit.warnings,
        "now": {name: x for name, x in fit.now._asdict().items() if x is not None},
        "parameters": estimates(fit),
        "assumptions": fit.assumptions,
        "diagnostics": fit.diagnostics,
        **more_summary,
        "archive_sha256": hashlib.sha256(archive).hexdigest(),
    }
    return {SUMMARY: json.dumps(_plain(summary), indent=2) + "\n", ARCHIVE: archive}


def series_file(panel: Panel) -> dict[str, bytes]:
    """Every place's whole series, from which a forecast learns without opening the fits."""
    import orjson

    return {SERIES: gzip.compress(orjson.dumps(panel.to_dict()), compresslevel=1, mtime=0)}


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
        with _reading(f"the fits in {place} are"):
            return _places(place, summary)
    return _opened(place, summary, _read(place, ARCHIVE))


def from_files(files: Mapping[str, bytes]) -> Fit:
    """The fit that `saved_files` gave."""
    return _opened(Path("memory"), json.loads(files[SUMMARY]), files[ARCHIVE])


def folder_of(fits: Fits, name: str) -> Path:
    """Where a place of a loaded `Fits` is saved."""
    return fits._folders[name]


def _opened(place: Path, summary: dict[str, Any], archive: bytes) -> Fit:
    if hashlib.sha256(archive).hexdigest() != summary.get("archive_sha256"):
        raise _damaged(place, f"{ARCHIVE} is not the file that was saved with {SUMMARY}")
    with _reading(f"the fit in {place} is"):
        with np.load(io.BytesIO(archive), allow_pickle=False) as stored:
            arrays = {name: stored[name] for name in stored.files}
        described = json.loads(arrays.pop("description").tobytes())
        if (version := summary["format_version"]) < FORMAT_VERSION:
            fit = upgraded(version, described, arrays)
        else:
            fit = Decoder(arrays).decode(described)
        _check(fit)
        return dataclasses.replace(fit, seconds=float(summary["seconds"]))


def _places(folder: Path, summary: Mapping[str, Any]) -> Fits:
    folders = {}
    for name, row in summary["regions"].items():
        if Path(own := row["folder"]).name != own or own in ("", ".."):
            raise ValueError(f"{own!r} can't be a place's folder")
        folders[name] = folder.absolute() / own
    fits = OnDemand(folders, functools.partial(_place, folders))
    if (folder / SERIES).exists() or "notes" in summary:
        series = Panel.from_dict(json.loads(gzip.decompress((folder / SERIES).read_bytes())))
    else:  # as the first release saved it
        series = Panel({name: fit.cases for name, fit in fits.items()}, by=summary["by"])
    return Fits(
        fits,
        series.by,
        {name: str(why) for name, why in summary["failed"].items()},
        series.total,
        series.parts,
        series.names,
        notes=tuple(map(str, summary.get("notes", ()))),
        titles=series.titles,
        split=series.split,
        series=series,
        _folders=folders,
        seed=int(summary["seed"]),
        populations={name: float(x) for name, x in summary.get("populations", {}).items()},
    )


def _place(folders: Mapping[str, Path], name: str) -> Fit:
    if not isinstance(fit := load(folders[name]), Fit):
        raise InputError(f"{folders[name]} holds no single fit")
    return fit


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
    if not isinstance(summary, dict):
        raise _damaged(place, f"{SUMMARY} has no valid format_version")
    version = summary.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"the fit in {place} has format version {version}, which is newer than the "
            f"version {FORMAT_VERSION} that pdedsa {__version__} reads: upgrade pdedsa"
        )
    if "forecasts" in summary or not summary.keys() & {"parameters", "regions"}:
        raise InputError(
            f"{place} holds no single fit or panel: give a folder that `pdedsa fit` wrote"
        )
    if type(version) is not int or version < 1:
        raise _damaged(place, f"{SUMMARY} has no valid format_version")
    return summary


def _read(place: Path, name: str) -> bytes:
    if not os.path.isfile(place / name):
        raise InputError(f"{place} holds no whole saved fit: it has no file {name}")
    try:
        return (place / name).read_bytes()
    except OSError as error:
        raise InputError(f"can't read {place / name}: {error.strerror}") from None


@contextlib.contextmanager
def _reading(what_is: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # whatever a reader of zip, npy or JSON makes of bad bytes
        raise InputError(f"{what_is} damaged ({type(error).__name__}: {error})") from None


def _damaged(place: Path, cause: str) -> InputError:
    return InputError(f"the fit in {place} is damaged ({cause})")


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, where a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, datetime.date):
        return value.isoformat()
    if hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
