# The entries into a state, summed under a function of the time since. A gamma density of whole
# shape is a chain of stages, which is carried exactly from cell to cell and needs no history.

cdef void legendre_at(double x, double* low, double* high) noexcept nogil:
    cdef double before = 0, now = 1
    cdef Py_ssize_t m
    for m in range(2 * NODES):
        (low if m < NODES else high)[m % NODES] = now
        before, now = now, ((2 * m + 1) * (2 * x - 1) * now - m * before) / (m + 1)


cdef void stage_moments(const Rule* rule, Py_ssize_t n, double x, Row* moments) noexcept nogil:
    """Of the chance of passing j stages, at x in a cell. The last's higher moments follow them."""
    cdef Row polynomials[2][POINTS]
    cdef Row at[POINT_ROWS]
    cdef Row chances[POINT_ROWS]
    cdef const Row* basis = &polynomials[0][0]
    cdef double end = min(1.0, (40 + 2.5 * n) / x)
    cdef Py_ssize_t i, j, panel, panels = <Py_ssize_t>(x * end / 16.000001) + 1
    cdef double each = end / panels
    if x <= 16:
        basis = &rule.legendre[0][0]
    for j in range(n + 1):
        moments[j] = filled(0)
    for panel in range(panels):
        for i in range(POINT_ROWS):
            at[i] = scaled(plus(rule.points[i], filled(panel)), each)
            chances[i] = scaled(times(decayed(scaled(at[i], x)), rule.point_weights[i]), each)
        for i in range(POINTS if x > 16 else 0):
            legendre_at(nodes_of(at)[i], nodes_of(&polynomials[0][i]), nodes_of(&polynomials[1][i]))
        for j in range(n):
            for i in range(POINT_ROWS if j else 0):
                chances[i] = times(chances[i], scaled(at[i], x / j))
            moments[j] = plus(moments[j], combined(basis, nodes_of(chances), POINTS))
        moments[n] = plus(moments[n], combined(basis + POINTS, nodes_of(chances), POINTS))


cdef inline Row between(const Row* matrices, const double* moments, Py_ssize_t p) noexcept nogil:
    """One node's column of a kernel between two cells. `matrices` is at that node."""
    cdef Row even = filled(0), odd = even
    cdef Py_ssize_t m
    for m in range(p):
        even = added(even, matrices[2 * m * NODES], moments[2 * m])
        odd = added(odd, matrices[(2 * m + 1) * NODES], moments[2 * m + 1])
    return plus(even, odd)


cdef void tabulate_stages(const Run* run, Weights* own, Py_ssize_t n, double rate) noexcept nogil:
    cdef Row moments[MOST_STAGES + 1]
    cdef Row values
    cdef Row* column
    cdef Py_ssize_t j, b, p = run.p
    if own.stages == n and own.rate == rate:
        return
    own.stages, own.rate = n, rate
    stage_moments(run.rule, n, rate * run.width, moments)
    memset(own.entering, 0, MOST_STAGES * sizeof(Row))
    memset(own.is_stage, 0, sizeof(own.is_stage))
    memset(own.passing, 0, sizeof(own.passing))
    cdef double chance = exp(-rate * run.width)
    for j in range(n):
        values = applied(run.rule.to_values, &moments[j])
        own.columns[n - 1 - j] = scaled(values, rate)
        for b in range(p):
            column = &own.entering[j // NODES * NODES + b]
            nodes_of(column)[j % NODES] = nodes_of(&values)[p - 1 - b]
        own.passing[NODES + j], nodes_of(own.is_stage)[j] = chance, 1
        chance *= rate * run.width / (j + 1)
    for b in range(p):
        own.own[b] = scaled(between(&run.rule.same_lag[0][b], nodes_of(&moments[n - 1]), p), rate)


cdef inline void pass_stages(Delay* delay, const Row* mass, double left) noexcept nogil:
    """To the end of a cell with these entries, of whom hazards leave this share."""
    cdef const Weights* own = delay.weights
    cdef Py_ssize_t i, first = (own.stages - 1) // NODES * NODES
    cdef const double* people = nodes_of(delay.stages)
    cdef Row row
    while first >= 0:
        row = applied(own.entering + first, mass)
        for i in range(min(first + NODES, own.stages)):
            row = added(row, row_at(&own.passing[NODES + first - i]), people[i])
        delay.stages[first // NODES] = times(row, scaled(own.is_stage[first // NODES], left))
        first -= NODES


cdef void build(const Run* run, Weights* own, Py_ssize_t lags) noexcept nogil:
    """The kernel between cells, out to so many lags."""
    cdef Py_ssize_t lag, b, p = run.p
    cdef Row column
    for lag in range(own.built, lags):
        for b in range(p):
            column = filled(0)
            if lag:
                column = between(&run.rule.last_lag[0][b], own.moments + (lag - 1) * 2 * p, p)
                own.lasting[lag * p + b] = own.tails[lag] + dot(run.rule.spans, column)
            own.columns[lag * p + b] = plus(
                column, between(&run.rule.same_lag[0][b], own.moments + lag * 2 * p, p)
            )
    own.built = lags


cdef void take_moments(const Run* run, Weights* own, const double* moments) noexcept nogil:
    cdef Py_ssize_t lag, b, p = run.p
    if own.moments == moments:
        return
    own.moments, own.built = moments, 0
    own.tails[own.lags] = moments[own.lags * 2 * p]
    for lag in range(own.lags - 1, -1, -1):
        own.tails[lag] = own.tails[lag + 1] + run.width * fabs(moments[lag * 2 * p])
    build(run, own, 1)
    for b in range(p):
        own.own[b] = own.columns[b]


cdef inline Row of_the_fresh(const Run* run, const Weights* own) noexcept nogil:
    """The kernel in this cell, for those who entered at day 0."""
    if run.k >= own.lags:
        return filled(0)
    return combined(run.rule.to_values, own.moments + run.k * 2 * run.p, run.p)


cdef inline Py_ssize_t reach_of(const Run* run, const Stock* stock, Delay* delay) noexcept nogil:
    """How many lags matter.

    Those left out could add at most their mass times the entries' peak. That is kept small beside
    the latest sum, and not beside the peak, because a lull may end in another wave.
    """
    cdef const Weights* own = delay.weights
    cdef double span = nodes_of(&run.rule.spans)[run.p // 2]  # the longest, as of the peak
    cdef double allowed = run.tail * span * fabs(nodes_of(&delay.past)[0]) / stock.scale
    while delay.reach < own.lags and allowed < own.tails[delay.reach - 1] * stock.peak:
        delay.reach += 1
    while run.k and delay.reach > 2 and allowed >= own.tails[delay.reach - 2] * stock.peak:
        delay.reach -= 1
    return min(max(delay.reach, min(stock.young, own.lags)), run.k + stock.earlier + 1)


cdef void sum_history(
    const Run* run, Stock* stocks, Delay* delays, Py_ssize_t n, double* shares
) noexcept nogil:
    """For up to four units with the same weights, which are then read once."""
    cdef Weights* own = delays.weights
    cdef Py_ssize_t i, u, stop = 0, p = run.p, k = run.k, first = max(stocks.young, 1) * p
    cdef const double* history[4]
    cdef Row sums[4]
    cdef double held
    for u in range(4):
        history[u], sums[u] = stocks[min(u, n - 1)].history - k * p, filled(0)
        if u < n:
            stop = max(stop, reach_of(run, &stocks[u], &delays[u]))
    if own.built < stop:
        build(run, own, stop)
    if n == 1:
        sums[0] = combined(own.columns + first, history[0] + first, stop * p - first)
    else:
        for i in range(first, stop * p):
            for u in range(4):
                sums[u] = added(sums[u], own.columns[i], history[u][i])
    for u in range(4):
        if u < n:
            delays[u].past = sums[u]
    for u in range(n):
        if stocks[u].fresh != 0 and k >= stocks.young:
            delays[u].past = added(delays[u].past, of_the_fresh(run, own), stocks[u].fresh)
        delays[u].past = scaled(delays[u].past, stocks[u].scale)
        if shares != NULL:
            held = summed(own.lasting + p, history[u] + p, (stop - 1) * p)
            held += stocks[u].fresh * own.tails[k] if k < own.lags else 0
            stocks[u].start += shares[u] * held * stocks[u].scale


cdef inline void look_back(
    const Run* run, Stock* stocks, Delay* delays, double* shares
) noexcept nogil:
    """Sum the earlier cells. With a branch's `shares`, add those who are on it to the `start`."""
    cdef Py_ssize_t i, n, u = 0
    cdef const Weights* own
    while u < run.units:
        own, n = delays[u].weights, 1
        if own.stages:
            delays[u].past = combined(own.columns, nodes_of(delays[u].stages), own.stages)
            for i in range((own.stages + NODES - 1) // NODES if shares != NULL else 0):
                stocks[u].start += shares[u] * dot(delays[u].stages[i], filled(1))
        else:
            while n < 4 and u + n < run.units and delays[u + n].weights == own:
                n += 1
            sum_history(run, stocks + u, delays + u, n, shares + u if shares != NULL else NULL)
        u += n


cdef inline void write_entries(const Run* run, Stock* stock) noexcept nogil:
    cdef Py_ssize_t b
    cdef Row mass = scaled(stock.mass, 1 / stock.scale)
    for b in range(run.p):
        stock.history[b - run.k * run.p] = nodes_of(&mass)[b]


cdef void remember(const Run* run, const State* state, Stock* stock, double left) noexcept nogil:
    """Let the history through the common hazards of this cell."""
    cdef Py_ssize_t i, lags = 0
    cdef double* history = stock.history - run.k * run.p
    for i in range(run.p):
        stock.peak = max(stock.peak, history[i])
    stock.scale *= left
    if stock.scale > 1e-100:
        return
    for i in range(state.first_kernel, state.last_kernel):
        lags = max(lags, run.weights[i * run.units].lags)
    for i in range(min(max(lags, stock.young), run.k + stock.earlier + 1) * run.p):
        history[i] *= stock.scale
    stock.fresh, stock.peak, stock.scale = stock.fresh * stock.scale, stock.peak * stock.scale, 1
