"""Distributions and a model's parts in words, for the assumptions that a fit lists."""

import numpy as np

from pdedsa.model.doses import HELD_DAYS
from pdedsa.model.durations import Duration, family_of, implied_moments, parameters_of, three_digits
from pdedsa.model.model import Model
from pdedsa.model.parts import Vaccination
from pdedsa.model.parts.immunity import file_ends, reaches_anyone
from pdedsa.model.priors import Distribution
from pdedsa.tables.text import counted, listed

_PERIODS = {
    "latent": "The latent period",
    "contact": "The contact interval",
    "generation": "The generation interval",
    "recovery": "The infectious period",
}
_EFFECTS = {
    "all_or_nothing": "is all or nothing: its efficacy is the share whom it protects fully",
    "leaky": "is leaky: its efficacy is the share of each person's exposures that it blocks",
    "paper": "is the paper's: its efficacy is also a daily rate of becoming immune for good, so it "
    "is perfect in the end",
}


def likely_range(prior: Distribution) -> str:
    """The central 95%, such as "0.3 to 4.7"."""
    ends = (float(f"{x:.2g}") for x in prior.ppf(np.array([0.025, 0.975])))
    return " to ".join(f"{x:,.0f}" if x >= 10 else f"{x:g}" for x in ends)


def describe(duration: Duration) -> str:
    """Such as "gamma, with a mean of 9 days and an sd of 4", after any other stated parameters."""
    family, given = family_of(duration).replace("weibull", "Weibull"), parameters_of(duration)
    if not given:  # a table, or one of SciPy's
        given = {"mean": duration.mean, "sd": duration.sd}
    elif list(given) == ["mean"]:
        given["sd"] = given["mean"]  # an exponential's
    stated = " and ".join(_parameter(name, x) for name, x in given.items())
    said = f"{repr(duration) if family == 'scipy' else family}, with {stated}"
    if moments := implied_moments(duration):
        said += ", and so a mean of {} days and an sd of {}".format(*moments)
    return said


def _parameter(name: str, value: float | str | Distribution) -> str:
    if isinstance(value, str):
        return "the scale that suits the first infected"
    words = f"{'an' if name.startswith('sd') else 'a'} {name} of "
    unit = " days" if name == "mean" else ""
    if isinstance(value, Distribution):
        return f"{words}{likely_range(value)}{unit} (95% of its prior)"
    return f"{words}{three_digits(value)}{unit}"


def durations_and_vaccine(model: Model) -> list[str]:
    """A sentence for each duration that a model states, and one for how its vaccine acts."""
    durations = {words: getattr(model, name) for name, words in _PERIODS.items()}
    durations["The length of immunity after infection"] = model.immunity and model.immunity.waning
    said = [f"{words} is {describe(x)}." for words, x in durations.items() if x is not None]
    return said + (_vaccine(model.vaccination) if model.vaccination else [])


def _vaccine(campaign: Vaccination) -> list[str]:
    if not reaches_anyone(campaign):
        return []
    said = [f"The vaccine {_EFFECTS[campaign.mode]}."]
    if campaign.waning is not None:
        said.append(f"The length of its protection is {describe(campaign.waning)}.")
    return said + after_the_file(campaign)


def after_the_file(campaign: Vaccination) -> list[str]:
    """A sentence on what follows a file of doses, if there is one."""
    if not (ends := listed([str(end) for end in file_ends(campaign)])):
        return []
    if not campaign.days_after_file:
        return [f"No first doses are given after {ends}, where the file of doses ends."]
    return [
        f"After {ends}, the unvaccinated get doses at the rate of the {HELD_DAYS} days before, for "
        f"{counted(campaign.days_after_file, 'day')}. For other plans, add them to the file."
    ]
