"""The options of each disease of a panel: its own, those of all, and the preset of its name."""

from collections.abc import Mapping
from typing import Any, TypeAlias

from pdedsa.data import Panel
from pdedsa.errors import InputError, option, suggestion
from pdedsa.inference import options
from pdedsa.model.diseases import disease_name, is_covid, preset_named
from pdedsa.tables.text import fold, listed, quoted

Settings: TypeAlias = Mapping[str, Mapping[str, Any]] | None  # keywords of `fit`, by disease

_OF_ALL = ("window", "contacts")


def refuse_settings(own: Settings) -> None:
    """For data in which no diseases are told apart."""
    if own:
        raise InputError(
            "There are settings for single diseases, but the series are not split by disease. Give "
            f"{option('by')} the column of diseases, and name it 'disease'."
        )


def settings_by_disease(
    series: Panel, given: Mapping[str, Any], own: Settings
) -> tuple[dict[str, dict[str, Any]], list[str]]:
    """Each disease's keywords, and notes that say which has what. None, if there are only places.

    A `disease` that is `given` for all is for those whose names are no preset's. If it is one of
    COVID-19's and that is among them, it is for that alone.
    """
    if (split := series.split).disease is None:
        refuse_settings(own)
        return {}, []
    stated = _checked(own or {}, [*split.by_disease([*split.values, *series.names])])
    shared = dict(given)
    fallback = disease_name(shared.pop("disease")) if "disease" in shared else None
    takers = [name for name in series.diseases if not preset_named(name)]
    if len(series.diseases) == 1:
        takers = [*series.diseases]
    elif fallback and is_covid(fallback):
        takers = [*filter(is_covid, takers)] or takers
    settings = {}
    for name in series.diseases:
        preset = fallback if fallback and name in takers else preset_named(name)
        settings[name] = shared | stated.get(fold(name), {})
        if preset and not settings[name].keys() >= {"generation", "delay"}:
            settings[name].setdefault("disease", preset)
    presets = [f"{quoted(k)} has {x['disease']}" for k, x in settings.items() if "disease" in x]
    notes = [f"Of the presets, {listed(presets, 20)}."] * bool(presets)
    if unnamed := [k for k, x in settings.items() if not x.keys() & {"disease", "generation"}]:
        which = " COVID-19 has one for each variant." * any(map(is_covid, unnamed))
        notes.append(
            f"No preset has the name of {listed(map(quoted, unnamed), 20)}, so growth is given in "
            f"place of R.{which} State a disease or a generation interval for each, in the "
            'settings of single diseases, such as [diseases."NAME"] in a file of settings.'
        )
    if len(sharing := [x for x in settings if "generation" not in stated.get(fold(x), ())]) > 1:
        said = f"{option('generation')} holds for all of {listed(map(quoted, sharing), 20)}."
        notes += [said] * ("generation" in shared)
    return settings, notes


def _checked(own: Any, diseases: list[str]) -> dict[str, dict[str, Any]]:
    if not isinstance(own, Mapping) or not all(isinstance(x, Mapping) for x in own.values()):
        raise InputError(
            "diseases takes the options of each by its name, like "
            "{'COVID-19': {'disease': 'covid-omicron'}}."
        )
    for name, keywords in own.items():
        if fold(str(name)) not in map(fold, diseases):
            raise InputError(
                f"There are settings for {name!r}, which is none of the diseases. "
                f"{suggestion(name, diseases)}"
            )
        for key in keywords.keys() & _OF_ALL:
            raise InputError(
                f"{option(key)} holds for all the diseases, and not for {name!r} alone."
            )
    return {fold(str(name)): options.known(keywords) for name, keywords in own.items()}
