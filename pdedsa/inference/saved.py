"""A fit as files, and back again. docs/output.md describes the format."""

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
from numpy.typing import NDArray

from pdedsa._version import __version__
from pdedsa.data import Cases
from pdedsa.errors import InputError, verbatim
from pdedsa.inference import format_1
from pdedsa.inference.bands import Band
from pdedsa.inference.result import METHODS, Fit, FittedSignal, estimates
from pdedsa.model.varying import model_from_dict, model_to_dict
from pdedsa.process.codec import from_json, to_json
from pdedsa.tables.days import MOST_DAYS

if TYPE_CHECKING:
    from pdedsa.inference.many import Fits

FORMAT_VERSION = 3
SUMMARY, ARCHIVE = "summary.json", "fit.npz"

_GROUPS = ("draws", "prior_draws", "series", "state")  # fields that hold arrays by name
_VALUES = ("method", "chains", "seed", "solves", "rmse", "settings", "diagnostics")
_SENTENCES = ("warnings", "assumptions")
_BAND_PARTS = ("dates", "mean", "quantiles")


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
        from pdedsa.inference.many_saved import load_many

        return load_many(place, summary)
    return _opened(place, summary, _read(place, ARCHIVE))


def from_files(files: Mapping[str, bytes]) -> Fit:
    """The fit that `saved_files` gave."""
    return _opened(Path("memory"), json.loads(files[SUMMARY]), files[ARCHIVE])


def _now(fit: Fit) -> dict[str, Any]:
    now = {name: x for name, x in fit.now._asdict().items() if x is not None}
    return (
        now
        | {"date": str(fit.now.date)}
        | {k: now[k]._asdict() for k in now.keys() & {"R", "growth"}}
    )


def _opened(place: Path, summary: dict[str, Any], archive: bytes) -> Fit:
    if hashlib.sha256(archive).hexdigest() != summary.get("archive_sha256"):
        raise _damaged(place, f"{ARCHIVE} is not the file that was saved with {SUMMARY}")
    try:
        with np.load(io.BytesIO(archive), allow_pickle=False) as stored:
            arrays = {name: stored[name] for name in stored.files}
        described = json.loads(arrays.pop("description").tobytes())
        _check_kinds(described, arrays)
        if summary["format_version"] < 3:
            _state_earlier_defaults(described)
        fit = Fit(seconds=float(summary["seconds"]), **_fields(described, arrays))
        with np.errstate(over="raise", invalid="raise"):
            estimates(fit)
        return fit
    except Exception as error:  # whatever a reader of zip, npy or JSON makes of bad bytes
        raise _damaged(place, f"{type(error).__name__}: {error}") from None


def _archive(fit: Fit) -> bytes:
    described = {
        **{name: getattr(fit, name) for name in _VALUES + _SENTENCES},
        "model": model_to_dict(fit.model),
        "cases": fit.cases.to_dict(),
        "signals": [to_json(_without(x.signal, fit.cases)) for x in fit.signals.values()],
    }
    text = json.dumps(described, default=lambda value: value.tolist())
    arrays: dict[str, Any] = {"description": np.frombuffer(text.encode(), np.uint8)}
    arrays["weights"] = fit.weights
    if fit.distances is not None:
        arrays["distances"] = fit.distances
    for group in _GROUPS:
        arrays |= {f"{group}/{name}": values for name, values in getattr(fit, group).items()}
    bands = {"fitted": fit.fitted, "rt": fit.rt} | {f"bands/{k}": v for k, v in fit.bands.items()}
    for k, each in enumerate(fit.signals.values()):
        bands |= {f"signals/{k}/fitted": each.fitted} if k else {}
        bands |= {} if each.share is None else {f"signals/{k}/share": each.share}
    for name, band in bands.items():
        arrays |= {f"{name}/{part}": getattr(band, part) for part in _BAND_PARTS}
    if any(np.asarray(values).dtype.hasobject for values in arrays.values()):
        raise TypeError("a fit's arrays must hold numbers, dates or text, not Python objects")
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def _check_kinds(described: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> None:
    """A checksum shows that the archive is whole, but not that pdedsa wrote it."""
    kinds = dict.fromkeys(("chains", "seed", "solves"), (int,)) | dict.fromkeys(_SENTENCES, (list,))
    others = {"rmse": (float, type(None)), "settings": (dict,), "diagnostics": (dict,)}
    for name, allowed in (kinds | others).items():
        if type(described[name]) not in allowed:
            raise ValueError(f"{name} can't be {described[name]!r:.40}")
    for name, values in arrays.items():
        free = name.startswith(("series/", "state/")) or name.endswith("/dates")
        if not free and values.dtype.kind not in "fiu":
            raise ValueError(f"{name} does not hold numbers")


def _fields(described: dict[str, Any], arrays: dict[str, NDArray[Any]]) -> dict[str, Any]:
    def group(prefix: str) -> dict[str, NDArray[Any]]:
        return {k.split("/", 1)[1]: v for k, v in arrays.items() if k.startswith(f"{prefix}/")}

    def band(name: str) -> Band:
        return Band(*(arrays[f"{name}/{part}"] for part in _BAND_PARTS))

    if described["method"] not in METHODS:
        raise ValueError(f"unknown method {described['method']!r}")
    names = dict.fromkeys(key.rsplit("/", 1)[0] for key in group("bands"))
    fields = {
        **{name: described[name] for name in _VALUES + _SENTENCES},
        **{name: group(name) for name in _GROUPS},
        "model": model_from_dict(described["model"]),
        "cases": Cases.from_dict(described["cases"]),
        "weights": arrays["weights"],
        "distances": arrays.get("distances"),
        "fitted": band("fitted"),
        "rt": band("rt"),
        "bands": {name: band(f"bands/{name}") for name in names},
    }
    if "signals" not in described:
        return fields | {"signals": format_1.signals(fields)}
    signals = {}
    for k, signal in enumerate(from_json(described["signals"])):
        if signal.data is None:
            signal = dataclasses.replace(signal, data=fields["cases"])
        share = band(f"signals/{k}/share") if f"signals/{k}/share/mean" in arrays else None
        fitted = band(f"signals/{k}/fitted") if k else fields["fitted"]
        signals[signal.name] = FittedSignal(signal, fitted, share)
    return fields | {"signals": signals}


def _state_earlier_defaults(described: dict[str, Any]) -> None:
    """In formats 1 and 2 an unstated mode is the paper's, and a file's doses go on for good."""
    [model], settings = described["model"].values(), described["settings"]
    if (campaign := model.get("vaccination")) is None:
        return
    if '"doses":' in json.dumps(campaign["uptake"]):  # one file, or one for some group
        campaign.setdefault("days_after_file", MOST_DAYS)
    if "mode" not in campaign:
        campaign["mode"] = "paper"
        if call := settings.get("call"):
            settings["call"] = call.replace("=Vaccination(", "=Vaccination(mode='paper', ")


def _without(signal: Any, cases: Cases) -> Any:
    """The fit's own cases are saved once."""
    return dataclasses.replace(signal, data=None) if signal.data is cases else signal


def _read_summary(place: Path) -> dict[str, Any]:
    if not os.path.isdir(place):
        what = "is a file: give the folder of a fit" if os.path.exists(place) else "does not exist"
        raise InputError(f"{verbatim(place)} {what}")
    text = _read(place, SUMMARY)
    try:
        summary = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise _damaged(place, f"{SUMMARY} is not JSON: {error}") from None
    version = summary.get("format_version") if isinstance(summary, dict) else None
    if type(version) is int and version > FORMAT_VERSION:
        raise InputError(
            f"the fit in {verbatim(place)} has format version {version}, which is newer than the "
            f"version {FORMAT_VERSION} that pdedsa {__version__} reads: upgrade pdedsa"
        )
    if isinstance(summary, dict) and (
        "forecasts" in summary or not summary.keys() & {"parameters", "regions"}
    ):
        raise InputError(
            f"{verbatim(place)} holds no single fit or panel: give a folder that `pdedsa fit` wrote"
        )
    if type(version) is not int or version < 1:
        raise _damaged(place, f"{SUMMARY} has no valid format_version")
    return dict(summary)


def _read(place: Path, name: str) -> bytes:
    if not os.path.isfile(place / name):
        raise InputError(f"{verbatim(place)} holds no whole saved fit: it has no file {name}")
    try:
        return (place / name).read_bytes()
    except OSError as error:
        raise InputError(f"can't read {verbatim(place / name)}: {error.strerror}") from None


def _damaged(place: Path, cause: str) -> InputError:
    return InputError(f"the fit in {verbatim(place)} is damaged ({cause})")


def _plain(value: Any) -> Any:
    """`value` in the types of strict JSON, where a number that is not finite is null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {name: _plain(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
