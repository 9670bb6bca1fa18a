# Where a hazard depends on the time in a state, or people arrive who keep their age, the young
# cohorts are followed one by one: one for each node, and one of those who entered at day 0. A
# cohort of this cell is carried from the cell's start, since every kernel is 0 before its entry.

cdef enum:
    FRESH = -1


cdef inline Py_ssize_t count_cohorts(const Run* run, const Stock* stock) noexcept nogil:
    return min(stock.young, run.k + stock.earlier + 1) * run.p


cdef inline Row* cohort(const Run* run, const Stock* stock, Py_ssize_t row) noexcept nogil:
    """0 for their people, 1 for their own hazards and 2 for their gains."""
    return stock.cohorts + row * (stock.young * run.p + 1) + 1


cdef bint own_hazards(
    const Run* run, const State* state, Py_ssize_t u, Stock* stock
) noexcept nogil:
    """Says whether there are any."""
    cdef Py_ssize_t e, i, n = count_cohorts(run, stock)
    cdef Row* hazards = cohort(run, stock, 1)
    cdef Weights* own
    cdef Row rate
    cdef bint found = False
    for e in range(state.first_exit, state.last_exit):
        if run.exits[e].excess == NONE:
            continue
        own = run.delays[run.exits[e].excess * run.units + u].weights
        rate = run.flows[e * run.units + u].rate
        if own.built * run.p < min(n, own.lags * run.p):
            build(run, own, min(n // run.p, own.lags))
        if not found:
            memset(hazards - 1, 0, (n + 1) * sizeof(Row))
        found = True
        hazards[FRESH] = plus(hazards[FRESH], times(rate, of_the_fresh(run, own)))
        for i in range(min(n, own.lags * run.p)):
            hazards[i] = plus(hazards[i], times(rate, own.columns[i]))
    return found


cdef bint gains(const Run* run, const State* state, Py_ssize_t u, Stock* stock) noexcept nogil:
    """Says whether there are any."""
    cdef Py_ssize_t j, i, n, h
    cdef const Link* link
    cdef const Exit* exit
    cdef const Stock* source
    cdef const Row* people
    cdef Row* gained = cohort(run, stock, 2)
    cdef Weights* own
    cdef Row rate, fresh
    cdef bint found = False
    for j in range(state.first_link, state.last_link):
        link = &run.links[j]
        exit, h = &run.exits[link.exit], u - link.shift
        if exit.carry == NONE or run.group_of[u] < link.shift:
            continue
        source = &run.stocks[exit.state * run.units + h]
        own, people = run.delays[exit.carry * run.units + h].weights, cohort(run, source, 0)
        n = min(count_cohorts(run, stock), count_cohorts(run, source), own.lags * run.p)
        if own.built * run.p < n:
            build(run, own, n // run.p)
        rate = times(run.flows[link.exit * run.units + h].rate, over(source.left, stock.left))
        rate = scaled(rate, source.scale / stock.scale)
        if not found:
            memset(gained - 1, 0, (count_cohorts(run, stock) + 1) * sizeof(Row))
        found = True
        fresh = times(of_the_fresh(run, own), people[FRESH])
        gained[FRESH] = plus(gained[FRESH], times(rate, fresh))
        for i in range(n):
            gained[i] = plus(gained[i], times(rate, times(own.columns[i], people[i])))
    return found


cdef void follow_cohorts(
    const Run* run, const State* state, Py_ssize_t u, Stock* stock
) noexcept nogil:
    """Gives each of the state's kernels its value."""
    cdef Py_ssize_t i, j, n = count_cohorts(run, stock)
    cdef const double* history = stock.history - run.k * run.p
    cdef const Row* integrals = &run.rule.integrals[0]
    cdef Row* people = cohort(run, stock, 0)
    cdef Row* hazards = cohort(run, stock, 1)
    cdef Row* gained = cohort(run, stock, 2)
    cdef Row left, total
    cdef Delay* delay
    cdef bint thins = own_hazards(run, state, u, stock), grows = gains(run, state, u, stock)
    cdef Py_ssize_t first = FRESH if run.k < stock.young else 0
    write_entries(run, stock)
    stock.thins, stock.grows = thins, grows
    for i in range(first, n):
        total = filled(history[i] if i >= 0 else stock.fresh)
        if thins:
            left = decayed(applied(integrals, &hazards[i]))
        if grows:
            if thins:
                gained[i] = over(gained[i], left)
            total = plus(total, applied(integrals, &gained[i]))
        people[i] = times(total, left) if thins else total
    for j in range(state.first_kernel, state.last_kernel):
        if run.kernels[j].is_summed:
            delay = &run.delays[j * run.units + u]
            total = times(of_the_fresh(run, delay.weights), people[FRESH]) if first else filled(0)
            for i in range(min(n, delay.weights.lags * run.p)):
                total = plus(total, times(delay.weights.columns[i], people[i]))
            delay.value = added(delay.past, total, stock.scale)


cdef bint age_cohorts(const Run* run, Stock* stock) noexcept nogil:
    """To the end of the cell. False if that was too long for any cohort that matters."""
    cdef Py_ssize_t i, n = count_cohorts(run, stock)
    cdef double* history = stock.history - run.k * run.p
    cdef const Row* hazards = cohort(run, stock, 1)
    cdef const Row* gained = cohort(run, stock, 2)
    cdef Row spans = run.rule.spans, lost = filled(0)
    cdef double least = run.tail * (stock.people + stock.entered) / stock.scale, loss
    if not stock.thins:
        for i in range(n if stock.grows else 0):
            history[i] += dot(spans, gained[i])
            stock.peak = max(stock.peak, history[i])
        if stock.grows and run.k < stock.young:
            stock.fresh += dot(spans, gained[FRESH])
        return True
    for i in range(FRESH if run.k < stock.young else 0, n):
        loss = dot(spans, hazards[i])
        if loss > STEEPEST and fabs(history[i] if i >= 0 else stock.fresh) > least:
            return False
        if i == FRESH:
            stock.fresh = (stock.fresh + dot(spans, gained[i])) * exp(-loss)
            continue
        nodes_of(&lost)[i % NODES] = loss
        if stock.grows:
            history[i] += dot(spans, gained[i])
            stock.peak = max(stock.peak, history[i])
        if i % NODES == NODES - 1 or i == n - 1:
            lost = times(decayed(lost), row_at(history + i // NODES * NODES))
            memcpy(history + i // NODES * NODES, &lost, sizeof(Row))
            lost = filled(0)
    return True
