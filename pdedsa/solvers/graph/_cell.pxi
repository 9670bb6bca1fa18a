# One cell of time. Each round takes the states in the order in which people pass through them, and
# then renews the forces of infection, until nothing moves. Every step is a short loop over the
# units, which don't wait on each other.
#
# Hazards that are the same for all in a state multiply its people by exp(-∫hazard). So entries are
# divided by that, everything else is summed as if there were none, and the result is multiplied.

cdef enum:
    MOST_ROUNDS = 40


cdef inline Row reading(const Run* run, const Term* term, Py_ssize_t u) noexcept nogil:
    cdef const Stock* stock = &run.stocks[term.state * run.units + u]
    if term.kernel == NONE:
        return stock.level
    return times(stock.left, run.delays[term.kernel * run.units + u].value)


cdef inline void renew_force(Run* run, const Force* force, Pressure* each) noexcept nogil:
    """Σ C_gh (∫β y)_h / N_h, over the groups h of each draw."""
    cdef Py_ssize_t u, h, j, first, n = run.units, groups = run.groups
    cdef const Term* term
    cdef const double* contacts
    cdef const Pressure* sources
    cdef Row total, other, rate
    for u in range(n):
        total = other = filled(0)
        for j in range(force.first_term, force.first_divisor):
            term = &run.terms[j]
            rate = course(run, term.number, term.time, u)
            total = plus(total, times(reading(run, term, u), rate))
        if force.people != NONE:
            each[u].source = scaled(total, number(run, force.people, u))
            continue
        for j in range(force.first_divisor, force.last_term):
            other = plus(other, run.stocks[run.terms[j].state * n + u].level)
        each[u].source = over(total, larger(other, filled(1e-300)))
    for u in range(n):
        first = u - run.group_of[u]
        contacts, sources = table(run, force.contacts, u) + run.group_of[u] * groups, each + first
        total, other = scaled(sources[0].source, contacts[0]), filled(0)
        h = 1
        while h + 1 < groups:
            total = added(total, sources[h].source, contacts[h])
            other = added(other, sources[h + 1].source, contacts[h + 1])
            h += 2
        if h < groups:
            other = added(other, sources[h].source, contacts[h])
        total = plus(total, other)
        watch(run, u, each[u].hazard, total, run.dust)
        each[u].hazard = total


cdef inline void gather_entries(const Run* run, const State* state, Stock* stocks) noexcept nogil:
    """From the other states of the same group, but for those who keep their age."""
    cdef Py_ssize_t j, u, n = run.units
    cdef const Link* link
    cdef const Flow* flows
    cdef const double* shares
    for u in range(n):
        stocks[u].entries = filled(0)
    for j in range(state.first_link, state.last_link):
        link = &run.links[j]
        if not link.shift and run.exits[link.exit].carry == NONE:
            flows, shares = run.flows + link.exit * n, run.numbers + link.number * n
            for u in range(n):
                stocks[u].entries = added(stocks[u].entries, flows[u].people, shares[u])


cdef void other_entries(Run* run, const State* state, Py_ssize_t u, Stock* stock) noexcept nogil:
    """Send on those who leave at once, and take in those who age or keep their age."""
    cdef Py_ssize_t j, n = run.units
    cdef const Link* link
    cdef Flow* flow
    cdef Row people, arriving = stock.entries
    stock.carried = filled(0)
    for j in range(state.first_exit, state.last_exit):
        if run.exits[j].kind == AT_ONCE:
            flow = &run.flows[j * n + u]
            people = times(flow.rate, arriving)
            if run.exits[j].is_watched:
                watch(run, u, flow.people, people, run.dust * fabs(stock.people))
            flow.people, stock.entries = people, minus(stock.entries, people)
    for j in range(state.first_link, state.last_link):
        link = &run.links[j]
        if run.group_of[u] >= link.shift:
            people = run.flows[link.exit * n + u - link.shift].people
            if run.exits[link.exit].carry != NONE:
                stock.carried = plus(stock.carried, people)
            elif link.shift:
                stock.entries = plus(stock.entries, people)


cdef inline void find_hazards(const Run* run, const State* state, Stock* stocks) noexcept nogil:
    """Each exit's rate, their sum and its survival."""
    cdef Py_ssize_t e, u, n = run.units
    cdef const Exit* exit
    cdef const Pressure* forces
    cdef Flow* flows
    for u in range(n):
        stocks[u].hazard = filled(0)
    for e in range(state.first_exit, state.last_exit):
        exit, flows = &run.exits[e], run.flows + e * n
        if exit.force != NONE:
            forces = run.pressures + exit.force * n
            for u in range(n):
                flows[u].rate = times(flows[u].base, forces[u].hazard)
                stocks[u].hazard = added(stocks[u].hazard, flows[u].rate, flows[u].settled)
        elif exit.kind == HAZARD:
            for u in range(n):
                stocks[u].hazard = added(stocks[u].hazard, flows[u].rate, flows[u].settled)
    for u in range(n if state.has_quotas else 0):
        ask_for_quotas(run, state, u, &stocks[u])
    for u in range(n):
        stocks[u].left = decayed(applied(run.rule.integrals, &stocks[u].hazard))


cdef inline void sum_kernels(const Run* run, const State* state, Stock* stocks) noexcept nogil:
    """Their values, and the slope of the state's people, as if there were no common hazards."""
    cdef Py_ssize_t j, u, n = run.units
    cdef Delay* delays
    cdef const Flow* flows
    cdef Row spans = run.rule.spans, net, own
    for u in range(n):
        net = over(stocks[u].entries, stocks[u].left) if state.thins else stocks[u].entries
        stocks[u].net, stocks[u].mass = net, times(net, spans)
    for u in range(n if stocks.young else 0):
        if state.has_other_entries:
            stocks[u].net = plus(stocks[u].net, over(stocks[u].carried, stocks[u].left))
        if run.follows:
            follow_cohorts(run, state, u, &stocks[u])
    for j in range(state.first_kernel, state.last_kernel):
        delays = run.delays + j * n
        for u in range(n if run.kernels[j].is_summed else 0):
            own = applied(delays[u].weights.own, &stocks[u].mass)
            if not stocks.young:
                delays[u].value = plus(delays[u].past, own)
            elif run.follows:
                delays[u].held = minus(delays[u].value, own)
            else:
                delays[u].value = plus(delays[u].held, own)
    for j in range(state.first_exit, state.last_exit if state.is_read else 0):
        if run.exits[j].kernel != NONE:
            flows, delays = run.flows + j * n, run.delays + run.exits[j].kernel * n
            for u in range(n):
                stocks[u].net = minus(stocks[u].net, times(flows[u].rate, delays[u].value))


cdef inline void find_flows(Run* run, const State* state, const Stock* stocks) noexcept nogil:
    cdef Py_ssize_t j, u, n = run.units
    cdef const Exit* exit
    cdef Flow* flows
    cdef const Delay* delays
    cdef Row people
    cdef double slack
    for j in range(state.first_exit, state.last_exit):
        exit, flows = &run.exits[j], run.flows + j * n
        delays = run.delays + max(exit.kernel, 0) * n
        if exit.kind == CLOCK and not exit.is_watched:
            for u in range(n):
                flows[u].people = times(times(stocks[u].left, flows[u].rate), delays[u].value)
        elif exit.kind == HAZARD and not exit.is_watched and exit.kernel == NONE:
            for u in range(n):
                flows[u].people = times(stocks[u].level, flows[u].rate)
        elif exit.kind != AT_ONCE:
            for u in range(n):
                if flows[u].is_scarce:
                    continue
                people = filled(0)
                if exit.kind != CLOCK:
                    people = scaled(stocks[u].level, flows[u].settled)
                if exit.kernel != NONE:
                    people = plus(people, times(stocks[u].left, delays[u].value))
                people = times(people, flows[u].rate)
                if exit.is_watched:
                    slack = run.dust * fabs(stocks[u].people)
                    if exit.back_to != NONE:  # it matters only beside those whom it joins
                        slack += run.stocks[exit.back_to * n + u].start * run.tolerance / run.width
                    watch(run, u, flows[u].people, people, fabs(slack))
                flows[u].people = people


cdef void renew(Run* run, Py_ssize_t which) noexcept nogil:
    """The people in a state, and their flows, from its present entries and hazards."""
    cdef const State* state = &run.states[which]
    cdef Py_ssize_t u, n = run.units
    cdef Stock* stocks = run.stocks + which * n
    cdef bint has_kernels = state.first_kernel < state.last_kernel
    cdef bint is_entered = state.first_link < state.last_link
    cdef bint only_thins = not (is_entered or has_kernels or state.has_quotas)
    if not (state.first_exit < state.last_exit or state.is_read or has_kernels):
        return
    if not only_thins:
        gather_entries(run, state, stocks)
    for u in range(n if state.has_other_entries else 0):
        other_entries(run, state, u, &stocks[u])
    if state.thins == WITH_THE_CELL:
        find_hazards(run, state, stocks)
    if only_thins:
        for u in range(n):
            stocks[u].level = scaled(stocks[u].left, stocks[u].start)
    else:
        sum_kernels(run, state, stocks)
    for u in range(n if state.is_read and not only_thins else 0):
        stocks[u].level = plus(filled(stocks[u].start), applied(run.rule.integrals, &stocks[u].net))
        if state.has_quotas:
            draw_down(run, &stocks[u])
        stocks[u].level = times(stocks[u].level, stocks[u].left)
    find_flows(run, state, stocks)
    for u in range(n if state.has_quotas else 0):
        meet_demand(run, state, u, &stocks[u])


cdef inline Row growth(Row now, Row before) noexcept nogil:
    cdef Row ratio = over(size_of(now), larger(size_of(before), filled(1e-300)))
    return smaller(larger(ratio, filled(0.05)), filled(8))


cdef inline void guess(const Run* run, Row* now, Row* before, Row* grew) noexcept nogil:
    """For the next cell: each node's growth changes as it did in the last."""
    cdef Row ratio = growth(now[0], before[0]) if run.k > 1 else filled(1)
    cdef Row change = over(ratio, grew[0]) if run.k > 2 else filled(1)
    before[0], grew[0] = now[0], ratio
    now[0] = times(times(now[0], ratio), smaller(larger(change, filled(0.7)), filled(1.4)))


cdef inline double* trail(const Run* run, Py_ssize_t pressure) noexcept nogil:
    return run.pressures[pressure].trail + NODES * run.k


cdef inline void open_cell(Run* run) noexcept nogil:
    """All that the earlier cells decide, and first guesses."""
    cdef Py_ssize_t e, u, j, which, n = run.units
    cdef const Exit* exit
    cdef const State* state
    cdef Flow* flows
    cdef Stock* stocks
    cdef Pressure* each
    cdef double* shares
    cdef const double* known
    for e in range(run.n_exits):
        exit, flows = &run.exits[e], run.flows + e * n
        for u in range(n if run.k == 0 or exit.time != NONE else 0):
            flows[u].base = flows[u].rate = course(run, exit.number, exit.time, u)
            flows[u].settled = 1 if exit.settled == NONE else table(run, exit.settled, u)[0]
            if exit.kind == BIRTH:
                flows[u].people = flows[u].base
        for u in range(n if exit.is_watched else 0):
            guess(run, &flows[u].people, &flows[u].before, &flows[u].grew)
    for e in range(run.n_exits if run.has_quotas else 0):
        for u in range(n if run.exits[e].kind == QUOTA else 0):
            run.flows[e * n + u].is_scarce = is_scarce(run, e, u)
    for j in range(run.n_forces * n):
        each = &run.pressures[j]
        guess(run, &each.hazard, &each.before, &each.grew)
        known = trail(run, j)
        if fabs(known[0]) < 1e300:
            each.hazard = row_at(known)
    for which in range(run.n_states):
        state, stocks = &run.states[which], run.stocks + which * n
        # The difference of entries and exits would keep the rounding of an earlier wave.
        for u in range(n):
            stocks[u].start = 0 if state.is_emptied else stocks[u].people
        for e in range(state.first_exit, state.last_exit):
            exit = &run.exits[e]
            if exit.kind == CLOCK:
                shares = run.numbers + exit.number * n if state.is_emptied else NULL
                look_back(run, stocks, run.delays + exit.kernel * n, shares)
        for j in range(state.first_kernel, state.last_kernel):
            if run.kernels[j].is_summed == BESIDE_THE_CLOCKS:
                look_back(run, stocks, run.delays + j * n, NULL)
        for u in range(n if state.has_quotas else 0):
            stocks[u].level, stocks[u].supply = filled(stocks[u].start), max(stocks[u].people, 0.0)
        if state.thins == STEADY or (state.thins == CONSTANT and run.k == 0):
            find_hazards(run, state, stocks)


cdef inline bint close_stock(
    const Run* run, const State* state, Py_ssize_t u, Stock* stock
) noexcept nogil:
    """False if the cell was too long for its hazards."""
    cdef Py_ssize_t j
    cdef Delay* delay
    cdef bint is_sound = True
    cdef double lost, left = stock.kept
    if state.thins:
        lost = dot(run.rule.spans, stock.hazard)
        if not lost <= STEEPEST or state.first_kernel == state.last_kernel:
            return lost <= STEEPEST
        if lost != stock.lost:
            stock.lost, stock.left_at_end = lost, exp(-lost)
        left *= stock.left_at_end
    for j in range(state.first_kernel, state.last_kernel):
        delay = &run.delays[j * run.units + u]
        if delay.weights.stages:
            pass_stages(delay, &stock.mass, left)
    if stock.history != NULL:
        if stock.young:
            is_sound = age_cohorts(run, stock)
        else:
            write_entries(run, stock)
        remember(run, state, stock, left)
    return is_sound


cdef void solve_cell(Run* run) noexcept nogil:
    """A draw fails if it does not settle, because the cell is too long.

    Cohorts are dear, and change little. So they are followed again only once all else has settled.
    """
    cdef Py_ssize_t which, f, done
    cdef bint is_moving
    open_cell(run)
    run.follows = True
    for done in range(MOST_ROUNDS * (1 + run.has_cohorts)):
        # A flow that should be 0 is rounding, and may never settle.
        run.dust, run.moved = (1e-16 if done > 12 else 0), 0
        for which in range(run.n_looped):
            renew(run, which)
        for f in range(run.n_forces):
            renew_force(run, &run.forces[f], run.pressures + f * run.units)
        is_moving = run.moved & ~run.failed or (run.has_quotas and done == 0)
        if not is_moving and (run.follows or not run.has_cohorts):
            break
        run.follows = not is_moving
    run.failed, run.follows = run.failed | run.moved, True
    for f in range(run.n_forces * run.units):
        memcpy(trail(run, f), &run.pressures[f].hazard, sizeof(Row))
    for which in range(run.n_looped, run.n_states):
        renew(run, which)
