"""A graph of states on one set of cells, for a few draws at a time."""

from libc.math cimport INFINITY, NAN, exp, fabs
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from pdedsa.lanes.vector cimport (
    LANES,
    any_lane,
    flush_subnormals,
    less,
    line,
    mask,
    restore_subnormals,
    splat,
    vabs,
    vec,
    vexp,
    vmax,
    vmin,
)

cdef extern from "Python.h":
    int PyErr_CheckSignals() except -1

include "_rows.pxi"
include "_layout.pxi"
include "_delays.pxi"
include "_cohorts.pxi"
include "_quotas.pxi"
include "_cell.pxi"

cdef enum:
    CELLS_BETWEEN_SIGNALS = 256
    UNITS = 4  # enough to keep the processor busy, and few enough for its nearest cache

cdef struct Output:  # a block's curves
    double* values  # (units, curves, times)
    Py_ssize_t curves, times
    Py_ssize_t each, every  # so many times are recorded, after so many cells


cdef Weights* weights_of(Run* run, Py_ssize_t j, Py_ssize_t u) noexcept nogil:
    """A unit shares those of the one before it, or of its group in the first draw, if it can."""
    cdef const Kernel* kernel = &run.kernels[j]
    cdef const double* moments = NULL
    if kernel.table != NONE:
        moments = table(run, kernel.table, u)
    cdef Py_ssize_t turn, other
    cdef Py_ssize_t stages = 0 if moments else <Py_ssize_t>number(run, kernel.stages, u)
    cdef double rate = 0 if moments else number(run, kernel.rate, u)
    cdef Weights* own
    for turn in range(2):
        other = run.group_of[u] if turn else u - 1
        if 0 <= other < u:
            own = run.delays[j * run.units + other].weights
            if own.moments == moments and own.stages == stages and own.rate == rate:
                return own
    own = &run.weights[j * run.units + u]
    if moments:
        take_moments(run, own, moments)
    else:
        tabulate_stages(run, own, stages, rate)
    return own


cdef void start_stock(Run* run, Py_ssize_t which, Py_ssize_t u) noexcept nogil:
    cdef const State* state = &run.states[which]
    cdef Stock* stock = &run.stocks[which * run.units + u]
    cdef Py_ssize_t j, cell, p = run.p, given = 0
    cdef const double* earlier = NULL
    cdef Delay* delay
    cdef Row mass = filled(0)
    stock.people, stock.fresh = number(run, state.people, u), number(run, state.fresh, u)
    stock.entered, stock.peak, stock.scale, stock.kept, stock.left = 0, 0, 1, 1, filled(1)
    stock.lost, stock.left_at_end, stock.carried = 0, 1, filled(0)
    if state.earlier != NONE:
        earlier, given = table(run, state.earlier, u), run.tables[state.earlier].length
    for j in range(stock.earlier * p):
        stock.history[p + j] = earlier[j] if j < given else 0
        stock.peak = max(stock.peak, stock.history[p + j])
    if stock.young:
        memset(stock.cohorts, 0, 3 * (stock.young * p + 1) * sizeof(Row))
    for j in range(state.first_kernel, state.last_kernel):
        delay = &run.delays[j * run.units + u]
        memset(delay, 0, sizeof(Delay))
        delay.weights = weights_of(run, j, u)
        delay.reach = delay.weights.lags
        if delay.weights.stages:
            for cell in range(given // p - 1, -1, -1):
                memcpy(&mass, earlier + cell * p, p * sizeof(double))
                pass_stages(delay, &mass, 1)
            nodes_of(delay.stages)[0] += stock.fresh


cdef void start_block(
    Run* run, const double[:, :, ::1] numbers, Py_ssize_t first, const Output* out
) noexcept nogil:
    cdef Py_ssize_t j, u, g, draw, n = run.units
    cdef const Table* given
    cdef double* values
    memset(run.flows, 0, run.n_exits * n * sizeof(Flow))
    memset(run.pressures, 0, run.n_forces * n * sizeof(Pressure))
    run.failed = 0
    for u in range(n):
        g, draw = u % run.groups, first + u // run.groups
        values = out.values + u * out.curves * out.times
        run.group_of[u], run.bit_of[u] = g, 1 << (u // run.groups)
        for j in range(numbers.shape[1]):
            run.numbers[j * n + u] = numbers[draw % numbers.shape[0], j, g]
        for j in range(run.n_tables):
            given = &run.tables[j]
            run.rows[j * n + u] = given.values + given.length * (
                g % given.groups * given.draws + draw % given.draws
            )
        for j in range(out.curves):
            values[j * out.times] = 0
        for j in range(run.n_states):
            start_stock(run, j, u)
            values[run.states[j].curve * out.times] = run.stocks[j * n + u].people


cdef inline void close_cell(Run* run, const Output* out) noexcept nogil:
    """Every flow is taken from one state as it is added to another."""
    cdef const Row* so_far = &run.rule.so_far[0]
    cdef Py_ssize_t u, j, which, n = run.units, stride = out.curves * out.times
    cdef const State* state
    cdef const Link* link
    cdef const Flow* flows
    cdef Stock* stocks
    cdef Row people, entered
    cdef double* curve
    # A cell that ends between two times writes at the next, and is overwritten.
    cdef double* values = out.values + run.k // out.every * out.each + 1
    for j in range(run.n_shown):
        for u in range(n):
            people = reading(run, &run.shown[j], u)
            people = applied(run.rule.then, &people)
            memcpy(values + u * stride + (2 * run.n_states + j) * out.times, &people, sizeof(Row))
    for which in range(run.n_states):
        state, stocks = &run.states[which], run.stocks + which * n
        for u in range(n):
            stocks[u].entries = stocks[u].net = filled(0)
        for j in range(state.first_link, state.last_link):
            link = &run.links[j]
            flows = run.flows + link.exit * n
            for u in range(n):
                if not link.shift:
                    stocks[u].entries = added(
                        stocks[u].entries, flows[u].people, number(run, link.number, u)
                    )
                elif run.group_of[u]:
                    stocks[u].net = plus(stocks[u].net, flows[u - 1].people)
        for j in range(state.first_exit, state.last_exit):
            flows = run.flows + j * n
            for u in range(n):
                stocks[u].net = minus(stocks[u].net, flows[u].people)
        for u in range(n):
            stocks[u].net = plus(stocks[u].net, stocks[u].entries)
        for u in range(n):
            people = plus(filled(stocks[u].people), applied(so_far, &stocks[u].net))
            entered = plus(filled(stocks[u].entered), applied(so_far, &stocks[u].entries))
            curve = values + u * stride + state.curve * out.times
            memcpy(curve, &people, sizeof(Row))
            memcpy(curve + run.n_states * out.times, &entered, sizeof(Row))
            stocks[u].people = nodes_of(&people)[NODES - 1]
            stocks[u].entered = nodes_of(&entered)[NODES - 1]
        for u in range(n if state.thins or state.first_kernel < state.last_kernel else 0):
            if not close_stock(run, state, u, &stocks[u]):
                run.failed |= run.bit_of[u]


cdef void tidy(const Run* run, double* values, Py_ssize_t stride, Py_ssize_t count) noexcept nogil:
    """Entries never fall, and no state has fewer than 0 people: the largest makes up for it."""
    cdef Py_ssize_t which, other, largest, row, t, j
    cdef double* curve
    for which in range(2 * run.n_states):
        curve = values + which * stride
        for row in range((count + NODES - 2) // NODES):
            t = 1 + row * NODES
            if which >= run.n_states:
                if any_below(row_at(curve + t), row_at(curve + t - 1)):
                    for j in range(t, min(t + NODES, count)):
                        curve[j] = max(curve[j], curve[j - 1])
                continue
            if not any_below(row_at(curve + t), filled(0)):
                continue
            for j in range(t, min(t + NODES, count)):
                if curve[j] < 0:
                    largest = 0
                    for other in range(run.n_states):
                        if values[other * stride + j] > values[largest * stride + j]:
                            largest = other
                    values[largest * stride + j] = max(values[largest * stride + j] + curve[j], 0.0)
                    curve[j] = 0


cdef int march(Run* run, const Output* out) except -1:
    """A draw whose cells are too long for it is NaN."""
    cdef Py_ssize_t j, u, first, stride = out.curves * out.times
    cdef unsigned before, everyone = 2 * run.bit_of[run.units - 1] - 1
    for first in range(0, run.cells, CELLS_BETWEEN_SIGNALS):
        with nogil:
            before = flush_subnormals()
            for j in range(first, min(first + CELLS_BETWEEN_SIGNALS, run.cells)):
                run.k = j
                if run.failed != everyone:
                    solve_cell(run)
                    close_cell(run, out)
            restore_subnormals(before)
        PyErr_CheckSignals()
    for j in range(run.n_states * run.units):
        if not fabs(run.stocks[j].people) < 1e300:
            run.failed |= run.bit_of[j % run.units]
    for u in range(run.units):
        if run.failed & run.bit_of[u]:
            for j in range(u * stride, (u + 1) * stride):
                out.values[j] = NAN
        else:
            tidy(run, out.values + u * stride, out.times, run.cells // out.every * out.each + 1)
    return 0


cdef class Memory:
    """Blocks at the start of a line of the cache, which are freed together."""

    cdef void** latest

    cdef void* take(self, Py_ssize_t size, bint zeroed=True) except NULL:
        cdef void** block = <void**>(calloc(size + 128, 1) if zeroed else malloc(size + 128))
        if block == NULL:
            raise MemoryError
        block[0], self.latest = self.latest, block
        return <char*>block + 64 - (<size_t>block & 63)

    def __dealloc__(self):
        cdef void** block
        while self.latest != NULL:
            block, self.latest = self.latest, <void**>self.latest[0]
            free(block)


cdef inline Py_ssize_t lags_of(const Run* run, Py_ssize_t kernel) noexcept:
    if kernel == NONE or run.kernels[kernel].table == NONE:
        return 0
    return run.tables[run.kernels[kernel].table].length // (2 * run.p) - 1


cdef int make_room(Run* run, Memory memory, Py_ssize_t numbers) except -1:
    cdef Py_ssize_t j, u, which, lags, young, earlier = 0, n = run.units, p = run.p
    cdef const State* state
    cdef const Table* given
    cdef Weights* own
    cdef Stock* stock
    run.rows = <const double**>memory.take(run.n_tables * n * sizeof(double*))
    run.numbers = <double*>memory.take(numbers * n * sizeof(double))
    run.group_of = <Py_ssize_t*>memory.take(n * sizeof(Py_ssize_t))
    run.bit_of = <unsigned*>memory.take(n * sizeof(unsigned))
    run.weights = <Weights*>memory.take(run.n_kernels * n * sizeof(Weights))
    run.delays = <Delay*>memory.take(run.n_kernels * n * sizeof(Delay), False)
    run.flows = <Flow*>memory.take(run.n_exits * n * sizeof(Flow), False)
    run.stocks = <Stock*>memory.take(run.n_states * n * sizeof(Stock))
    run.pressures = <Pressure*>memory.take(run.n_forces * n * sizeof(Pressure), False)
    for j in range(run.n_kernels):
        lags = lags_of(run, j)
        given = &run.tables[run.kernels[j].table] if lags else NULL
        for u in range(given.groups if lags and given.draws == 1 else n):
            own = &run.weights[j * n + u]
            own.lags = lags
            if not lags:
                own.columns = <Row*>memory.take(2 * MOST_STAGES * sizeof(Row), False)
                own.entering = own.columns + MOST_STAGES
            elif given.groups > 1 or u % run.groups == 0:
                own.columns = <Row*>memory.take(lags * p * sizeof(Row), False)
                own.lasting = <double*>memory.take((lags * p + lags + 1) * sizeof(double), False)
                own.tails = own.lasting + lags * p
    for which in range(run.n_states):
        if run.states[which].earlier != NONE:
            earlier = max(earlier, run.tables[run.states[which].earlier].length // p)
    for which in range(run.n_states):
        state, lags, young = &run.states[which], 0, 0
        for j in range(state.first_kernel, state.last_kernel):
            lags = max(lags, lags_of(run, j))
        for j in range(state.first_exit, state.last_exit):
            young = max(young, lags_of(run, run.exits[j].excess), lags_of(run, run.exits[j].carry))
        for j in range(state.first_link, state.last_link):
            young = max(young, lags_of(run, run.exits[run.links[j].exit].carry))
        run.has_quotas |= state.has_quotas
        run.has_cohorts |= young > 0 and which < run.n_looped
        for u in range(n if lags else 0):
            stock = &run.stocks[which * n + u]
            stock.young, stock.earlier = young, 0 if state.earlier == NONE else earlier
            stock.history = (run.cells - 1) * p + <double*>memory.take(
                ((run.cells + stock.earlier) * p + NODES) * sizeof(double)
            )
            if young:
                stock.cohorts = <Row*>memory.take(3 * (young * p + 1) * sizeof(Row), False)
    return 0


def solve(
    const Py_ssize_t[::1] layout not None,
    const double[:, :, ::1] numbers not None,
    list tables not None,
    const double[::1] rule not None,
    Py_ssize_t p,
    double width,
    Py_ssize_t cells,
    Py_ssize_t each,
    Py_ssize_t every,
    double tolerance,
    double tail,
    double[:, :, :, ::1] trails not None,
    double[:, :, :, ::1] out not None,
):
    """Fill `out`, of shape (draws, groups, curves, times), with 8 times to spare.

    The curves are each state's people, then its entries, and then the terms that are shown.
    `trails` has each force at every node, in the same order. It comes with guesses, or NaN.
    `numbers` has the shape (draws or 1, numbers, groups). `layout` starts with the number of the
    looped states, and then with how many there are of each of its structs.
    """
    cdef Run run
    cdef Memory memory = Memory()
    cdef const double[:, :, ::1] given
    cdef Table* held = <Table*>memory.take(len(tables) * sizeof(Table))
    cdef Py_ssize_t j
    memset(&run, 0, sizeof(Run))
    run.n_looped, run.n_states, run.n_exits = layout[0], layout[1], layout[3]
    run.n_kernels, run.n_forces, run.n_shown = layout[4], layout[5], layout[7]
    run.states = <const State*>&layout[8]
    run.links = <const Link*>(run.states + run.n_states)
    run.exits = <const Exit*>(run.links + layout[2])
    run.kernels = <const Kernel*>(run.exits + run.n_exits)
    run.forces = <const Force*>(run.kernels + run.n_kernels)
    run.terms = <const Term*>(run.forces + run.n_forces)
    run.shown = run.terms + layout[6]
    run.groups, run.p, run.width, run.cells = out.shape[1], p, width, cells
    run.tolerance, run.tail, run.tables, run.n_tables = tolerance, tail, held, len(tables)
    if not (
        <const Py_ssize_t*>(run.shown + run.n_shown) == &layout[0] + layout.shape[0]
        and rule.shape[0] * sizeof(double) == sizeof(Rule)
        and 2 <= p <= NODES and 1 <= each <= NODES and every > 0 and cells % every == 0
        and numbers.shape[0] in (1, out.shape[0]) and numbers.shape[2] == run.groups
        and trails.shape[0] == out.shape[0] and trails.shape[1] == run.groups
        and trails.shape[2] == run.n_forces and trails.shape[3] >= cells * NODES
        and out.shape[2] == 2 * run.n_states + run.n_shown
        and out.shape[3] >= cells // every * each + NODES + 1
    ):
        raise ValueError("the arrays do not suit each other")
    run.rule = <const Rule*>&rule[0]
    for j in range(len(tables)):
        given = tables[j]
        if given.shape[0] not in (1, run.groups) or given.shape[1] not in (1, out.shape[0]):
            raise ValueError("a table has the wrong shape")
        held[j] = Table(&given[0, 0, 0], given.shape[0], given.shape[1], given.shape[2])
    cdef Output curves = Output(NULL, out.shape[2], out.shape[3], each, every)
    cdef Py_ssize_t u, draw, force, first = 0, draws
    while first < out.shape[0]:
        draws = min((UNITS + run.groups - 1) // run.groups, out.shape[0] - first)
        if run.units != draws * run.groups:
            run.units = draws * run.groups
            make_room(&run, memory, numbers.shape[1])
        curves.values = &out[first, 0, 0, 0]
        start_block(&run, numbers, first, &curves)
        for j in range(run.n_forces * run.units):
            u = j % run.units
            draw, force = first + u // run.groups, j // run.units
            run.pressures[j].trail = &trails[draw, u % run.groups, force, 0]
        march(&run, &curves)
        first += draws


def differences(
    const double[:, :, :, :] coarse not None,
    const double[:, :, :, :] fine not None,
    const double[:, :, :] floors not None,
    double[::1] out not None,
):
    """Each draw's largest in any curve, over its peak or its floor; or infinity for a NaN."""
    cdef Py_ssize_t draw, g, c, t, count = fine.shape[3]
    cdef const double* a
    cdef const double* b
    cdef Row row, gaps, peaks
    cdef double gap, peak
    for c in range(4):
        if coarse.shape[c] != fine.shape[c] or (c < 3 and not floors.shape[c]):
            raise ValueError("the arrays do not suit each other")
    if out.shape[0] != fine.shape[0] or not coarse.strides[3] == fine.strides[3] == sizeof(double):
        raise ValueError("the arrays do not suit each other")
    for draw in range(fine.shape[0]):
        out[draw] = 0
        for g in range(fine.shape[1]):
            for c in range(fine.shape[2]):
                a, b = &coarse[draw, g, c, 0], &fine[draw, g, c, 0]
                gaps = peaks = filled(0)
                gap = 0
                peak = floors[draw % floors.shape[0], g % floors.shape[1], c % floors.shape[2]]
                for t in range(count // NODES):
                    row = row_at(b + t * NODES)
                    gaps = larger(gaps, size_of(minus(row_at(a + t * NODES), row)))
                    peaks = larger(peaks, row)
                for t in range(NODES):
                    gap, peak = max(gap, nodes_of(&gaps)[t]), max(peak, nodes_of(&peaks)[t])
                for t in range(count - count % NODES, count):
                    gap, peak = max(gap, fabs(a[t] - b[t])), max(peak, b[t])
                if a[count - 1] - b[count - 1] != a[count - 1] - b[count - 1]:
                    gap, peak = INFINITY, 1
                out[draw] = max(out[draw], gap / peak)
