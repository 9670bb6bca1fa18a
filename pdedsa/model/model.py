"""The model: its parts, its priors and their constraints."""

from __future__ import annotations

import dataclasses
import datetime
import os
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.data import Doses
from pdedsa.errors import InputError
from pdedsa.model import derived, files, paper
from pdedsa.model.constraints import Inequality, parse
from pdedsa.model.doses import dose_uptake
from pdedsa.model.durations import Duration, is_compatible, is_fixed
from pdedsa.model.parts import (
    Groups,
    Immunity,
    InitialInfected,
    InitialSusceptible,
    Transmission,
    Vaccination,
    check_immunity,
    takes,
)
from pdedsa.model.parts.base import Statement, check_groups
from pdedsa.model.parts.immunity import dose_notes, reaches_anyone
from pdedsa.model.priors import POSITIVE, Distribution, NumberOrPrior, Omitted, refused_as
from pdedsa.model.quadrature import AgeDensity
from pdedsa.model.unvaccinated import depends_on_age
from pdedsa.tables.days import as_date

if TYPE_CHECKING:
    from pdedsa.model.batch import Batch

EARLIER_DOSES = "doses before day 0"


def _constraints(_name: str, value: Any) -> tuple[str, ...]:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Model(Statement):
    """An S-V-I-R epidemic with time in days. Any number in it may be a prior.

    Args:
        contact: the contact interval, whose hazard β(s) is the rate of infectious contacts.
        generation, R0: in place of `contact`, the generation interval and the reproduction number.
        latent: the time from infection until the clocks of `contact` or `generation`, and of
            `recovery`, start.
        recovery: the infectious period. Optional with `generation`, but prevalence needs it.
        rho: the people infected at day 0, relative to the susceptible.
        initial_infected, initial_susceptible: their ages.
        vaccination: the campaign.
        transmission: the factor c(t): a `Transmission`, or a function of an array of times.
        immunity: its waning after infection, and who is immune at day 0.
        groups: ages or places, with their contacts. Each starts with `rho` infected.
        constraints: joint limits on the priors, such as "contact.mean < recovery.mean".
        start_date: the date of day 0. A fit takes the first day of the cases by default.

    A duration may also be a frozen scipy.stats distribution. Each argument is kept as an
    attribute, which is None where it was left out.

    >>> model = Model(generation=pdedsa.Gamma(mean=5, sd=2), R0=pdedsa.Uniform(1, 3), rho=1e-4)
    >>> list(model.priors), model.at({"R0": 2}).R0
    (['R0'], 2.0)
    """

    contact: Duration | Omitted = takes.duration()
    generation: Duration | Omitted = takes.duration()
    R0: NumberOrPrior = takes.parameter(POSITIVE, None)
    latent: Duration | Omitted = takes.duration()
    recovery: Duration | Omitted = takes.duration()
    rho: NumberOrPrior = takes.parameter(POSITIVE, None)
    initial_infected: InitialInfected | Omitted = takes.part(InitialInfected, InitialInfected())
    initial_susceptible: InitialSusceptible | Omitted = takes.part(InitialSusceptible)
    vaccination: Vaccination | Omitted = takes.part(Vaccination)
    transmission: Transmission | Omitted = takes.part(Transmission)
    immunity: Immunity | Omitted = takes.part(Immunity)
    groups: Groups | Omitted = takes.part(Groups)
    constraints: Sequence[str] = takes.value(_constraints, ())
    start_date: datetime.date | Omitted = takes.value(lambda name, x: as_date(x, name))

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_structure()
        for inequality in self._inequalities:
            with refused_as(f"In the constraint {inequality.text!r}"):
                for name in inequality.names:
                    derived.check_name(self, name)
            if not self.priors and not inequality.holds(self._fixed._quantity):
                raise InputError(f"The model's numbers break its constraint {inequality.text!r}.")

    def _check_structure(self) -> None:
        if (self.contact is None) == (self.generation is None):
            raise InputError("A model takes either contact, or generation with R0.")
        if self.contact is not None and self.R0 is not None:
            raise InputError("R0 goes with generation. With contact it follows from the rest.")
        for name in ("R0" if self.contact is None else "recovery", "rho"):
            if getattr(self, name) is None:
                raise InputError(f"The model needs {name}.")
        if is_compatible(self.contact) and self.initial_infected.profile == "growth":
            raise InputError(
                'contact.scale = "compatible" needs an initial_infected profile such as '
                '"uniform" or "paper": the default, "growth", suits every scale.'
            )
        names = self.groups.names if self.groups else ()
        check_immunity(self.vaccination, self.immunity, names)
        for factor in self.transmission._factors if self.transmission else ():
            check_groups("transmission.groups", factor.groups or (), names)

    @classmethod
    def from_toml(cls, path: str | os.PathLike[str]) -> Model:
        """The model that a TOML file states. A path inside it is relative to the file."""
        table = files.read_toml(path, "model file")
        with refused_as(path):
            if "states" in table:
                raise InputError("A file with [states] is read by Compartments.from_toml.")
            return files.read_statement(Model, table, Path(path).parent)

    @classmethod
    def paper(cls) -> Model:
        """The model of the published Ohio study, with its priors and constraints."""
        return files.read_statement(Model, paper.STUDY)

    @property
    def priors(self) -> Mapping[str, Distribution]:
        """The priors by name, such as "contact.shape"."""
        return MappingProxyType(self._priors)

    @property
    def transmission_varies(self) -> bool:
        """Whether a fit finds transmission day by day, and does not take a stated form."""
        return False

    @property
    def defaults(self) -> dict[str, float]:
        """The means of the intervals that are left to defaults. A `Model` states them all."""
        return {}

    @cached_property
    def extensions(self) -> tuple[str, ...]:
        """What it states beyond the paper's equations, in words. Any makes it slower to solve."""
        campaign, change = self.vaccination, self.transmission
        stated = {
            "a latent period": self.latent,
            "groups": self.groups,
            "waning or initial immunity": self.immunity,
            "transmission with steps, zeros or a function": change and not change._is_smooth,
        }
        if campaign is not None:
            stated |= {
                f'the vaccine mode "{campaign.mode}"': has_real_vaccine(self),
                "people vaccinated at day 0": np.any(campaign.initial != 0),
                EARLIER_DOSES: _has_earlier_doses(campaign.uptake, self.start_date),
                "a changed campaign": campaign._paces,
            }
        return tuple(words for words, part in stated.items() if part)

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences on how its parts were understood."""
        notes = self.groups.notes if self.groups else ()
        if self.latent is not None and self.generation is not None:
            both, whole = (self.latent, self.generation), ""
            if all(map(is_fixed, both)):
                whole = f", so it is {sum(x.mean for x in both):.3g} days on average from infection"
            notes += (
                f"The generation interval is counted from the end of the latent period{whole}. "
                "If it was measured from infection, leave the latent period out.",
            )
        return notes + dose_notes(self.vaccination)

    def sample(self, draws: int, seed: int | None = None) -> Batch:
        """So many `draws` from the priors that meet the constraints. A `seed` repeats them."""
        from pdedsa.model import sampling

        return sampling.sample(self, draws, seed)

    def batch(self, values: Mapping[str, ArrayLike]) -> Batch:
        """Draws of your own: an array of values for each prior, by name."""
        from pdedsa.model.batch import checked_batch

        return checked_batch(self, values)

    def at(self, values: Mapping[str, float]) -> Model:
        """The model with a number in place of each prior."""
        batch = self.batch(values)
        if len(batch) != 1:
            raise InputError("Model.at takes one number for each prior. Use Model.batch for more.")
        return batch[0]

    def log_prior(self, values: Mapping[str, ArrayLike]) -> Floats:
        """The log prior density of each draw: -inf outside the priors or the constraints.

        It is not scaled up for the share of draws that the constraints remove.
        """
        from pdedsa.model.batch import log_prior

        return log_prior(self, values)

    @cached_property
    def _inequalities(self) -> list[Inequality]:
        return [each for text in self.constraints for each in parse(text)]

    def _bind(self, values: Mapping[str, Any]) -> Model:
        """An unchecked copy with numbers or arrays for priors, and a number for "compatible"."""
        bound = self._with({**values, "constraints": ()})
        contact, initial = bound.contact, bound.initial_infected
        if is_compatible(contact):
            unbound = (contact._given.get("shape"), initial.length)
            if not any(isinstance(x, Distribution) for x in unbound):
                scale = derived.compatible_scale(contact, initial, self._contact_shapes)
                scale = scale if np.ndim(scale) else float(scale)
                bound._store(contact=contact._with({"scale": scale}))
        return bound

    @cached_property
    def _contact_shapes(self) -> tuple[float, float] | None:
        if "contact.shape" not in self._priors:
            return None
        prior = self._priors["contact.shape"]
        low, high = prior.support
        if low == 0 or high == np.inf:
            low, high = prior.ppf(np.array([1e-7, 1 - 1e-7])).tolist()
        return (low, high) if low > 0.05 else None

    @cached_property
    def _fixed(self) -> Model:
        """This model with every number known."""
        if self._priors:
            raise InputError(
                f"The model has priors ({', '.join(self._priors)}), so it is not one epidemic. "
                "Put numbers in their place, or fit it, or in Python use Model.sample or Model.at."
            )
        return self._bind({})

    def _quantity(self, name: str) -> Any:
        return derived.quantity(self, name)

    @property
    def _susceptible(self) -> AgeDensity:
        """f_S. Where ages play no part, they are spread evenly over 80 years."""
        if self.initial_susceptible is not None:
            return self.initial_susceptible._density
        if self.vaccination is not None and isinstance(self.vaccination.uptake, str):
            return paper.susceptible()
        return _ANY_AGES._density

    @property
    def _uptake(self) -> Any:
        """λ as a function of time and age, or else as a constant hazard."""
        uptake: Any = 0.0 if self.vaccination is None else self.vaccination.uptake
        if isinstance(uptake, str):
            return paper.uptake
        if self.groups is not None:
            return uptake  # see model.uptake
        if isinstance(uptake, Doses):
            after = self.vaccination.days_after_file
            return dose_uptake(uptake, self.initial_susceptible, self.start_date, after)
        if callable(uptake) and self.initial_susceptible is None and depends_on_age(uptake):
            raise InputError(
                "vaccination.uptake depends on age, so the model needs initial_susceptible."
            )
        return uptake


_ANY_AGES = InitialSusceptible(counts={"0-79": 1})


def has_real_vaccine(model: Model) -> bool:
    """Whether anyone gets a vaccine that acts otherwise than the paper's."""
    campaign = model.vaccination
    return campaign is not None and campaign.mode != "paper" and reaches_anyone(campaign)


def _has_earlier_doses(uptake: object, start_date: datetime.date | None) -> bool:
    if not isinstance(uptake, Doses) or start_date is None:
        return False
    return bool(uptake.counts[uptake.dates < np.datetime64(start_date)].any())
