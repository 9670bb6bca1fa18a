from typing import Any

import numpy as np

from pdedsa._typing import Floats, Ints

class Clock:
    def __init__(self, ages: Floats, totals: Floats) -> None: ...
    def total_at(self, ages: Floats) -> Floats: ...
    def age_at(self, totals: Floats) -> Floats: ...
    def highest_rate(self) -> float: ...
    def rate_at(self, ages: Floats) -> Floats: ...

def spread(
    rng: np.random.Generator,
    days: float,
    contact: Clock,
    seed_contact: Clock,
    recovery: Clock,
    efficacy: Clock | None,
    knots: Floats,
    log_c: Floats,
    vaccinated: Floats,
    immune: Floats,
    infected: Floats,
    recovered: Floats,
    n: int,
) -> int: ...

class Population:
    def __init__(self, rules: Any, rng: np.random.Generator, people: int, lists: bool) -> None: ...
    def admit(self, state: int, group: int, entered: Floats) -> None: ...
    def run(self) -> tuple[np.ndarray, Ints]: ...
