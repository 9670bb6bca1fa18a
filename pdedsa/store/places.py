"""The folder of many places' fits, and back again. docs/output.md describes it."""

import functools
import gzip
import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pdedsa.data import Panel
from pdedsa.data.many import OnDemand
from pdedsa.errors import InputError
from pdedsa.inference.panels.fits import Fits
from pdedsa.inference.result import Fit
from pdedsa.store.fits import load

SERIES = "series.json.gz"


def series_file(panel: Panel) -> dict[str, bytes]:
    """Every place's whole series, from which a forecast learns without opening the fits."""
    import orjson

    return {SERIES: gzip.compress(orjson.dumps(panel.to_dict()), compresslevel=1, mtime=0)}


def load_places(folder: Path, summary: Mapping[str, Any]) -> Fits:
    """The fits that `summary`, the folder's summary.json, lists."""
    try:
        folders = {name: _inside(folder, x["folder"]) for name, x in summary["regions"].items()}
        fits = OnDemand(folders, functools.partial(_load_place, folders))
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
            series=series,
            _folders=folders,
            seed=int(summary["seed"]),
            populations={name: float(x) for name, x in summary.get("populations", {}).items()},
        )
    except (
        KeyError,
        TypeError,
        ValueError,
        AttributeError,
        OSError,
        EOFError,
        zlib.error,
    ) as error:
        cause = f"{type(error).__name__}: {error}"
        raise InputError(f"the fits in {folder} are damaged ({cause})") from None


def folder_of(fits: Fits, name: str) -> Path:
    """Where a place of a loaded `Fits` is saved."""
    return fits._folders[name]


def _inside(folder: Path, name: str) -> Path:
    if Path(name).name != name or name in ("", ".."):
        raise ValueError(f"{name!r} can't be a place's folder")
    return folder.absolute() / name


def _load_place(folders: Mapping[str, Path], name: str) -> Fit:
    if not isinstance(fit := load(folders[name]), Fit):
        raise InputError(f"{folders[name]} holds no single fit")
    return fit
