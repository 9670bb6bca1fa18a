"""Published intervals of common diseases, and intervals from files."""

import math
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

from pdedsa.errors import InputError, Placeholder, option, suggestion
from pdedsa.model import files
from pdedsa.model.durations import Duration, Gamma, LogNormal
from pdedsa.model.empirical import Empirical
from pdedsa.model.priors import refused_as
from pdedsa.tables.text import words

ASSUMED_VARIATION = 0.5  # the sd over the mean, where a source gives the mean alone


class Published(NamedTuple):
    """An interval in days. `sd` is None where the source gives none; `limits` are the mean's."""

    mean: float
    sd: float | None
    source: str
    limits: tuple[float, float] | None = None

    @property
    def spread(self) -> float:
        """The sd, published or assumed."""
        return self.sd or round(ASSUMED_VARIATION * self.mean, 1)

    def __str__(self) -> str:
        limits = " (95% interval {:g} to {:g})".format(*self.limits) if self.limits else ""
        assumed = "an" if self.sd else "an assumed"
        return f"a mean of {self.mean:g} days{limits} and {assumed} sd of {self.spread:g}"


class Disease(NamedTuple):
    """`interval` is of the `kind` "generation" or "serial". A serial one stands for the other."""

    kind: str
    interval: Published
    incubation: Published

    def generation(self) -> Duration:
        """A gamma, whose mean has a prior where the source gives its interval."""
        mean, _, _, limits = self.interval
        prior = LogNormal(math.log(limits[1] / limits[0]) / 3.92, mean) if limits else mean
        return Gamma(mean=prior, sd=self.interval.spread)

    def delay(self) -> Duration:
        """The incubation period, as a log-normal."""
        return LogNormal(mean=self.incubation.mean, sd=self.incubation.spread)


def _log_normal(median: float, dispersion: float, source: str) -> Published:
    """From the median and the geometric sd, as such periods are published."""
    duration = LogNormal(math.log(dispersion), median)
    return Published(round(float(duration.mean), 1), round(float(duration.sd), 1), source)


def _percentiles(median: float, p95: float, source: str) -> Published:
    """From the median and the 95th percentile of a log-normal."""
    return _log_normal(median, (p95 / median) ** (1 / 1.645), source)


_LESSLER = "Lessler et al. 2009, Lancet Infect Dis 9:291, doi:10.1016/S1473-3099(09)70069-6"
_MADEWELL = "Madewell et al. 2023, Emerg Infect Dis 29:818, doi:10.3201/eid2904.221622"
_PARK = "Park et al. 2023, PNAS 120:e2221887120, doi:10.1073/pnas.2221887120"
_VINK = "Vink et al. 2014, Am J Epidemiol 180:865, doi:10.1093/aje/kwu209"
_MOSQUITO = "from person to person through the mosquito"

DISEASES = {
    "cholera": Disease(
        "serial",
        Published(
            5.0,
            7.1,
            "the gamma that Kahn et al. 2020 assume, PNAS 117:5067, doi:10.1073/pnas.1913052117, "
            "as quoted by Ratnayake et al. 2020",
        ),
        _percentiles(
            1.4, 4.4, "Azman et al. 2013, J Infect 66:432, doi:10.1016/j.jinf.2012.11.013"
        ),
    ),
    "covid-ancestral": Disease(
        "serial",
        Published(
            4.8,
            2.3,
            "Nishiura et al. 2020, Int J Infect Dis, doi:10.1016/j.ijid.2020.02.060",
            (3.8, 6.1),
        ),
        Published(5.6, 2.8, "Linton et al. 2020, J Clin Med, doi:10.3390/jcm9020538"),
    ),
    "covid-delta": Disease(
        "generation", Published(3.8, None, _PARK, (3.7, 4.0)), Published(4.1, None, _PARK)
    ),
    "covid-omicron": Disease(
        "generation",
        Published(3.0, None, _PARK, (2.7, 3.2)),
        Published(3.5, None, "Xu et al. 2023, BMC Med, doi:10.1186/s12916-023-03070-8"),
    ),
    "dengue": Disease(
        "generation",
        Published(
            23.0,
            8.5,
            "Siraj et al. 2017, PLoS Negl Trop Dis 11:e0005797, doi:10.1371/journal.pntd.0005797, "
            f"{_MOSQUITO} at 27 degrees Celsius, as given by the authors of estimateR",
        ),
        Published(5.9, 1.6, "Chan and Johansson 2012, PLoS One, doi:10.1371/journal.pone.0050972"),
    ),
    "ebola": Disease(
        "serial",
        Published(15.3, 9.3, "WHO Ebola Response Team 2014, N Engl J Med, PMC4235004"),
        Published(
            12.7,
            4.3,
            "Eichner et al. 2011, Osong Public Health Res Perspect 2:3, "
            "doi:10.1016/j.phrp.2011.04.001",
        ),
    ),
    "influenza": Disease(
        "serial",
        Published(2.6, 1.5, "Ferguson et al. 2005, Nature, for type A, as given in EpiEstim"),
        _log_normal(1.4, 1.51, f"{_LESSLER}, for type A"),
    ),
    "measles": Disease(
        "serial",
        Published(11.7, 2.6, f"{_VINK}: the pooled mean, and the sd of Chapin's households"),
        _log_normal(12.5, 1.23, _LESSLER),
    ),
    "mers": Disease(
        "serial",
        Published(
            6.8, 4.1, "Cauchemez et al. 2016, PNAS 113:9081, for Saudi Arabia, as given in EpiEstim"
        ),
        Published(
            5.0,
            None,
            "Virlogeux et al. 2016, Sci Rep 6:35839, doi:10.1038/srep35839, for Saudi Arabia",
        ),
    ),
    "mpox": Disease(
        "serial",
        Published(8.5, 5.0, f"{_MADEWELL}, for the United States in 2022", (7.3, 9.9)),
        Published(5.6, 4.4, f"{_MADEWELL}, for the United States in 2022"),
    ),
    "mumps": Disease(
        "serial",
        Published(18.0, 3.5, _VINK),
        Published(17.0, 3.5, "no study: the middle of the usual 16 to 18 days, with the serial sd"),
    ),
    "norovirus": Disease(
        "serial",
        Published(
            3.6,
            2.0,
            "Heijne et al. 2009, Emerg Infect Dis 15:24, doi:10.3201/eid1501.080299, "
            "at second hand",
        ),
        _percentiles(
            1.2,
            2.6,
            "Lee et al. 2013, BMC Infect Dis 13:446, doi:10.1186/1471-2334-13-446, "
            "with its 95th percentile at second hand",
        ),
    ),
    "pertussis": Disease(
        "serial",
        Published(22.8, 6.5, _VINK),
        Published(8.5, None, "no study: the middle of the usual 7 to 10 days"),
    ),
    "rsv": Disease("serial", Published(7.5, 2.1, _VINK), _log_normal(4.4, 1.24, _LESSLER)),
    "sars": Disease(
        "serial",
        Published(8.4, 3.8, "Lipsitch et al. 2003, Science 300:1966, as given in EpiEstim"),
        _log_normal(4.0, 1.81, _LESSLER),
    ),
    "varicella": Disease(
        "serial",
        Published(14.0, 2.4, f"{_VINK}: the pooled mean, and the sd of Simpson's households"),
        Published(15.0, 2.4, "no study: the middle of the usual 14 to 16 days, with the serial sd"),
    ),
    "zika": Disease(
        "generation",
        Published(
            20.0,
            7.4,
            "Ferguson et al. 2016, Science 353:353, doi:10.1126/science.aag0219, "
            f"{_MOSQUITO}, as used by Nash et al. 2023",
        ),
        _percentiles(
            5.9, 11.2, "Lessler et al. 2016, Bull World Health Organ, doi:10.2471/BLT.16.174540"
        ),
    ),
}
_OTHER_NAMES = {
    "chickenpox": "varicella",
    "delta": "covid-delta",
    "flu": "influenza",
    "influenza-a": "influenza",
    "monkeypox": "mpox",
    "omicron": "covid-omicron",
    "respiratory-syncytial": "rsv",
    "whooping-cough": "pertussis",
}
# These leave the disease what it is. Any other word may not, as in "German measles".
_PLAIN_WORDS = {
    *("virus", "disease", "fever", "infection", "seasonal", "confirmed", "new", "weekly", "daily"),
    *("cases", "admissions", "beds", "deaths", "visits", "wk", "inc", "hosp"),
}


def disease_name(name: str) -> str:
    """The key of DISEASES that a user means, whatever the letter case."""
    key = "-".join(str(name).lower().replace("_", " ").split()).replace("covid-19", "covid")
    key = _OTHER_NAMES.get(key, key)
    if key in DISEASES:
        return key
    hint = suggestion(key, DISEASES)
    if key in ("covid", "covid19", "sars-cov-2"):
        hint = "Choose covid-ancestral, covid-delta or covid-omicron."
    raise InputError(f"There is no preset for {name!r}. {hint} `pdedsa diseases` lists them.")


def preset_named(name: str) -> str | None:
    """The preset for a disease as a file calls it, like "Dengue fever" or "flu_admissions"."""
    name = re.sub(r"\(\s*exc[le].*\)", "", name, flags=re.IGNORECASE)  # as "(excluding avian)"
    own = [word for word in words(name) if word not in _PLAIN_WORDS]
    key = "-".join(own).replace("covid-19", "covid")
    key = _OTHER_NAMES.get(key, key)
    return key if key in DISEASES else None


def is_covid(name: str) -> bool:
    """Whether that is COVID-19, of any variant."""
    spelt = "".join(words(name))
    return "covid" in spelt or "sarscov2" in spelt


def intervals(
    disease: str | None = None, generation: Any = None, delay: Any = None
) -> tuple[dict[str, Any], tuple[str, ...]]:
    """The `generation` and `delay` of a fit that are stated, and sentences on their sources.

    Either may be a path, which is read. Anything else is passed on, and replaces the preset's.
    """
    stated, sources = {}, []
    for name, value in (("generation", generation), ("delay", delay)):
        if isinstance(value, str | os.PathLike):
            stated[name] = read_interval(value, name)
            what = "generation interval" if name == "generation" else name
            sources.append(f"The {what} is from the file {Path(value).name}.")
        elif value is not None:
            stated[name] = value
    if disease is not None:
        key = disease_name(disease)
        kind, interval, incubation = preset = DISEASES[key]
        if "generation" not in stated:
            stated["generation"] = preset.generation()
            taken = "that" if kind == "generation" else "the serial interval"
            sources.append(
                f"The generation interval is {taken} of {key}, with {interval}. "
                f"Source: {interval.source}."
            )
        if "delay" not in stated:
            stated["delay"] = preset.delay()
            sources.append(
                f"The delay is the incubation period of {key}, with {incubation}, so cases are "
                "taken to be dated by onset. If they are dated later, R changed earlier than is "
                f"shown: state the whole delay with {option('delay')}. Source: {incubation.source}."
            )
    return stated, tuple(sources)


def read_interval(path: str | os.PathLike[str], name: str) -> Duration:
    """A duration from TOML, as `pdedsa delay` writes it, or from a table `day,probability`."""
    if not os.path.isfile(path):
        raise InputError(
            f"There is no file {os.fspath(path)!r}. Give a file, or days as "
            f"{option(name, (Placeholder('MEAN'), Placeholder('SD')))}."
        )
    if Path(path).suffix.lower() != ".toml":
        return Empirical.read(path)
    table = files.read_toml(path, f"file of the {name}")
    with refused_as(path):
        return files.read_duration(table.get(name, table), name, Path(path).parent)
