# The people of any graph of states. On entering a state, a person draws when its clocks and hazards
# would move them, and only the earliest is queued. Those who infect queue their next meeting too.
#
# A meeting is drawn at a ceiling on the people at risk whom it could reach, and is then thinned. If
# those people pass the ceiling, it is raised and every meeting under it is drawn again.
#
# The calendar keeps a bucket's events together, in pages, because reading memory at random is most
# of the work in a large population.

cdef extern from *:
    """
    #ifdef __GNUC__
    #define prefetch(address) __builtin_prefetch(address)
    #else
    #define prefetch(address)
    #endif
    """
    void prefetch(const void *address) noexcept nogil

cdef enum:
    PAGE = 8  # events
    AHEAD = 4  # of those who are infected next, the one who is fetched from memory

cdef enum:  # the kinds of way
    BRANCH, HAZARD, SOURCE, EXPOSURE, QUOTA

cdef enum:  # why a state's people are listed, if they are
    UNLISTED, DRAWN_AGAIN, PICKED

cdef packed struct Way:  # out of a state or into one, for one group. A clock is an index, or NOBODY
    double rate  # a branch's share; any other's scale, with the tops of its thinned courses
    double top_time, top_age
    int32_t kind, state, time, age, force, copy, keeps_age
    int32_t first_target, first_source, last_source  # in `targets`

cdef packed struct Target:
    double share
    int32_t state

cdef packed struct Move:
    double time
    int32_t person
    int16_t source, target, group, has_aged

cdef struct Person:
    double entered, until
    int32_t place  # in their pool
    uint32_t stamp  # changes with each move, which voids what was queued
    int32_t state, group

cdef struct Event:
    double time, entered, until, spent, ceiling
    int32_t person, way, group
    uint32_t stamp, era

cdef struct Pool:
    int32_t *members  # in a random order where they are PICKED, so that the last will do
    Py_ssize_t count, room

cdef struct Ceiling:  # of one force, for the spreaders of one group
    double at_risk, people, height
    Py_ssize_t debt  # the meetings that must fail before it is lowered, to pay for raising it
    uint32_t era


cdef void *grown(void *block, Py_ssize_t size) except NULL:
    require_memory(size, "This simulation")
    block = realloc(block, size)
    if block == NULL:
        raise MemoryError
    return block


@cython.final
cdef class Population:
    """One run. `admit` the people of day 0, and then `run`.

    `ways` has a row for each group. Those of state k start at `firsts[k]`: its branches, hazards,
    sources and exposures in turn. The quotas follow the last state's.
    """

    cdef object rng, table
    cdef list held
    cdef BitGenerator *random
    cdef const Way[:, ::1] ways
    cdef const Target[::1] targets
    cdef const int32_t[::1] firsts, exposures, first_exposures
    cdef const double[:, :, ::1] contacts
    cdef const unsigned char[:, ::1] divides
    cdef const unsigned char[::1] is_pooled
    cdef int64_t[:, :, ::1] changes
    cdef int32_t[::1] buckets  # the slot of each one's latest event
    cdef int32_t *links  # from each page to the one before it, or to the next that is free
    cdef uint32_t stamp
    cdef Move[::1] moves
    cdef void **clocks
    cdef Person *people
    cdef Event *events
    cdef Event *idle  # the quotas that found nobody
    cdef Entry *heap
    cdef Pool *pools
    cdef Ceiling *ceilings
    cdef Py_ssize_t groups, states, forces, size, room, pages, pages_used, free_page
    cdef Py_ssize_t heap_size, bucket, waiting, moved, idling
    cdef double days, buckets_a_day
    cdef bint is_changed, lists, has_begun

    def __init__(self, rules, rng, Py_ssize_t people, bint lists):
        cdef Py_ssize_t k
        self.ways, self.targets, self.firsts = rules.ways, rules.targets, rules.firsts
        self.exposures, self.first_exposures = rules.exposures, rules.first_exposures
        self.contacts, self.divides, self.is_pooled = rules.contacts, rules.divides, rules.is_pooled
        self.groups, self.states = self.ways.shape[1], self.is_pooled.shape[0]
        self.forces, self.days, self.lists = self.contacts.shape[0], rules.days, lists
        self.rng, self.held, self.free_page = rng, list(rules.clocks), NOBODY
        self.random = <BitGenerator *>PyCapsule_GetPointer(
            rng.bit_generator.capsule, "BitGenerator"
        )
        self.clocks = <void **>grown(NULL, (len(self.held) + 1) * sizeof(void *))
        for k in range(len(self.held)):
            (<Clock?>self.held[k]).require_table()
            self.clocks[k] = <void *>self.held[k]
        self.pools = <Pool *>calloc(self.states * self.groups, sizeof(Pool))
        self.ceilings = <Ceiling *>calloc(self.forces * self.groups + 1, sizeof(Ceiling))
        if self.pools == NULL or self.ceilings == NULL:
            raise MemoryError
        for k in range(self.forces * self.groups):
            self.ceilings[k].people = rules.people[k // self.groups, k % self.groups]
        k = (self.ways.shape[0] - self.firsts[self.states]) * self.groups
        self.idle = <Event *>grown(NULL, (k + 1) * sizeof(Event))
        self.room = people + 16
        self.people = <Person *>grown(NULL, self.room * sizeof(Person))
        self.changes = np.zeros((self.groups, 2 * self.states, rules.days + 1), dtype=np.int64)
        self.moves = self.table = np.empty(2 * people * lists + 16, dtype=rules.MOVE)
        self.buckets = np.full(people // PEOPLE_A_BUCKET + rules.days + 2, NOBODY, dtype=np.int32)
        self.buckets_a_day = (self.buckets.shape[0] - 2) / self.days

    def __dealloc__(self):
        cdef Py_ssize_t k
        for k in range(self.states * self.groups if self.pools != NULL else 0):
            free(self.pools[k].members)
        free(self.clocks)
        free(self.people)
        free(self.events)
        free(self.heap)
        free(self.links)
        free(self.idle)
        free(self.pools)
        free(self.ceilings)

    cdef inline double uniform(self) noexcept:
        return self.random.next_double(self.random.state)

    cdef inline double exponential(self) noexcept:
        return -log(1 - self.uniform())

    cdef inline double total(self, Py_ssize_t clock, double age) noexcept:
        if clock == NOBODY or age <= 0:
            return age
        return (<Clock>self.clocks[clock]).total(age)

    cdef inline double age(self, Py_ssize_t clock, double total) noexcept:
        return total if clock == NOBODY else (<Clock>self.clocks[clock]).age(total)

    cdef inline bint passes(self, Py_ssize_t clock, double top, double at) noexcept:
        return clock == NOBODY or self.uniform() * top < (<Clock>self.clocks[clock]).rate(at)

    cdef Py_ssize_t new_page(self, Py_ssize_t before) except -1:
        cdef Py_ssize_t page = self.free_page
        if page != NOBODY:
            self.free_page = self.links[page]
        else:
            page = self.pages_used
            self.pages_used += 1
        if page == self.pages:
            self.pages = 2 * page + 64
            if self.pages * PAGE >= 2**31:
                raise InputError("This simulation has too many people who are waiting to move.")
            self.events = <Event *>grown(self.events, self.pages * PAGE * sizeof(Event))
            self.heap = <Entry *>grown(self.heap, self.pages * PAGE * sizeof(Entry))
            self.links = <int32_t *>grown(self.links, self.pages * sizeof(int32_t))
        self.links[page] = <int32_t>before
        return page

    cdef inline int queue(self, const Event *event) except -1:
        cdef Py_ssize_t bucket = max(<Py_ssize_t>(event.time * self.buckets_a_day), self.bucket)
        cdef Py_ssize_t slot = self.buckets[bucket] + 1
        if slot % PAGE == 0:
            slot = PAGE * self.new_page(slot // PAGE - 1)
        self.events[slot], self.buckets[bucket] = event[0], <int32_t>slot
        self.waiting += 1
        if bucket == self.bucket:
            push(self.heap, &self.heap_size, event.time, slot)
        return 0

    cdef void turn_to_next_bucket(self) noexcept:
        cdef Py_ssize_t slot, before, stop = self.buckets[self.bucket] + 1
        cdef Py_ssize_t page = (stop + PAGE - 1) // PAGE - 1
        while page != NOBODY:
            before, self.links[page] = self.links[page], <int32_t>self.free_page
            self.free_page, page = page, before
        self.bucket += 1
        stop = self.buckets[self.bucket] + 1
        page = (stop + PAGE - 1) // PAGE - 1
        while page != NOBODY:
            before = self.links[page]
            for slot in range(PAGE if before != NOBODY else 0):
                prefetch(self.events + before * PAGE + slot)
            for slot in range(page * PAGE, stop):
                if self.events[slot].ceiling == 0:
                    prefetch(self.people + self.events[slot].person)
                push(self.heap, &self.heap_size, self.events[slot].time, slot)
            page, stop = before, (before + 1) * PAGE

    cdef inline Event earliest(self) noexcept:
        while self.heap_size == 0:
            self.turn_to_next_bucket()
        self.waiting -= 1
        return self.events[pop(self.heap, &self.heap_size)]

    cdef inline const Way *way(self, Py_ssize_t row, Py_ssize_t group) noexcept:
        return &self.ways[row, group]

    cdef inline void count(self, Py_ssize_t state, Py_ssize_t group, int change) noexcept:
        cdef Py_ssize_t row, h, f
        cdef const Way *way
        self.pools[state * self.groups + group].count += change
        for row in range(self.firsts[state + 1] - 1, self.firsts[state] - 1, -1):
            way = self.way(row, group)
            if way.kind != EXPOSURE:
                break
            self.is_changed |= change > 0
            for h in range(self.groups):
                self.ceilings[way.force * self.groups + h].at_risk += (
                    change * way.rate * self.contacts[way.force, group, h]
                )
        for f in range(self.forces):
            if self.divides[f, state]:
                self.ceilings[f * self.groups + group].people += change
                self.is_changed |= change < 0

    cdef inline Py_ssize_t pick_branch(self, const Person *who, double age) noexcept:
        """The row of the branch that one of this age is on, or NOBODY."""
        cdef Py_ssize_t row, first = self.firsts[who.state], last = first
        cdef double left = 1, whole = 1, place
        cdef const Way *way
        while last < self.firsts[who.state + 1] and self.way(last, 0).kind == BRANCH:
            last += 1
        while first < last and self.way(first, 0).age == NOBODY:
            first += 1
        if first == last or (last == first + 1 and self.way(first, who.group).rate == 1):
            return NOBODY if first == last else first
        if age > 0:
            whole = 0
            for row in range(first, last):
                way = self.way(row, who.group)
                left, whole = left - way.rate, whole + way.rate * exp(-self.total(way.age, age))
            whole += left if left > 1e-12 else 0
        place = self.uniform() * whole
        for row in range(first, last):
            way = self.way(row, who.group)
            place -= way.rate * (exp(-self.total(way.age, age)) if age > 0 else 1)
            if place < 0:
                return row
        return NOBODY

    cdef inline double hazard_time(self, const Way *way, const Person *who, double t) noexcept:
        cdef double spent
        if way.age == NOBODY:
            return self.age(way.time, self.total(way.time, t) + self.exponential() / way.rate)
        spent = self.total(way.age, t - who.entered)
        while True:
            spent += self.exponential() / way.rate
            t = who.entered + self.age(way.age, spent)
            if not t < who.until or self.passes(way.time, way.top_time, t):
                return t

    cdef int plan(self, Py_ssize_t k, double t) except -1:
        """Queue a person's own next move, and their first meetings."""
        cdef Person *who = &self.people[k]
        cdef double when, age = t - who.entered
        cdef Py_ssize_t row, chosen = self.pick_branch(who, age)
        cdef const Way *way
        cdef Event event
        who.until = self.days
        if chosen != NOBODY:
            way = self.way(chosen, who.group)
            when = self.age(way.age, self.total(way.age, age) + self.exponential())
            if way.keeps_age and when < INFINITY:  # `time` is then the target's clock
                when = when if self.total(way.time, when) < self.exponential() else INFINITY
            who.until = min(who.entered + when, self.days)
        for row in range(self.firsts[who.state], self.firsts[who.state + 1]):
            way = self.way(row, who.group)
            if way.kind == HAZARD and way.rate > 0:
                when = self.hazard_time(way, who, t)
                if when < who.until:
                    who.until, chosen = when, row
            elif way.kind == SOURCE:
                self.first_meeting(k, row, t)
        if who.until < self.days:
            row = chosen * self.groups + who.group
            event = Event(max(who.until, t), 0, 0, 0, 0, k, row, who.group, who.stamp, 0)
            self.queue(&event)
        return 0

    cdef inline int first_meeting(self, Py_ssize_t k, Py_ssize_t row, double t) except -1:
        cdef const Person *who = &self.people[k]
        cdef Event event
        event.time, event.entered, event.until = t, who.entered, who.until
        event.person, event.stamp, event.group = <int32_t>k, who.stamp, who.group
        event.way = <int32_t>(row * self.groups + who.group)
        event.spent = self.total(self.way(row, who.group).age, t - who.entered)
        return self.next_meeting(&event, who.group)

    cdef inline int next_meeting(self, Event *event, Py_ssize_t group) except -1:
        cdef const Way *way = &self.ways[0, 0] + event.way
        cdef const Ceiling *ceiling = &self.ceilings[way.force * self.groups + group]
        if not way.rate * ceiling.height > 0:
            return 0
        event.ceiling, event.era = ceiling.height, ceiling.era
        event.spent += self.exponential() / (way.rate * ceiling.height)
        event.time = max(event.entered + self.age(way.age, event.spent), event.time)
        return self.queue(event) if event.time < event.until else 0

    cdef int raise_ceilings(self, double t) except -1:
        cdef Py_ssize_t c, row, j, group
        cdef Ceiling *ceiling
        cdef const Way *way
        cdef const Pool *pool
        self.is_changed = False
        for c in range(self.forces * self.groups):
            ceiling, group = &self.ceilings[c], c % self.groups
            if ceiling.at_risk <= ceiling.height * max(ceiling.people, 1.0):
                continue
            ceiling.height = ceiling.at_risk / max(ceiling.people, 1.0)
            ceiling.height *= 1.2 if self.has_begun else 1.001
            ceiling.era, ceiling.debt = ceiling.era + 1, 0
            for row in range(self.firsts[self.states]):
                way = self.way(row, group)
                if way.kind == SOURCE and way.force == c // self.groups:
                    pool = &self.pools[way.state * self.groups + group]
                    ceiling.debt += pool.count
                    for j in range(pool.count if self.has_begun else 0):
                        self.first_meeting(pool.members[j], row, t)
        return 0

    cdef inline int join(self, Py_ssize_t k, Py_ssize_t state, Py_ssize_t group) except -1:
        cdef Pool *pool = &self.pools[state * self.groups + group]
        cdef Person *who = &self.people[k]
        who.state, who.group, who.place = <int32_t>state, <int32_t>group, <int32_t>pool.count
        if self.is_pooled[state]:
            if pool.count == pool.room:
                pool.room = 2 * pool.room + 64
                pool.members = <int32_t *>grown(pool.members, pool.room * sizeof(int32_t))
            if self.is_pooled[state] == PICKED and self.has_begun:
                who.place = <int32_t>(self.uniform() * (pool.count + 1))
            if who.place < pool.count:
                pool.members[pool.count] = pool.members[who.place]
                self.people[pool.members[pool.count]].place = <int32_t>pool.count
            pool.members[who.place] = <int32_t>k
        self.count(state, group, 1)
        return 0

    cdef inline void leave(self, Person *who, Py_ssize_t day) noexcept:
        cdef Pool *pool = &self.pools[who.state * self.groups + who.group]
        self.count(who.state, who.group, -1)
        self.changes[who.group, who.state, day] -= 1
        self.stamp += 1
        who.stamp = self.stamp
        if self.is_pooled[who.state]:
            pool.members[who.place] = pool.members[pool.count]
            self.people[pool.members[pool.count]].place = who.place

    cdef Py_ssize_t newcomer(self, Py_ssize_t group) except -1:
        if self.size == self.room:
            if self.room >= 2**31 - 1:
                raise InputError("With the births there are too many people to simulate.")
            self.room = min(self.room + self.room // 2, <Py_ssize_t>2**31 - 1)
            self.people = <Person *>grown(self.people, self.room * sizeof(Person))
        self.people[self.size] = Person(0, 0, 0, 0, NOBODY, <int32_t>group)
        self.size += 1
        return self.size - 1

    cdef inline int write(self, Move move) except -1:
        if self.moved == self.moves.shape[0]:
            require_memory(2 * self.table.nbytes, "The line list of this simulation")
            table = np.empty(2 * self.moved, dtype=self.table.dtype)
            table[: self.moved] = self.table
            self.moves = self.table = table
        self.moves[self.moved] = move
        self.moved += 1
        return 0

    cdef inline Py_ssize_t at_once(self, Py_ssize_t state, Py_ssize_t group) noexcept:
        """The state that one who enters this one goes straight on to, or NOBODY."""
        cdef Py_ssize_t row
        cdef const Way *way
        cdef double place = -1
        for row in range(self.firsts[state], self.firsts[state + 1]):
            way = self.way(row, group)
            if way.kind != BRANCH or way.age != NOBODY:
                break
            place = (self.uniform() if place < 0 else place) - way.rate
            if place < 0:
                return self.targets[way.first_target].state
        return NOBODY

    cdef int move(self, Py_ssize_t k, const Way *way, Py_ssize_t target, double t) except -1:
        """`target` is the state, if it is not one of the way's own."""
        cdef Person *who = &self.people[k]
        cdef Py_ssize_t j = way.first_target, day = <Py_ssize_t>t + 1, source = who.state
        cdef bint ages = way.kind == HAZARD and way.keeps_age
        cdef Py_ssize_t group = who.group + ages
        cdef double place
        if target == NOBODY:
            place = self.uniform() if way.first_source > j + 1 else 0
            while j + 1 < way.first_source and place >= self.targets[j].share:
                place, j = place - self.targets[j].share, j + 1
            target = self.targets[j].state
        if source != NOBODY:
            self.leave(who, day)
        while target != NOBODY:
            if self.lists:
                self.write(Move(t, <int32_t>k, source, target, group, ages))
            self.changes[group, self.states + target, day] += not ages
            source, target = target, NOBODY if ages else self.at_once(target, group)
        if not way.keeps_age:
            who.entered = t
        self.changes[group, source, day] += 1
        self.join(k, source, group)
        return self.plan(k, t)

    cdef inline bint infect(self, const Event *event, Py_ssize_t force, Py_ssize_t h) except -1:
        """Whether the meeting reached anyone who is at risk."""
        cdef double weight, t = event.time
        cdef double place = self.uniform() * event.ceiling * max(
            self.ceilings[force * self.groups + h].people, 1.0
        )
        cdef Py_ssize_t j, g, k, at
        cdef const Way *way
        cdef const Pool *pool
        for j in range(self.first_exposures[force], self.first_exposures[force + 1]):
            for g in range(self.groups):
                way = self.way(self.exposures[j], g)
                pool = &self.pools[way.state * self.groups + g]
                weight = way.rate * self.contacts[force, g, h]
                if place >= weight * pool.count:
                    place -= weight * pool.count
                    continue
                at = pool.count - 1
                if way.age != NOBODY:  # whoever escapes must not be the next as well
                    at = min(<Py_ssize_t>(place / weight), at)
                elif at >= AHEAD:
                    prefetch(self.people + pool.members[at - AHEAD])
                k = pool.members[at]
                if self.passes(way.time, way.top_time, t) and (
                    way.age == NOBODY
                    or self.passes(way.age, way.top_age, t - self.people[k].entered)
                ):
                    self.move(k, way, NOBODY, t)
                    if way.copy != NOBODY:
                        self.move(self.newcomer(g), way, way.copy, t)
                return True
        return False

    cdef inline int meet(self, Event *event, const Way *way) except -1:
        cdef Py_ssize_t group = event.group
        cdef Ceiling *ceiling = &self.ceilings[way.force * self.groups + group]
        cdef bint can_be_picked = self.is_pooled[way.state] == PICKED
        if event.era != ceiling.era or (
            can_be_picked and event.stamp != self.people[event.person].stamp
        ):
            return 0
        if self.passes(way.time, way.top_time, event.time) and not self.infect(
            event, way.force, group
        ):
            ceiling.debt -= 1
            if ceiling.debt < 0:
                ceiling.height = min(
                    ceiling.height, 1.05 * max(ceiling.at_risk, 0.0) / max(ceiling.people, 1.0)
                )
        return self.next_meeting(event, group)

    cdef int fill_quota(self, Event *event, const Way *way) except -1:
        cdef Py_ssize_t j, place, total = 0, group = event.group
        cdef const Pool *pool
        if way.first_source == way.last_source:
            self.move(self.newcomer(group), way, NOBODY, event.time)
        for j in range(way.first_source, way.last_source):
            total += self.pools[self.targets[j].state * self.groups + group].count
        if not total and way.first_source < way.last_source:
            self.idle[self.idling], self.idling = event[0], self.idling + 1
            return 0
        place = <Py_ssize_t>(self.uniform() * total)
        for j in range(way.first_source, way.last_source):
            pool = &self.pools[self.targets[j].state * self.groups + group]
            if place < pool.count:
                self.move(pool.members[place], way, NOBODY, event.time)
                break
            place -= pool.count
        return self.next_of_quota(event, way, 1)

    cdef int wake_quotas(self, double t) except -1:
        """One that found nobody waits until there is someone, and has missed the turns between."""
        cdef Py_ssize_t k, j
        cdef const Way *way
        cdef Event event
        for k in range(self.idling - 1, -1, -1):
            event = self.idle[k]
            way = &self.ways[0, 0] + event.way
            for j in range(way.first_source, way.last_source):
                if self.pools[self.targets[j].state * self.groups + event.group].count:
                    self.idling -= 1
                    self.idle[k], event.time = self.idle[self.idling], t
                    self.next_of_quota(
                        &event, way, floor(way.rate * self.total(way.time, t) - event.spent) + 1
                    )
                    break
        return 0

    cdef int next_of_quota(self, Event *event, const Way *way, double gap) except -1:
        """Births come at random. Others come evenly, so that there are just so many."""
        event.spent += self.exponential() if way.first_source == way.last_source else gap
        event.time = max(self.age(way.time, event.spent / way.rate), event.time)
        return self.queue(event) if event.time < self.days else 0

    def admit(self, Py_ssize_t state, Py_ssize_t group, const double[:] entered not None):
        """The next people are in this state at day 0, and entered it at these times."""
        cdef Py_ssize_t j, k
        if not (0 <= state < self.states and 0 <= group < self.groups):
            raise IndexError("there is no such state or group")
        self.changes[group, state, 0] += entered.shape[0]
        for j in range(entered.shape[0]):
            k = self.newcomer(group)
            self.people[k].entered = entered[j]
            self.join(k, state, group)

    cdef int begin(self) except -1:
        cdef Py_ssize_t k, j, other
        cdef Pool *pool
        for k in range(self.states * self.groups):
            pool = &self.pools[k]
            for j in range(pool.count if self.is_pooled[k // self.groups] == PICKED else 0):
                other = <Py_ssize_t>(self.uniform() * (j + 1))
                pool.members[j], pool.members[other] = pool.members[other], pool.members[j]
            for j in range(pool.count if self.is_pooled[k // self.groups] == PICKED else 0):
                self.people[pool.members[j]].place = <int32_t>j
        self.raise_ceilings(0)
        self.has_begun = True
        for k in range(self.size):
            self.plan(k, 0)
        return 0

    def run(self):
        """The moves in the order of time, and the changes by group, curve and day."""
        cdef Event event
        cdef const Way *way
        cdef Py_ssize_t j, events = 0
        cdef double t
        for j in range(self.firsts[self.states] * self.groups, self.ways.shape[0] * self.groups):
            way = &self.ways[0, 0] + j
            event = Event(0, 0, 0, 0, 1, 0, j, j % self.groups, 0, 0)
            if way.rate > 0:
                self.next_of_quota(&event, way, self.uniform())
        self.begin()
        while self.waiting:
            event = self.earliest()
            way, t = &self.ways[0, 0] + event.way, event.time  # which becomes that of its next
            if way.kind == SOURCE:
                self.meet(&event, way)
            elif way.kind == QUOTA:
                self.fill_quota(&event, way)
            elif event.stamp == self.people[event.person].stamp:
                self.move(event.person, way, NOBODY, event.time)
            if self.idling:
                self.wake_quotas(t)
            if self.is_changed:
                self.raise_ceilings(t)
            events += 1
            if events % EVENTS_BETWEEN_SIGNALS == 0:
                PyErr_CheckSignals()
        return self.table[: self.moved], np.asarray(self.changes)
