"""Posterior summaries: of a curve over time, and of one number."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from pdedsa._typing import Floats
from pdedsa.model.quantiles import LEVELS, means, quantiles
from pdedsa.process.saveable import Saved, saveable

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["COLUMNS", "LEVELS", "Band", "Estimate", "quantiles"]

COLUMNS = ("mean", *(f"q{level}" for level in LEVELS))


@saveable
class Estimate(NamedTuple):
    """The posterior of one number: `lower` and `upper` are the ends of its 95% interval."""

    mean: float
    median: float
    lower: float
    upper: float

    @classmethod
    def of(cls, samples: Floats, weights: Floats | None = None) -> "Estimate":
        """Summarise draws of shape (n,)."""
        median, lower, upper = quantiles(samples, (0.5, 0.025, 0.975), weights).tolist()
        return cls(float(np.average(samples, weights=weights)), median, lower, upper)


@dataclass(frozen=True, eq=False, repr=False)
class Band(Saved):
    """The posterior of a curve, date by date.

    Attributes:
        dates: shape (n,), as datetime64[D], or day numbers where the data have no calendar.
        mean: shape (n,).
        quantiles: shape (5, n), at 2.5%, 25%, 50%, 75% and 97.5%.

    >>> Band.from_samples([0, 1], [[1, 10], [2, 20], [3, 30]]).median
    array([ 2., 20.])
    """

    dates: NDArray[Any]
    mean: Floats
    quantiles: Floats

    def __post_init__(self) -> None:
        n = len(self.dates)
        if self.mean.shape != (n,) or self.quantiles.shape != (len(LEVELS), n):
            raise ValueError(f"a band of {n} dates needs a mean and five quantiles for each")
        if not {self.mean.dtype.kind, self.quantiles.dtype.kind} <= set("fiu"):
            raise ValueError("a band must hold numbers")

    @classmethod
    def from_samples(
        cls, dates: ArrayLike, samples: ArrayLike, weights: Floats | None = None
    ) -> "Band":
        """Summarise curves of shape (draws, n), with one weight a draw if they differ."""
        curves = np.asarray(samples, dtype=float)
        return cls(np.asarray(dates), means(curves, weights), quantiles(curves, LEVELS, weights))

    @property
    def median(self) -> Floats:
        """The 50% quantile."""
        return self.quantiles[2]

    @property
    def lower(self) -> Floats:
        """The lower end of the 95% interval."""
        return self.quantiles[0]

    @property
    def upper(self) -> Floats:
        """The upper end of the 95% interval."""
        return self.quantiles[-1]

    def at(self, row: int) -> Estimate:
        """That of one date, by its place."""
        return Estimate(*(float(x[row]) for x in (self.mean, self.median, self.lower, self.upper)))

    def table(self) -> "pd.DataFrame":
        """A row for each date, with the columns mean, q0.025, q0.25, q0.5, q0.75 and q0.975."""
        import pandas as pd

        columns = dict(zip(COLUMNS, (self.mean, *self.quantiles), strict=True))
        return pd.DataFrame({"date": self.dates, **columns})

    def __len__(self) -> int:
        return len(self.dates)

    def __repr__(self) -> str:
        if not len(self):
            return "<Band: empty>"
        return (
            f"<Band: {len(self)} dates, {self.dates[0]} to {self.dates[-1]}; last "
            f"{self.median[-1]:.4g} ({self.lower[-1]:.4g} to {self.upper[-1]:.4g})>"
        )
