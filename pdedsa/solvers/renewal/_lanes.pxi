"""The renewal solver, with draws side by side in vector lanes. docs/methods.md has the method."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport (
    INFINITY, M_PI, NAN, cos, erfc, exp, fabs, floor, log, pow, sqrt,
)
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memcpy, memset

from pdedsa.lanes.vector cimport (
    EPSILON, LANES, ROUNDER, SINGLE, any_lane, choose, flush_subnormals, lanes_of, less, line, mask,
    real, restore_subnormals, splat, vabs, vec, vexp, vlog, vlog_gamma, vmax, vmin,
)

cdef extern from *:
    """
    #ifdef __GNUC__  /* a march's state stays in registers only if all of its steps are inlined */
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline, unused))
    #endif
    """

import numpy as np

cdef double ROUGH_BELOW = 5.0        # a higher fractional shape leaves no error worth removing
cdef double HIGHEST_ODD_POWER = 4.5  # nor does a higher power of h, other than an even one
cdef double SAFETY = 2.5, SLOW = 12.0, LUCKY = 0.003  # see error_from
cdef double SERIES_SHARE = 1e-3  # of rtol: the error allowed to a series in place of exp
cdef Py_ssize_t CHUNK_VALUES = 1 << 15  # the curves of a chunk of draws hold about this many
cdef Py_ssize_t SIEVE_VALUES = 1 << 17  # and those of the sieve, which keeps only one solve

include "_families.pxi"
include "_state.pxi"
include "_tabulate.pxi"
include "_vaccinated.pxi"
include "_misfit.pxi"
include "_march.pxi"
include "_extrapolate.pxi"
include "_chunk.pxi"
include "_sieve.pxi"
include "_refiner.pxi"


def solve(
    tuple problem,
    const double[:, ::1] parameters not None,
    grids,
    bint by_draw,
    const Py_ssize_t[::1] ladder not None,
    const Py_ssize_t[::1] columns not None,
    double[:, :, ::1] curves not None,
    double[::1] error not None,
    Py_ssize_t[::1] steps not None,
    const double[::1] target=None,
    double limit=INFINITY,
):
    """Solve each row of `parameters`, and return the floating-point operations that it took.

    problem: a curves.RenewalSettings.
    grids: gives the tables for (steps a day, the rows in hand if `by_draw`).
    ladder: the steps a day to try, in order.
    curves: (columns, draws, times), NaN for a draw that no step could solve.
    error: each draw's estimate; infinite where there is none.
    target, limit: a draw whose incidence can't be scaled to within `limit` of `target`, as a sum
        of squares, is given up, and its error is -1.

    In single precision, the caller must solve again whatever has missed its tolerance.
    """
    cdef Problem p
    cdef Py_ssize_t draws = parameters.shape[0]
    (
        p.spread, p.period, p.by_generation, p.growing, p.memoryless, p.days, p.per_day, p.rtol,
        p.tail, p.least_reach, p.totals,
    ) = problem
    cdef Py_ssize_t outputs = p.days * p.per_day + 1
    if (
        p.days < 0 or p.per_day < 1 or ladder.shape[0] < 2 or columns.shape[0] < 1
        or parameters.shape[1] != PARAMETERS or error.shape[0] != draws or steps.shape[0] != draws
        or curves.shape[0] != columns.shape[0] or curves.shape[1] != draws
        or curves.shape[2] != outputs
    ):
        raise ValueError("the arrays' shapes do not match")
    if limit < INFINITY and (target is None or target.shape[0] != outputs or columns[0] != 0):
        raise ValueError("a target needs a value for each time, and incidence as the first column")
    note_columns(&p, columns)
    cdef Py_ssize_t[::1] wanted = np.empty(draws, np.intp)
    cdef Py_ssize_t count = choose_draws(parameters, wanted, error, steps)

    cdef Refiner refiner = Refiner()
    cdef Sieve sieve = Sieve()
    cdef real[::1] unit
    if limit < INFINITY:
        squares = max(np.nansum(np.square(target)), limit, 1e-300)
        unit = np.divide(target, sqrt(squares)).astype(np.float32 if SINGLE else np.float64)
        refiner.horizons = np.full(draws, outputs, np.intp)
        sieve.set_up(p, parameters, grids, by_draw, ladder, room_for(SIEVE_VALUES, outputs, count))
        sieve.aim(Target(&unit[0], limit / squares))
        count = sieve.keep_hopeful(wanted[:count], error, refiner.horizons)

    room = room_for(CHUNK_VALUES, columns.shape[0] * outputs, count)
    refiner.set_up(p, parameters, grids, by_draw, ladder, room)
    refiner.write_to(columns, curves, error, steps)
    if limit < INFINITY:
        refiner.target = sieve.target
    refiner.solve(wanted[:count])
    return sieve.flops + refiner.flops


cdef int note_columns(Problem* p, const Py_ssize_t[::1] columns) except -1:
    cdef Py_ssize_t k
    p.several = p.compartments = p.prevalence = False
    for k in range(columns.shape[0]):
        if not 0 <= columns[k] < COLUMNS:
            raise ValueError("there is no such column")
        p.several |= columns[k] != INCIDENCE
        p.compartments |= VACCINATIONS <= columns[k] <= RECOVERED
        p.prevalence |= columns[k] == INFECTED or columns[k] == RECOVERED
    return 0


cdef Py_ssize_t choose_draws(
    const double[:, ::1] parameters, Py_ssize_t[::1] wanted, double[::1] error,
    Py_ssize_t[::1] steps,
) except -1:
    """Mark every draw unsolved, list in `wanted` those that suit this precision, and count them."""
    cdef Py_ssize_t k, count = 0
    for k in range(parameters.shape[0]):
        if not 0 <= parameters[k, OLDEST] <= 1e6:
            raise ValueError("the oldest infection age is out of range")
        error[k], steps[k] = INFINITY, 0
        if not SINGLE or fits_single(&parameters[k, 0]):
            wanted[count], count = k, count + 1
    return count
