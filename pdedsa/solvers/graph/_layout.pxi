# What layout.py and cells.py hand over, and what a run keeps. A field that names a `number`, a
# `table` or a `kernel` is its index, or NONE. A run takes a block of draws together, and a unit is
# one group of one of them.

cdef enum:
    NONE = -1
    STEEPEST = 30  # a hazard's integral over a cell, past which its nodes may miss everyone
    STAGE_ROWS = 4
    MOST_STAGES = STAGE_ROWS * NODES
    POINT_ROWS = 3
    POINTS = POINT_ROWS * NODES  # of the sum that tabulates stages

cdef enum:  # the kinds of exit
    AT_ONCE, CLOCK, HAZARD, QUOTA, BIRTH

cdef struct Rule:  # a matrix is kept by columns
    Row spans  # the days that each node stands for
    Row integrals[NODES]  # from the cell's start to each node
    Row so_far[NODES]  # and to each of the times that are recorded
    Row then[NODES]  # the polynomial's value at those times
    Row to_values[NODES]  # from Legendre moments
    Row partly[NODES + 1]  # by powers of τ: the share of each node's span that lies before τ
    Row same_lag[2 * NODES][NODES]  # by node, from a kernel's moments over the ages after a lag
    Row last_lag[2 * NODES][NODES]  # and over those before it
    Row points[POINT_ROWS]
    Row point_weights[POINT_ROWS]
    Row legendre[2][POINTS]

cdef struct State:
    Py_ssize_t first_link, last_link, first_exit, last_exit, first_kernel, last_kernel
    Py_ssize_t fresh, people  # numbers: those who enter at day 0, and all who are there then
    Py_ssize_t earlier  # table: the entries before day 0, the latest cell first
    Py_ssize_t thins  # whether it has hazards, and how they change
    Py_ssize_t is_emptied  # whether the clocks take everyone in the end, and it `is_read`
    Py_ssize_t is_read  # whether its people are needed within a cell
    Py_ssize_t has_other_entries, has_quotas
    Py_ssize_t curve  # its place among those that are recorded

cdef enum:
    NEVER, CONSTANT, STEADY, WITH_THE_CELL  # STEADY is known as a cell opens

cdef enum:
    UNSUMMED, AS_A_CLOCK, BESIDE_THE_CLOCKS

cdef struct Link:  # from an exit into a state
    Py_ssize_t exit, number
    Py_ssize_t shift  # 1 if it leads to the next group

cdef struct Exit:
    Py_ssize_t kind, state, number, time, force, quota
    Py_ssize_t kernel  # a clock's density; or a hazard's excess over `settled`, times survival
    Py_ssize_t excess  # kernel: that excess alone
    Py_ssize_t settled  # table: the factor on the hazard at great ages
    Py_ssize_t carry  # kernel: by which people who keep their age join their cohort
    Py_ssize_t is_watched  # whether a round may read its flow before it is renewed
    Py_ssize_t back_to  # the state that does, if it is one

cdef struct Kernel:
    Py_ssize_t stages, rate  # numbers, where it is the density of a chain of stages
    Py_ssize_t table  # or else its moments, and then its mass beyond them
    Py_ssize_t is_summed  # over the state's entries

cdef struct Force:
    Py_ssize_t first_term, first_divisor, last_term, contacts, people

cdef struct Term:  # a state's people, or their sum under a kernel
    Py_ssize_t state, kernel, number, time

cdef struct Table:
    const double* values  # (groups or 1, draws or 1, length)
    Py_ssize_t groups, draws, length

cdef struct Weights:  # a kernel between cells
    Row own[NODES]  # within one
    Row is_stage[STAGE_ROWS]
    const double* moments
    Row* columns  # by lag and node; or by stage, the outflow of one person in it
    Row* entering  # by node: where its people are in the stages at the cell's end
    double* lasting  # by lag and node: the share that is left as that cell starts
    double* tails  # the mass from each lag on
    double passing[NODES + MOST_STAGES]  # after 8 zeros, the chance of passing so many stages
    double rate
    Py_ssize_t stages, lags, built

cdef struct Delay:  # a kernel over one unit's entries
    Row past, value  # from the earlier cells, and from all: both as if there were no hazards
    Row held  # with cohorts: the value when they were last followed, less this cell's entries
    Row stages[STAGE_ROWS]
    Weights* weights
    Py_ssize_t reach

cdef struct Flow:  # by one exit of one unit
    Row people, base, rate  # `rate` is `base` times any force, or over any quota's pool
    Row before, grew  # `people` in the last cell, and their ratio to the one before
    double settled
    bint is_scarce

cdef struct Stock:  # one unit's people in a state
    Row level, hazard, left, mass  # `left` is exp(-∫hazard); `mass` is the entries over it
    Row entries, carried, net
    Row demand, taken  # by quotas that are scarce
    double people, entered, start, lost, left_at_end
    double supply, kept  # for such quotas: all whom they could take, and the share that they leave
    # The entries, the latest first. They are over `scale`, the survival of the common hazards.
    double* history
    double fresh, scale, peak
    Py_ssize_t earlier, young  # cells before day 0, and lags within which cohorts are followed
    bint thins, grows  # whether they have hazards of their own, and gains
    Row* cohorts  # three rows each: its people, its own hazard and its gain

cdef struct Pressure:  # one force on one unit
    Row hazard, before, grew, source
    double* trail  # by cell: a coarser solution's hazard or NaN, and then this one's

cdef struct Run:
    const Rule* rule
    const State* states
    const Link* links
    const Exit* exits
    const Kernel* kernels
    const Force* forces
    const Term* terms
    const Term* shown
    const Table* tables
    const double** rows  # of each table, for each unit
    double* numbers  # likewise
    Py_ssize_t* group_of
    unsigned* bit_of  # each unit's draw, in `moved` and `failed`
    Py_ssize_t n_states, n_looped, n_exits, n_kernels, n_forces, n_shown, n_tables
    Py_ssize_t groups, units, p, cells, k
    double width, tolerance, tail, dust
    unsigned moved, failed
    bint has_quotas, has_cohorts
    bint follows  # whether this round follows the cohorts
    Weights* weights
    Delay* delays
    Flow* flows
    Stock* stocks
    Pressure* pressures


cdef inline double number(const Run* run, Py_ssize_t which, Py_ssize_t u) noexcept nogil:
    return run.numbers[which * run.units + u]


cdef inline const double* table(const Run* run, Py_ssize_t which, Py_ssize_t u) noexcept nogil:
    return run.rows[which * run.units + u]


cdef inline Row course(
    const Run* run, Py_ssize_t which, Py_ssize_t time, Py_ssize_t u
) noexcept nogil:
    """A number, times any table of time in this cell."""
    if time == NONE:
        return filled(number(run, which, u))
    return scaled(row_at(table(run, time, u) + NODES * run.k), number(run, which, u))


cdef inline void watch(Run* run, Py_ssize_t u, Row old, Row new, double dust) noexcept nogil:
    """Note whether a round has moved something."""
    cdef Row size = size_of(new)
    size = plus(size, filled(nodes_of(&size)[0] + nodes_of(&size)[NODES // 2 - 1]))
    if any_below(added(filled(dust), size, run.tolerance), size_of(minus(new, old))):
        run.moved |= run.bit_of[u]
