"""The renewal equation with every part, on one set of cells, for draws or groups side by side."""

from libc.math cimport NAN
from libc.string cimport memset

from pdedsa.lanes.vector cimport (
    LANES,
    any_lane,
    choose,
    flush_subnormals,
    lanes_of,
    less,
    mask,
    restore_subnormals,
    splat,
    vabs,
    vec,
    vexp,
    vmax,
    vmin,
)

import numpy as np

cdef extern from "Python.h":
    int PyErr_CheckSignals() except -1

include "_tables.pxi"
include "_flows.pxi"
include "_doses.pxi"
include "_cell.pxi"

cdef enum:
    CELLS_BETWEEN_SIGNALS = 256
    # glibc keeps twice its largest freed block. With less, each small solve maps its memory afresh.
    LEAST_ROOM = 3 << 20


cdef void start_cohorts(
    const Block* block, Cohorts* cohorts, Py_ssize_t w, int kind, vec* memory, Py_ssize_t stride,
    Py_ssize_t p,
) noexcept nogil:
    cdef Py_ssize_t j, earlier = 0 if kind else block.tables[EARLIER].length
    cohorts.mass, cohorts.spared, cohorts.next = memory, memory + stride, memory + 2 * stride
    cohorts.effect = block.tables[EFFECT + kind].lanes
    cohorts.lags = block.tables[EFFECT + kind].length // (p * (p + 1))
    cohorts.efficacy = number_of(block, EFFICACY + kind, w)
    cohorts.lasting = block.tables[LASTING].lanes
    cohorts.lasting_lags = block.tables[LASTING].length // (p * (p + 1))
    cohorts.initial_effect = block.tables[INITIAL_EFFECT].lanes
    cohorts.initial = splat(0.0) if kind else number_of(block, INITIAL, w)
    cohorts.first = cohorts.oldest = -(earlier // p)
    for j in range(earlier):
        cohorts.mass[j - earlier] = table_of(block, EARLIER, w)[j]


cdef void start_group(
    const Nodes* nodes, const Block* block, Group* group, Py_ssize_t w, vec* memory,
    Py_ssize_t stride,
) noexcept nogil:
    """`memory` is at day 0 of the first of the group's histories, which are all 0."""
    cdef Py_ssize_t j, p = sizeof(nodes[0]), earlier = block.tables[SEEDS].length
    cdef const Table* tables = &block.tables[0]
    memset(group, 0, sizeof(Group))
    group.infections, group.recoveries = memory, memory + 2 * stride
    group.onsets = memory + stride if has(block, LATENT) else memory
    for j in range(earlier):
        group.onsets[j - earlier] = tables[SEEDS].lanes[j]
    start_delay(&group.latent, tables + LATENT, group.infections, 0, p)
    start_delay(&group.kernel, tables + KERNEL, group.onsets, earlier // p, p)
    start_delay(&group.recovery, tables + RECOVERY, group.onsets, earlier // p, p)
    group.waiting = number_of(block, START_RECOVERED, w)
    if has(block, RECOVERY):
        start_delay(&group.waning, tables + WANING, group.recoveries, 0, p)
    else:
        start_delay(&group.waning, tables + WANING, group.infections, 0, p)
        group.waiting = group.waiting + number_of(block, START_I, w)
    for j in range(has(block, UPTAKE) + has(block, BOOSTER_UPTAKE)):
        start_cohorts(block, &group.doses[j], w, j, memory + (3 + 3 * j) * stride, stride, p)
    convolve(
        nodes, group.kernel.weights, NULL, group.onsets - p, 0,
        min(group.kernel.lags, earlier // p), True, group.kernel.past,
    )
    group.now[INFECTIOUSNESS] = group.kernel.past[p]
    group.now[SUSCEPTIBLE] = number_of(block, START_S, w)
    group.now[VACCINATED] = number_of(block, START_V, w)
    group.now[AT_RISK] = group.now[SUSCEPTIBLE] + number_of(block, START_EXPOSED, w)
    group.now[INFECTIOUS] = number_of(block, START_I, w)
    group.now[REMOVED] = number_of(block, START_R, w)
    for j in range(p + 1):
        group.exposure.unboosted[j] = splat(1.0)
        group.V[j], group.at_risk[j] = group.now[VACCINATED], group.now[AT_RISK]


cdef void record(
    const Block* block, const Group* groups, double* out, Py_ssize_t times
) noexcept nogil:
    """Into (curves, groups, draws, times). No curve is negative."""
    cdef Py_ssize_t w, lane, curve, group, draw
    cdef double value
    for w in range(block.width):
        for lane in range(LANES):
            group = w * LANES + lane if block.across else w
            draw = block.first + (0 if block.across else lane)
            if group >= block.groups or draw >= block.draws:
                break
            for curve in range(CURVES):
                value = lanes_of(&groups[w].now[curve])[lane]
                out[((curve * block.groups + group) * block.draws + draw) * times] = (
                    0 if value < 0 else value
                )


cdef class Run:
    cdef Block block
    cdef list held
    cdef Group* groups
    cdef vec* histories
    cdef Py_ssize_t earlier, stride  # of a history, in vectors
    cdef Py_ssize_t each  # of a group's histories: three flows, and three for each kind of dose

    cdef void* take(self, Py_ssize_t size) except NULL:
        """So many bytes, at the start of a line of the cache."""
        cdef unsigned char[::1] memory = np.empty(size + 64, dtype=np.uint8)
        self.held.append(memory)
        return &memory[0] + (-<size_t>&memory[0] & 63)

    cdef hold(self, Table* table, const double[:, :, ::1] given, Py_ssize_t unit):
        if not (
            given.shape[0] in (1, self.block.groups)
            and given.shape[1] in (1, self.block.draws)
            and given.shape[2] > 0
            and given.shape[2] % unit == 0
        ):
            raise ValueError("a table has the wrong shape")
        self.held.append(given)
        table.given = &given[0, 0, 0]
        table.groups, table.draws, table.length = given.shape[0], given.shape[1], given.shape[2]
        table.lanes = <vec*>self.take(
            (self.block.width if table.groups > 1 else 1) * table.length * sizeof(vec)
        )
        if unit > 1:
            table.tails = <vec*>self.take((table.length // unit + 1) * sizeof(vec))

    cdef check(self, Py_ssize_t p):
        """The kernel reads these tables without looking at their lengths."""
        cdef Block* block = &self.block
        cdef Py_ssize_t nodes = block.cells * p
        for name, length in (
            (CHANGE, nodes * block.kinds),
            (UPTAKE, nodes),
            (BOOSTER_UPTAKE, nodes),
            (INITIAL_EFFECT, nodes + block.cells),
        ):
            if has(block, name) and block.tables[<int>name].length != length:
                raise ValueError(f"the table {NAMES[name]} does not cover the cells")
        if not (
            has(block, KERNEL)
            and block.kinds > 0
            and has(block, EFFECT) == has(block, UPTAKE) >= has(block, BOOSTER_UPTAKE)
            and has(block, BOOSTER_EFFECT) == has(block, BOOSTER_UPTAKE)
            and block.tables[FIRST_WANING].length * (p + 1) == block.tables[WANING].length
        ):
            raise ValueError("a table is missing")

    cdef void load_block(self, Py_ssize_t p) noexcept nogil:
        cdef Block* block = &self.block
        cdef Table* table
        cdef int name
        for name in range(TABLES):
            table = &block.tables[name]
            if table.length and (block.first == 0 or table.draws > 1):
                load(block, table)
                if table.tails != NULL:
                    sum_tails(table, p)
        if block.across:
            gather_columns(block)
        memset(self.histories, 0, block.width * self.each * sizeof(vec))


cdef int march(const Nodes* nodes, Run run, double[:, :, :, ::1] out) except -1:
    cdef Block* block = &run.block
    cdef Py_ssize_t w, k, first, times = out.shape[3], every = block.cells // (times - 1)
    cdef unsigned before
    run.load_block(sizeof(nodes[0]))
    for w in range(block.width):
        start_group(
            nodes, block, &run.groups[w], w,
            run.histories + w * run.each + run.earlier, run.stride,
        )
    record(block, run.groups, &out[0, 0, 0, 0], times)
    for first in range(0, block.cells, CELLS_BETWEEN_SIGNALS):
        with nogil:
            before = flush_subnormals()
            for k in range(first, min(first + CELLS_BETWEEN_SIGNALS, block.cells)):
                advance(nodes, block, run.groups, k)
                if (k + 1) % every == 0:
                    record(block, run.groups, &out[0, 0, 0, (k + 1) // every], times)
            restore_subnormals(before)
        PyErr_CheckSignals()
    return 0


def solve(
    dict tables,
    const double[:, ::1] integrals not None,
    const double[:, ::1] onward not None,
    Py_ssize_t cells,
    Py_ssize_t mode,
    double rtol,
    double tail,
    double[:, :, :, ::1] out not None,
):
    """Fill `out`, of shape (curves, groups, draws, times), at evenly spaced ends of cells.

    Each table, under one of NAMES, has the shape (groups or 1, draws or 1, length).
    """
    cdef Py_ssize_t a, b, p = integrals.shape[1]
    if not (2 <= p <= MOST_NODES and integrals.shape[0] == p + 1 and onward.size == p * p):
        raise ValueError("a cell has from 2 to 4 nodes")
    if out.shape[0] != CURVES or not out.size or not 1 < out.shape[3] <= cells + 1 or (
        cells % (out.shape[3] - 1)
    ):
        raise ValueError("the curves' shape does not suit the cells")
    cdef Run run = Run()
    cdef Block* block = &run.block
    run.held = []
    block.groups, block.draws, block.cells, block.mode = out.shape[1], out.shape[2], cells, mode
    block.tolerance, block.tail = max(1e-2 * rtol, 1e-15), tail
    block.width = (block.groups + LANES - 1) // LANES
    block.across = block.draws * block.width < (block.draws + LANES - 1) // LANES * block.groups
    if not block.across:
        block.width = block.groups
    for b in range(p):
        for a in range(p + 1):
            block.integrals[a][b] = integrals[a, b]
        for a in range(p):
            block.onward[a][b] = onward[a, b]
    for name, given in tables.items():
        a = NAMES.index(name)
        lagged = KERNEL <= a <= WANING or EFFECT <= a <= LASTING
        run.hold(&block.tables[a], given, p * (p + 1) if lagged else 1)
    block.kinds = block.tables[MIXING].length // (block.groups * block.groups)
    run.check(p)
    run.earlier = max(block.tables[SEEDS].length, block.tables[EARLIER].length)
    run.stride = run.earlier + cells * p
    run.each = 3 * (1 + has(block, UPTAKE) + has(block, BOOSTER_UPTAKE)) * run.stride
    run.histories = <vec*>run.take(max(block.width * run.each * sizeof(vec), <size_t>LEAST_ROOM))
    run.groups = <Group*>run.take(block.width * sizeof(Group))
    block.columns = <vec*>run.take(block.kinds * block.groups * block.width * sizeof(vec))
    while block.first < block.draws:
        if p == 2:
            march(<Two*>NULL, run, out)
        elif p == 3:
            march(<Three*>NULL, run, out)
        else:
            march(<Four*>NULL, run, out)
        block.first += 1 if block.across else LANES
