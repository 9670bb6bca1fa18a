# One Euler step of the whole system, from one time level to another. It knows no tolerance.

from libc.math cimport exp

import numpy as np

include "../../_kernels.pyx"

cdef enum:
    LEVELS = 4  # the start of a step, its middle, and its end reached in two ways

cdef enum:  # the rows of a level
    SUSCEPTIBLE
    VACCINATED
    INFECTED
    UPTAKE
    ROWS

cdef struct Level:
    double t
    double c
    double c_slope
    double recovered
    double infections
    SusceptibleIntegrals S
    VaccinatedIntegrals V
    InfectedIntegrals I


cdef void _between_rows(
    const double[:, ::1] table, double position, double[::1] out
) noexcept nogil:
    """Interpolate linearly in a table whose row k stands at `position` k."""
    cdef Py_ssize_t j, row = <Py_ssize_t>min(position, table.shape[0] - 2.0)
    cdef double weight = position - row
    for j in range(out.shape[0]):
        out[j] = table[row, j] + weight * (table[row + 1, j] - table[row, j])


cdef class Stepper:
    """The tables of a problem (see problem.FlowTables), and room for LEVELS time levels."""

    cdef const double[:, ::1] uptake, uptake_slope
    cdef const double[::1] efficacy, efficacy_slope, contact, contact_slope, recovery
    cdef const double[::1] knots, log_c
    cdef double uptake_spacing
    cdef double h[3]
    cdef bint corrected
    cdef double[:, :, ::1] y
    cdef double[::1] scratch
    cdef Level levels[LEVELS]

    def __cinit__(self, problem):
        cdef const double[:, ::1] initial = problem.initial
        self.uptake, self.uptake_slope = problem.uptake, problem.uptake_slope
        self.efficacy, self.efficacy_slope = problem.efficacy, problem.efficacy_slope
        self.contact, self.contact_slope = problem.contact, problem.contact_slope
        self.recovery = problem.recovery
        self.knots, self.log_c = problem.knots, problem.log_c
        self.uptake_spacing = problem.uptake_spacing
        self.h = problem.spacings
        self.corrected = problem.corrected
        self._check(initial)

        self.y = np.zeros((LEVELS, ROWS, initial.shape[1]))
        self.scratch = np.zeros(initial.shape[1])
        self.y[0, :UPTAKE] = initial
        self.complete(0, 0.0)

    cdef int _check(self, const double[:, ::1] initial) except -1:
        if len(initial) != 3:
            raise ValueError(f"expected three initial densities, not {len(initial)}")
        if not (2 <= len(self.uptake) == len(self.uptake_slope) and self.uptake_spacing > 0):
            raise ValueError("both tables of uptake need the same two or more times")
        if not 1 <= len(self.knots) == len(self.log_c):
            raise ValueError("c(t) needs a value at each of one or more knots")
        _check_mesh(self.h[0], (initial[0], self.uptake[0], self.uptake_slope[0]))
        _check_mesh(self.h[1], (initial[1], self.efficacy, self.efficacy_slope))
        _check_mesh(self.h[2], (initial[2], self.contact, self.contact_slope, self.recovery))
        return 0

    cdef void step(self, Py_ssize_t start, Py_ssize_t end, double t) noexcept nogil:
        """Fill level `end` with one Euler step from level `start` to the time t."""
        cdef Level* old = &self.levels[start]
        cdef Level* new = &self.levels[end]
        cdef double dt = t - old.t, force = old.c * old.I.contact
        cdef double v = self.y[start, VACCINATED, 0], i = self.y[start, INFECTED, 0]
        cdef double v_slope = _vaccination_flow(old.S, force)
        cdef double i_slope = _incidence_flow(
            old.S, old.V, old.I, v, i, self.efficacy[0], self.contact[0], old.c, old.c_slope
        )
        # D y_S = −(λ + Υ) y_S
        _euler_step(
            self.y[start, SUSCEPTIBLE], self.y[start, UPTAKE], 1.0, force,
            0.0, self.h[SUSCEPTIBLE], dt, self.y[end, SUSCEPTIBLE],
        )
        # D y_V = −(α + (1 − α) Υ) y_V = −((1 − Υ) α + Υ) y_V
        _euler_step(
            self.y[start, VACCINATED], self.efficacy, 1.0 - force, force,
            v + dt * v_slope, self.h[VACCINATED], dt, self.y[end, VACCINATED],
        )
        # D y_I = −γ y_I
        _euler_step(
            self.y[start, INFECTED], self.recovery, 1.0, 0.0,
            i + dt * i_slope, self.h[INFECTED], dt, self.y[end, INFECTED],
        )
        self.complete(end, t)
        new.recovered = old.recovered + dt * (old.V.efficacy + old.I.recovery)
        new.infections = old.infections + 0.5 * dt * (i + self.y[end, INFECTED, 0])

    cdef void complete(self, Py_ssize_t k, double t) noexcept nogil:
        """Given the densities of level k at time t, find the rest of that level."""
        cdef Level* level = &self.levels[k]
        level.t = t
        self._transmission(level)
        _between_rows(self.uptake, t / self.uptake_spacing, self.y[k, UPTAKE])
        _between_rows(self.uptake_slope, t / self.uptake_spacing, self.scratch)
        level.S = _susceptible_integrals(
            self.y[k, SUSCEPTIBLE], self.y[k, UPTAKE], self.scratch, self.h[SUSCEPTIBLE]
        )
        if self.corrected:
            self.y[k, VACCINATED, 0] = level.S.uptake
        level.V = _vaccinated_integrals(
            self.y[k, VACCINATED], self.efficacy, self.efficacy_slope, self.h[VACCINATED]
        )
        level.I = _infected_integrals(  # no-cython-lint
            self.y[k, INFECTED], self.contact, self.contact_slope, self.recovery, self.h[INFECTED]
        )
        if self.corrected:
            self._reset_incidence(k)

    cdef void _reset_incidence(self, Py_ssize_t k) noexcept nogil:
        """Make i = c · exposed · ∫β y_I hold. The integral has i in it, with weight β(0) h/2."""
        cdef Level* level = &self.levels[k]
        cdef double gain = level.c * (level.S.mass + level.V.leak)
        cdef double weight = 0.5 * self.h[INFECTED]
        cdef double change = (gain * level.I.contact - self.y[k, INFECTED, 0]) / (
            1.0 - gain * weight * self.contact[0]
        )
        self.y[k, INFECTED, 0] += change
        change *= weight
        level.I.mass += change
        level.I.contact += change * self.contact[0]
        level.I.contact_slope += change * self.contact_slope[0]
        level.I.recovery += change * self.recovery[0]
        level.I.contact_recovery += change * self.contact[0] * self.recovery[0]

    cdef void _transmission(self, Level* level) noexcept nogil:
        """c, log-linear between its knots and constant outside, and its slope from the right."""
        cdef Py_ssize_t k = 0, last = self.knots.shape[0] - 1
        cdef double growth = 0.0
        while k < last and self.knots[k + 1] <= level.t:
            k += 1
        if k < last and self.knots[k] <= level.t:
            growth = (self.log_c[k + 1] - self.log_c[k]) / (self.knots[k + 1] - self.knots[k])
        level.c = exp(self.log_c[k] + growth * (level.t - self.knots[k]))
        level.c_slope = growth * level.c
