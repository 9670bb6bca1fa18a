"""Groups of people, and the contacts between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pdedsa._typing import Floats
from pdedsa.errors import InputError
from pdedsa.model.parts import takes
from pdedsa.model.parts.base import ByGroup, EachGroup, FilePath, Statement, each_group
from pdedsa.model.priors import NOT_NEGATIVE

People = Mapping[str, float] | tuple[tuple[str, float], ...] | FilePath


@dataclass(frozen=True, init=False, repr=False)
class Groups(Statement):
    """Ages or places that mix by a contact matrix. It shares transmission out, and R0 stays as is.

    Args:
        population: the people in each group by name, or a file of names and numbers.
        contacts: the contacts that one person of the row's group has with the column's: a list
            of rows, a data frame or a file. One for other age bands is pooled to the groups.
            Reciprocity is repaired, by averaging the two sides.
        susceptibility, infectiousness: each group's, relative to the others. They may be priors.
        bands: age bands, such as ["0-19", "20-64", "65+"], to which `population` is pooled.
        census: people by finer ages, which weigh the pooling. By default, `population`.

    Attributes:
        notes: sentences on what was pooled and repaired.

    >>> groups = Groups({"young": 3e6, "old": 1e6}, [[9, 1], [3, 4]])
    >>> model = pdedsa.Model(generation=pdedsa.Gamma(5, 1), R0=2, rho=1e-4, groups=groups)
    >>> {k: round(float(x.infections[-1]), 2) for k, x in pdedsa.solve(model, 200).by_group.items()}
    {'young': 0.81, 'old': 0.65}
    """

    population: tuple[tuple[str, float], ...]
    contacts: tuple[tuple[float, ...], ...]
    susceptibility: ByGroup | None = takes.parameter(NOT_NEGATIVE, None, by_group=True)
    infectiousness: ByGroup | None = takes.parameter(NOT_NEGATIVE, None, by_group=True)
    notes: tuple[str, ...] = field(init=False, compare=False)
    _PREFIX = "groups."

    def __init__(
        self,
        population: People,
        contacts: ArrayLike | FilePath,
        susceptibility: EachGroup | None = None,
        infectiousness: EachGroup | None = None,
        *,
        bands: Sequence[str] | None = None,
        census: People | None = None,
    ) -> None:
        from pdedsa.model.contacts import matched

        people, matrix, notes = matched(population, contacts, bands, census)
        self._store(
            population=tuple(people.items()),
            contacts=tuple(map(tuple, matrix.tolist())),
            susceptibility=susceptibility,
            infectiousness=infectiousness,
            notes=tuple(notes),
        )
        self.__post_init__()
        for key in ("susceptibility", "infectiousness"):
            if not isinstance(each := getattr(self, key), ByGroup | None):
                raise InputError(f"groups.{key} needs a value for each group: it is relative.")
            each_group(f"groups.{key}", each, self.names)
        active = [
            [x != 0 for x in each_group("", each, self.names)]
            for each in (self.susceptibility, self.infectiousness)
        ]
        spreading = np.all(active, axis=0)
        if not matrix[np.ix_(spreading, spreading)].any():
            raise InputError(
                "groups.contacts has no contacts among people who are both susceptible and "
                "infectious, so nothing can spread."
            )

    @property
    def names(self) -> tuple[str, ...]:
        """The groups' names."""
        return tuple(name for name, _ in self.population)

    @property
    def sizes(self) -> Floats:
        """The people in each group."""
        return np.array([people for _, people in self.population])

    @property
    def matrix(self) -> Floats:
        """The contacts as an array, pooled and reciprocal."""
        return np.array(self.contacts)

    @property
    def mixing(self) -> Floats:
        """K: susceptibility × contacts × infectiousness, scaled to a spectral radius of 1.

        The force of infection on a group is its row, times each group's infectiousness per head.
        """
        rows, columns = self._relative(self.susceptibility), self._relative(self.infectiousness)
        whole = rows[..., :, None] * self.matrix * columns[..., None, :]
        return whole / self._radius(rows * columns)[..., None, None]

    def radius(self, at_risk: ArrayLike, factors: ArrayLike = 1.0) -> Floats:
        """R over R0: the spectral radius of `mixing`, with each row scaled by its share `at_risk`.

        The groups are the last axis of `at_risk`. `factors` multiply the contacts, and must be
        symmetric in their last two axes.
        """
        both = self._relative(self.susceptibility) * self._relative(self.infectiousness)
        return self._radius(both * np.asarray(at_risk), factors) / self._radius(both)

    def _relative(self, each: ByGroup | None) -> Floats:
        """With the groups on the last axis, after any of draws."""
        if not each:
            return np.ones(len(self.population))
        values = each_group("", each, self.names)
        return np.stack(np.broadcast_arrays(*values), axis=-1)

    def _radius(self, weights: Floats, factors: Any = 1.0) -> Floats:
        # Reciprocity makes diag(weights) C similar to a symmetric matrix.
        root = np.sqrt(np.fmax(weights, 0))
        symmetric = self.matrix * np.sqrt(self.sizes[:, None] / self.sizes) * factors
        radius = np.linalg.eigvalsh(root[..., :, None] * symmetric * root[..., None, :])[..., -1]
        return np.where(np.isnan(weights).any(axis=-1), np.nan, radius)
