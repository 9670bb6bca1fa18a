"""The boundary-flow solver in plain NumPy: the twin of the compiled one, to read and test against.

It takes the same tables (`pdedsa.solvers.flow.problem.FlowTables`) and makes the same steps.
"""

from dataclasses import dataclass

import numpy as np


@dataclass
class Level:
    t: float
    y: list  # y_S, y_V, y_I
    uptake: np.ndarray
    c: float
    c_slope: float
    integrals: list  # for each density, by name
    recovered: float = 0.0


def integrals(y, h, **factors):
    """The trapezoid integral of y, and of y times each factor."""
    weighted = h * y
    weighted[[0, -1]] /= 2
    return {"mass": weighted.sum(), **{name: weighted @ f for name, f in factors.items()}}


def susceptible_integrals(y, uptake, slope, h):
    return integrals(y, h, uptake=uptake, uptake_squared=uptake**2, uptake_slope=slope)


def vaccinated_integrals(y, efficacy, slope, h):
    leak = 1 - efficacy
    products = {"leak_efficacy": leak * efficacy, "leak_squared": leak**2}
    return integrals(y, h, efficacy=efficacy, efficacy_slope=slope, leak=leak, **products)


def infected_integrals(y, contact, slope, recovery, h):
    both = contact * recovery
    return integrals(
        y, h, contact=contact, contact_slope=slope, recovery=recovery, contact_recovery=both
    )


def vaccination_flow(S, force):
    return S["uptake_slope"] - S["uptake_squared"] - force * S["uptake"]


def incidence_flow(S, V, I, *, v, i, efficacy_at_0, contact_at_0, c, c_slope):
    force = c * I["contact"]
    return force * (
        -S["uptake"]
        - force * S["mass"]
        - V["efficacy_slope"]
        + (1 - efficacy_at_0) * v
        - V["leak_efficacy"]
        - force * V["leak_squared"]
    ) + (S["mass"] + V["leak"]) * (
        c * (I["contact_slope"] + contact_at_0 * i - I["contact_recovery"]) + c_slope * I["contact"]
    )


def euler_step(y, rate, boundary, ages, dt):
    """Follow each node back to the old level or the new piece of boundary, and step from there."""
    new = np.interp(ages - dt, ages, y * (1 - dt * rate))
    young = ages[ages <= dt]
    new[: len(young)] = np.interp(young, [0, dt], [boundary, y[0]]) * (1 - young * rate[0])
    return new


class Solver:
    def __init__(self, problem):
        self.problem = problem
        self.ages = [h * np.arange(problem.initial.shape[1]) for h in problem.spacings]

    def level(self, t, y):
        p, (h_S, h_V, h_I) = self.problem, self.problem.spacings
        row = min(int(t / p.uptake_spacing), len(p.uptake) - 2)
        weight = t / p.uptake_spacing - row
        uptake, slope = (
            (1 - weight) * table[row] + weight * table[row + 1]
            for table in (p.uptake, p.uptake_slope)
        )
        c, c_slope = np.exp(np.interp(t, p.knots, p.log_c)), 0.0
        if 0 < (k := np.searchsorted(p.knots, t, side="right")) < len(p.knots):
            c_slope = c * (p.log_c[k] - p.log_c[k - 1]) / (p.knots[k] - p.knots[k - 1])

        S = susceptible_integrals(y[0], uptake, slope, h_S)
        if p.corrected:
            y[1][0] = S["uptake"]
        V = vaccinated_integrals(y[1], p.efficacy, p.efficacy_slope, h_V)
        if p.corrected:
            gain = c * (S["mass"] + V["leak"])
            older = h_I * (p.contact[1:] @ y[2][1:] - p.contact[-1] * y[2][-1] / 2)
            y[2][0] = gain * older / (1 - gain * p.contact[0] * h_I / 2)
        I = infected_integrals(y[2], p.contact, p.contact_slope, p.recovery, h_I)
        return Level(t, y, uptake, c, c_slope, [S, V, I])

    def step(self, old, t):
        p, dt, (S, V, I) = self.problem, t - old.t, old.integrals
        force, v, i = old.c * I["contact"], old.y[1][0], old.y[2][0]
        at_0 = {"efficacy_at_0": p.efficacy[0], "contact_at_0": p.contact[0]}
        boundaries = (
            0.0,
            v + dt * vaccination_flow(S, force),
            i + dt * incidence_flow(S, V, I, v=v, i=i, c=old.c, c_slope=old.c_slope, **at_0),
        )
        rates = (old.uptake + force, p.efficacy + (1 - p.efficacy) * force, p.recovery)
        parts = zip(old.y, rates, boundaries, self.ages, strict=True)
        new = self.level(t, [euler_step(*part, dt) for part in parts])
        new.recovered = old.recovered + dt * (V["efficacy"] + I["recovery"])
        return new

    def agree(self, coarse, fine, atol, rtol):
        def close(a, b, ages):
            return np.all(np.abs(a - b) < np.maximum(rtol * np.abs(b), atol / ages[-1]))

        def listed(level, k):
            return np.array(list(level.integrals[k].values()))

        return all(
            close(listed(coarse, k), listed(fine, k), self.ages[k])
            and close(coarse.y[k], fine.y[k], self.ages[k])
            for k in (2, 1, 0)
        )

    def march(self, stops, *, atol, rtol, first_step, smallest_step=1e-5):
        """The columns at each stop, by name, and the number of steps."""
        now, dt, steps, rows = self.level(0.0, list(self.problem.initial.copy())), first_step, 0, []
        for stop in stops:
            while now.t < stop:
                cut_short = now.t + dt > stop + 1e-9
                coarse = self.step(now, now.t + dt if now.t + dt < stop - 1e-9 else stop)
                while True:
                    middle = self.step(now, (now.t + coarse.t) / 2)
                    fine = self.step(middle, coarse.t)
                    if self.agree(coarse, fine, atol, rtol) or middle.t - now.t < smallest_step:
                        break
                    coarse, dt, cut_short = middle, dt / 2, False
                now, dt, steps = fine, dt if cut_short else 2 * dt, steps + 1
            masses = [found["mass"] for found in now.integrals]
            rows.append([now.y[2][0], now.y[1][0], *masses, now.recovered])
        names = ("incidence", "vaccinations", "S", "V", "I", "R")
        return dict(zip(names, np.transpose(rows), strict=True)), steps
