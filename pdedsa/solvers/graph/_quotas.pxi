# So many people a day. While there are plenty, that is a hazard: the number over the pool. Near the
# end that hazard is singular, so each state then meets its share of the demand from its entries
# first, and then from its stock, until that runs out.

cdef inline bint shares_a_state(const Run* run, Py_ssize_t quota, Py_ssize_t state) noexcept nogil:
    cdef Py_ssize_t e
    for e in range(run.states[state].first_exit, run.states[state].last_exit):
        if run.exits[e].quota == quota:
            return True
    return False


cdef bint is_scarce(const Run* run, Py_ssize_t e, Py_ssize_t u) noexcept nogil:
    """Whether three such cells could empty the pool. A quota is named by its first exit."""
    cdef Py_ssize_t other, quota, member
    cdef double pool = 0, demand = 0
    for member in range(run.n_exits):
        if run.exits[member].quota == run.exits[e].quota:
            pool += run.stocks[run.exits[member].state * run.units + u].people
    for quota in range(run.n_exits):
        if run.exits[quota].quota != quota:
            continue
        for other in range(run.n_exits):
            if run.exits[other].quota == quota and shares_a_state(
                run, run.exits[e].quota, run.exits[other].state
            ):
                demand += dot(run.rule.spans, run.flows[quota * run.units + u].base)
                break
    return pool < 3 * demand


cdef void ask_for_quotas(
    const Run* run, const State* state, Py_ssize_t u, Stock* stock
) noexcept nogil:
    """Add each to the hazard; or if people are scarce, to the demand, and take the entries."""
    cdef Py_ssize_t e, member
    cdef Flow* flow
    cdef const Stock* other
    cdef Row pool
    cdef double supply
    stock.supply = max(stock.people + dot(run.rule.spans, plus(stock.entries, stock.carried)), 0.0)
    stock.demand = filled(0)
    for e in range(state.first_exit, state.last_exit):
        if run.exits[e].kind != QUOTA:
            continue
        flow, pool, supply = &run.flows[e * run.units + u], filled(0), 1e-300
        for member in range(run.n_exits):
            if run.exits[member].quota == run.exits[e].quota:
                other = &run.stocks[run.exits[member].state * run.units + u]
                pool, supply = plus(pool, other.level), supply + other.supply
        if flow.is_scarce:
            flow.rate = scaled(flow.base, stock.supply / supply)
            stock.demand = plus(stock.demand, flow.rate)
        else:
            flow.rate = over(flow.base, larger(pool, filled(1e-300)))
            stock.hazard = plus(stock.hazard, flow.rate)
    stock.taken = smaller(stock.demand, larger(stock.entries, filled(0)))
    stock.entries = minus(stock.entries, stock.taken)


cdef Row share_before(const Rule* rule, double moment) noexcept nogil:
    cdef Row share = rule.partly[NODES]
    cdef Py_ssize_t power
    for power in range(NODES - 1, -1, -1):
        share = added(rule.partly[power], share, moment)
    return share


cdef void draw_down(const Run* run, Stock* stock) noexcept nogil:
    """Thin a stock by the rest of the demand. Its `level` is still as if there were no hazards."""
    cdef const Rule* rule = run.rule
    stock.kept = 1
    if not any_below(filled(1e-250), stock.demand):
        return
    cdef double low = 0, high = 1, end = max(stock.start + dot(rule.spans, stock.net), 1e-200)
    cdef Row lasts = filled(1), wanted = minus(stock.demand, stock.taken)
    cdef Row pull = over(wanted, times(stock.left, larger(stock.level, filled(end))))
    cdef Py_ssize_t _
    stock.kept = max(1 - dot(rule.spans, pull), 0.0)
    if dot(rule.spans, pull) > 1e12:
        stock.left = filled(0)
        return
    for _ in range(0 if stock.kept else 45):
        lasts = share_before(rule, (low + high) / 2)
        if dot(times(rule.spans, lasts), pull) < 1:
            low = (low + high) / 2
        else:
            high = (low + high) / 2
    stock.left = times(times(stock.left, lasts), minus(filled(1), applied(rule.integrals, &pull)))
    stock.entries = minus(stock.entries, times(wanted, lasts))
    stock.taken = plus(stock.taken, times(wanted, lasts))


cdef void meet_demand(
    Run* run, const State* state, Py_ssize_t u, const Stock* stock
) noexcept nogil:
    """Share those taken among the scarce quotas. If the stock ran out, they take all the rest."""
    cdef Py_ssize_t e
    cdef Flow* flow
    cdef Row people, taken = stock.taken, net = plus(stock.entries, stock.carried)
    if stock.kept == 0:
        for e in range(state.first_exit, state.last_exit):
            flow = &run.flows[e * run.units + u]
            if run.exits[e].kind != AT_ONCE and not flow.is_scarce:
                net = minus(net, flow.people)
        taken = added(
            taken, stock.demand,
            (stock.people + dot(run.rule.spans, net)) / dot(run.rule.spans, stock.demand),
        )
    for e in range(state.first_exit, state.last_exit):
        flow = &run.flows[e * run.units + u]
        if flow.is_scarce:
            people = times(taken, over(flow.rate, larger(stock.demand, filled(1e-300))))
            watch(run, u, flow.people, people, 1e-15 * stock.supply)
            flow.people = people
