"""The ways of carrying a fit's transmission forward. `continuation_of` alone chooses among them."""

from dataclasses import dataclass

import numpy as np

from pdedsa._typing import Floats, Ints
from pdedsa.errors import InputError, option
from pdedsa.forecasting.dynamics import Dynamics
from pdedsa.inference.replay import Replay
from pdedsa.inference.result import Fit


@dataclass(eq=False)
class Continuation:
    """Transmission goes on as the model states it. Subclasses say how they differ.

    It is for the `replay` of a fit's draws `rows`, run for so many days `ahead` of the data. A
    shift is added to log transmission on the last days of such a run: see `Change`.

    Attributes:
        shift: that of the forecast.
        unforeseen: the same without what covariates and variants predict, if there are any.
    """

    fit: Fit
    replay: Replay
    rows: Ints
    ahead: int
    rng: np.random.Generator

    note = (
        "Transmission goes on as the model states it. The intervals do not allow for any change "
        "that it leaves out, so they are likely to be too narrow."
    )
    learns = False  # whether waves turn as real ones have, and paths are blended with an outlook
    errors_are_noise = False  # whether the fit's recent errors show the noise of reporting
    may_overflow = False  # whether infinite infections are only very many, and no failed solve
    finds_population = True  # whether the counts give it an effective one
    most_infected = 0.1  # of the people, in any past that it could have fitted

    def __post_init__(self) -> None:
        self.shift: Floats | None = None
        self.unforeseen: Floats | None = None

    def usual(self) -> Floats | None:
        """The shift of the forecast that holds nothing."""
        return self.shift

    def held(self) -> Floats | None:
        """That of a forecast with R held, if there is one to set beside this."""
        return None


class Drifting(Continuation):
    """Transmission that was fitted day by day drifts on: see `dynamics`."""

    note = (
        "Transmission keeps changing at random, but fast growth or decline tends to fade, and a "
        "large wave tends to peak. The forecast knows of no coming variant or measure that the fit "
        "was not given."
    )
    learns = errors_are_noise = may_overflow = True
    finds_population = False
    most_infected = 0.5

    def __post_init__(self) -> None:
        self.dynamics = Dynamics(self.fit, self.replay, self.rows, self.ahead)
        self.shift, self.unforeseen = self.dynamics.fading(self.rng)

    def held(self) -> Floats | None:
        return self.dynamics.held()


class Held(Drifting):
    """The same transmission stays as it was when R could last be estimated."""

    note = (
        "Transmission stays at its latest estimate. This is no prediction: growth and decline "
        "usually slow, and the intervals do not allow for that."
    )
    learns = False

    def __post_init__(self) -> None:
        self.dynamics = Dynamics(self.fit, self.replay, self.rows, self.ahead)
        self.shift, self.unforeseen = self.dynamics.held(), None

    def usual(self) -> Floats | None:
        return self.dynamics.fading(self.rng)[0]

    def held(self) -> None:
        return None


def continuation_of(fit: Fit, hold: bool) -> type[Continuation]:
    if fit.model.transmission_varies:
        return Held if hold else Drifting
    if hold:
        raise InputError(
            f"{option('hold', True)} is for the varying model. This one states how R goes on."
        )
    return Continuation
