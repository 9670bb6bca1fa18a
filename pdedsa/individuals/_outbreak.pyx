"""The finite population, event by event, with no time step.

Each infectious person meets each of the n people at rate c(t) β(age) / n. Only the next meeting of
each is kept in the queue. It is drawn at a rate that can only be too high (the largest c in the
person's infectious period, and the number still at risk when it is drawn) and then thinned, which
leaves the law exact. Meetings with people no longer at risk are therefore almost never drawn.

The queue is a calendar: later events wait unsorted in buckets, and only the current bucket is a
heap. So an event costs the same at any n, and the buckets have no effect on the result.
"""

cimport cython
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.math cimport INFINITY, exp, floor, log
from libc.stdint cimport int16_t, int32_t, int64_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, realloc

import numpy as np

from pdedsa.errors import InputError
from pdedsa.limits import require_memory

cdef enum:
    NOBODY = -1
    PEOPLE_A_BUCKET = 16
    EVENTS_BETWEEN_SIGNALS = 1 << 18

cdef extern from "Python.h":
    int PyErr_CheckSignals() except -1


cdef struct BitGenerator:  # numpy.random's bitgen_t
    void *state
    uint64_t (*next_uint64)(void *) noexcept nogil
    uint32_t (*next_uint32)(void *) noexcept nogil
    double (*next_double)(void *) noexcept nogil


cdef struct Spreader:
    double time  # of the next meeting
    double infected
    double until  # recovery, or the last day
    double spent  # ∫β up to the next meeting
    double ceiling  # the largest c before `until`
    int32_t at_risk  # when the next meeting was drawn
    int32_t link  # the next in the same bucket, or the next free slot


cdef struct Entry:
    double time
    int32_t slot


cdef inline Py_ssize_t find(
    const double *values, Py_ssize_t low, Py_ssize_t high, double x
) noexcept nogil:
    """The last index in [low, high] whose value is at most x, or else low."""
    cdef Py_ssize_t middle
    while low < high:
        middle = (low + high + 1) >> 1
        if values[middle] <= x:
            low = middle
        else:
            high = middle - 1
    return low


cdef inline void push(Entry *heap, Py_ssize_t *size, double time, Py_ssize_t slot) noexcept nogil:
    cdef Py_ssize_t k = size[0]
    size[0] += 1
    while k > 0 and heap[(k - 1) >> 1].time > time:
        heap[k] = heap[(k - 1) >> 1]
        k = (k - 1) >> 1
    heap[k].time = time
    heap[k].slot = <int32_t>slot


cdef inline Py_ssize_t pop(Entry *heap, Py_ssize_t *size) noexcept nogil:
    """The slot with the earliest time."""
    cdef Py_ssize_t child, k = 0, slot = heap[0].slot, left = size[0] - 1
    cdef Entry moved = heap[left]
    size[0] = left
    while 2 * k + 1 < left:
        child = 2 * k + 1
        child += heap[child + 1].time < heap[child].time  # at worst `moved` itself
        if moved.time <= heap[child].time:
            break
        heap[k] = heap[child]
        k = child
    heap[k] = moved
    return slot


@cython.final
cdef class Clock:
    """A cumulative hazard, linear between `ages`, that finds the age of a given total quickly."""

    cdef const double[::1] ages, totals
    cdef const int32_t[::1] guide
    cdef Py_ssize_t last

    def __init__(self, const double[::1] ages not None, const double[::1] totals not None):
        if not 2 <= ages.shape[0] == totals.shape[0] < 2**30:
            raise ValueError("a clock needs as many totals as ages, and two or more")
        if not (totals[0] == 0 and np.isfinite(totals).all() and (np.diff(totals) >= 0).all()):
            raise ValueError("a clock's totals must be finite and rise from 0")
        self.ages, self.totals, self.last = ages, totals, ages.shape[0] - 1
        # Cell j of the guide holds the totals x with j <= last · x / (1 + x) < j + 1.
        x = np.asarray(totals)
        cells = np.maximum.accumulate((self.last * (x / (1 + x))).astype(np.int64))
        first = np.searchsorted(cells, np.arange(self.last + 2)) - 1
        self.guide = np.clip(first, 0, self.last - 1).astype(np.int32)

    def __reduce__(self):
        return Clock, (np.array(self.ages), np.array(self.totals))

    cdef inline double age(self, double total) noexcept nogil:
        if not 0 <= total < self.totals[self.last]:
            return INFINITY
        cdef Py_ssize_t cell = <Py_ssize_t>(self.last * (total / (1 + total)))
        cdef Py_ssize_t j = find(&self.totals[0], self.guide[cell], self.guide[cell + 1], total)
        return self.ages[j] + (self.ages[j + 1] - self.ages[j]) * (
            (total - self.totals[j]) / (self.totals[j + 1] - self.totals[j])
        )

    cdef inline double rate(self, double age) noexcept nogil:
        cdef Py_ssize_t j = find(&self.ages[0], 0, self.last - 1, age)
        return (self.totals[j + 1] - self.totals[j]) / (self.ages[j + 1] - self.ages[j])

    cdef inline double total(self, double age) noexcept nogil:
        cdef Py_ssize_t j = find(&self.ages[0], 0, self.last - 1, age)
        return self.totals[j] + (age - self.ages[j]) * self.rate(age)

    def highest_rate(self):
        """The largest hazard in a cell that is not too narrow to tell."""
        widths = np.diff(self.ages)
        return float(np.max((np.diff(self.totals) / widths)[widths > 1e-9], initial=0))

    def total_at(self, ages):
        """The cumulative hazard at each age."""
        return np.interp(ages, self.ages, self.totals)

    def age_at(self, const double[::1] totals not None):
        """The age at which each total is reached: infinite if that is beyond the table."""
        self.require_table()
        result = np.empty(totals.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t k
        for k in range(totals.shape[0]):
            out[k] = self.age(totals[k])
        return result

    def rate_at(self, const double[::1] ages not None):
        """The hazard at each age."""
        self.require_table()
        result = np.empty(ages.shape[0])
        cdef double[::1] out = result
        cdef Py_ssize_t k
        for k in range(ages.shape[0]):
            out[k] = self.rate(ages[k])
        return result

    cdef require_table(self):
        if self.last == 0:
            raise ValueError("this clock has no table")


@cython.final
@cython.internal
cdef class Epidemic:
    cdef BitGenerator *random
    cdef Clock contact, seed_contact, recovery, efficacy
    cdef const double[::1] knots, log_c, vaccinated, immune
    cdef double[::1] infected, recovered
    cdef int32_t[::1] risk_set, buckets
    cdef unsigned char[::1] spreader_memory, heap_memory
    cdef Spreader *spreaders
    cdef Entry *heap
    cdef Py_ssize_t n, at_risk, heap_size, bucket, waiting, slots_used, free_slot, events
    cdef double days, buckets_a_day
    cdef bint vaccinates

    cdef inline double uniform(self) noexcept nogil:
        return self.random.next_double(self.random.state)

    cdef inline double exponential(self) noexcept nogil:
        return -log(1 - self.uniform())

    cdef inline double transmission(self, double t) noexcept nogil:
        cdef Py_ssize_t last = self.knots.shape[0] - 1
        cdef Py_ssize_t j = find(&self.knots[0], 0, last, t)
        if j == last or t <= self.knots[0]:
            return exp(self.log_c[j])
        cdef double share = (t - self.knots[j]) / (self.knots[j + 1] - self.knots[j])
        return exp(self.log_c[j] + share * (self.log_c[j + 1] - self.log_c[j]))

    cdef inline double largest_transmission(self, double start, double end) noexcept nogil:
        cdef Py_ssize_t last = self.knots.shape[0] - 1
        if last < 0:
            return 1
        cdef double largest = max(self.transmission(start), self.transmission(end))
        cdef Py_ssize_t j = find(&self.knots[0], 0, last, start)
        while j <= last and self.knots[j] < end:
            if self.knots[j] > start:
                largest = max(largest, exp(self.log_c[j]))
            j += 1
        return largest

    cdef inline Py_ssize_t earliest(self) noexcept nogil:
        """The slot with the earliest meeting. There must be one."""
        cdef Py_ssize_t slot
        while self.heap_size == 0:
            self.bucket += 1
            slot = self.buckets[self.bucket]
            while slot != NOBODY:
                push(self.heap, &self.heap_size, self.spreaders[slot].time, slot)
                slot = self.spreaders[slot].link
        self.waiting -= 1
        return pop(self.heap, &self.heap_size)

    cdef inline void schedule(self, Py_ssize_t slot) noexcept nogil:
        """Queue this spreader's next meeting, or free the slot if there is none."""
        cdef Spreader *who = &self.spreaders[slot]
        who.spent += self.exponential() * self.n / (who.ceiling * self.at_risk)
        if who.infected < 0:
            who.time = who.infected + self.seed_contact.age(who.spent)
        else:
            who.time = who.infected + self.contact.age(who.spent)
        if not who.time < who.until:
            who.link = <int32_t>self.free_slot
            self.free_slot = slot
            return
        who.time = max(who.time, 0.0)
        who.at_risk = <int32_t>self.at_risk
        self.waiting += 1
        cdef Py_ssize_t bucket = <Py_ssize_t>(who.time * self.buckets_a_day)
        if bucket <= self.bucket:
            push(self.heap, &self.heap_size, who.time, slot)
        else:
            who.link = self.buckets[bucket]
            self.buckets[bucket] = <int32_t>slot

    cdef inline void admit(self, double infected, double recovered, double spent) noexcept nogil:
        cdef Py_ssize_t slot = self.free_slot
        if slot == NOBODY:
            slot = self.slots_used
            self.slots_used += 1
        else:
            self.free_slot = self.spreaders[slot].link
        cdef Spreader *who = &self.spreaders[slot]
        who.infected = infected
        who.until = min(recovered, self.days)
        who.spent = spent
        who.ceiling = self.largest_transmission(max(infected, 0.0), who.until)
        self.schedule(slot)

    cdef inline void meet(self, Spreader *who) noexcept nogil:
        cdef double t = who.time
        cdef Py_ssize_t place = <Py_ssize_t>(self.uniform() * who.at_risk)
        if place >= self.at_risk:
            return
        if self.knots.shape[0] and self.uniform() * who.ceiling >= self.transmission(t):
            return
        cdef Py_ssize_t person = self.risk_set[place]
        cdef bint immune = False
        if self.vaccinates and self.vaccinated[person] < t:
            immune = self.immune[person] <= t
            if not immune and self.uniform() < self.efficacy.rate(t - self.vaccinated[person]):
                return
        self.at_risk -= 1
        self.risk_set[place] = self.risk_set[self.at_risk]
        if immune:
            return
        cdef double recovered = t + self.recovery.age(self.exponential())
        self.infected[person] = t
        self.recovered[person] = recovered
        self.admit(t, recovered, 0)

    cdef bint advance(self, Py_ssize_t most) noexcept nogil:
        """Run at most so many events, and say whether any remain."""
        cdef Py_ssize_t slot, _
        for _ in range(most):
            if self.waiting == 0 or self.at_risk == 0:
                return False
            slot = self.earliest()
            self.meet(&self.spreaders[slot])
            self.schedule(slot)
            self.events += 1
        return True


def spread(
    rng,
    double days,
    Clock contact not None,
    Clock seed_contact not None,
    Clock recovery not None,
    Clock efficacy,
    const double[::1] knots not None,
    const double[::1] log_c not None,
    const double[::1] vaccinated not None,
    const double[::1] immune not None,
    double[::1] infected not None,
    double[::1] recovered not None,
    Py_ssize_t n,
):
    """Fill in `infected` and `recovered` for those of the first n people infected before `days`.

    The people after the first n are the initial infected, whose two times are given. `vaccinated`
    and `immune` are the times that each of the n would have if never infected, and are read only
    if there is an `efficacy`. log c is linear between `knots`, and 0 if there are none. Returns
    the number of events.
    """
    cdef Py_ssize_t k, everyone = infected.shape[0]
    if not (0 < n <= everyone < 2**31 and recovered.shape[0] == everyone):
        raise ValueError("infected and recovered must each hold the n people and the seeds")
    if efficacy is not None and not vaccinated.shape[0] == immune.shape[0] == n:
        raise ValueError("vaccinated and immune must each hold the n people")
    if knots.shape[0] != log_c.shape[0]:
        raise ValueError("log_c must have a value at each knot")
    if not 1e-9 < days < 1e9:
        raise ValueError("days must be positive and finite")
    for clock in (contact, seed_contact, recovery, efficacy):
        if clock is not None:
            (<Clock>clock).require_table()

    cdef Epidemic run = Epidemic()
    bits = rng.bit_generator
    run.random = <BitGenerator *>PyCapsule_GetPointer(bits.capsule, "BitGenerator")
    run.contact, run.recovery, run.efficacy = contact, recovery, efficacy
    run.seed_contact = seed_contact
    run.knots, run.log_c, run.days = knots, log_c, days
    run.vaccinates, run.vaccinated, run.immune = efficacy is not None, vaccinated, immune
    run.infected, run.recovered = infected, recovered
    run.n = run.at_risk = n
    run.risk_set = np.arange(n, dtype=np.int32)
    run.buckets = np.full(n // PEOPLE_A_BUCKET + 2, NOBODY, dtype=np.int32)
    run.buckets_a_day = (n // PEOPLE_A_BUCKET) / days
    # Slots are used again, so most of these pages are never touched.
    run.spreader_memory = np.empty(everyone * sizeof(Spreader), dtype=np.uint8)
    run.heap_memory = np.empty(everyone * sizeof(Entry), dtype=np.uint8)
    run.spreaders = <Spreader *>&run.spreader_memory[0]
    run.heap = <Entry *>&run.heap_memory[0]
    run.free_slot = NOBODY

    cdef const double[::1] spent = seed_contact.total_at(-np.asarray(infected[n:]))
    cdef bint more = True
    with bits.lock:
        for k in range(n, everyone):
            run.admit(infected[k], recovered[k], spent[k - n])
        while more:
            with nogil:
                more = run.advance(EVENTS_BETWEEN_SIGNALS)
            PyErr_CheckSignals()
    return run.events


include "_moves.pxi"
