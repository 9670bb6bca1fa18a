# A row is one quantity at the nodes of a cell, side by side in lanes. So even one draw of one group
# fills the vectors. A rule with fewer nodes gives the idle ones no weight.

cdef extern from *:
    """
    #define PARTS (8 / LANES)
    /* A row of several vectors goes through memory in any call that is left. */
    #if defined(__GNUC__) && defined(__OPTIMIZE__)
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    #endif
    """
    enum:
        PARTS

cdef enum:
    NODES = 8

cdef struct Row:
    vec part[PARTS]


cdef inline double* nodes_of(const Row* row) noexcept nogil:
    return <double*><void*>row


cdef inline Row row_at(const double* numbers) noexcept nogil:
    return (<const Row*><const void*>numbers)[0]


cdef inline Row filled(double x) noexcept nogil:
    cdef Row row
    cdef Py_ssize_t w
    for w in range(PARTS):
        row.part[w] = splat(x)
    return row


cdef inline Row plus(Row a, Row b) noexcept nogil:
    cdef Py_ssize_t w
    for w in range(PARTS):
        a.part[w] = a.part[w] + b.part[w]
    return a


cdef inline Row minus(Row a, Row b) noexcept nogil:
    cdef Py_ssize_t w
    for w in range(PARTS):
        a.part[w] = a.part[w] - b.part[w]
    return a


cdef inline Row times(Row a, Row b) noexcept nogil:
    cdef Py_ssize_t w
    for w in range(PARTS):
        a.part[w] = a.part[w] * b.part[w]
    return a


cdef inline Row over(Row a, Row b) noexcept nogil:
    cdef Py_ssize_t w
    for w in range(PARTS):
        a.part[w] = a.part[w] / b.part[w]
    return a


cdef inline Row scaled(Row a, double x) noexcept nogil:
    return times(a, filled(x))


cdef inline Row added(Row a, Row b, double x) noexcept nogil:
    """a + b x"""
    return plus(a, scaled(b, x))


cdef inline Row larger(Row a, Row b) noexcept nogil:
    cdef Py_ssize_t w
    for w in range(PARTS):
        a.part[w] = vmax(a.part[w], b.part[w])
    return a


cdef inline Row smaller(Row a, Row b) noexcept nogil:
    cdef Py_ssize_t w
    for w in range(PARTS):
        a.part[w] = vmin(a.part[w], b.part[w])
    return a


cdef inline Row size_of(Row a) noexcept nogil:
    cdef Py_ssize_t w
    for w in range(PARTS):
        a.part[w] = vabs(a.part[w])
    return a


cdef inline bint any_below(Row a, Row b) noexcept nogil:
    cdef Py_ssize_t w
    cdef mask found = less(a.part[0], b.part[0])
    for w in range(1, PARTS):
        found = found | less(a.part[w], b.part[w])
    return any_lane(found)


cdef inline Row decayed(Row x) noexcept nogil:
    """exp(-x). Below 0.06 the series is good to 4e-15."""
    cdef Py_ssize_t w
    cdef vec y, y2
    if any_below(filled(0.06), size_of(x)):
        for w in range(PARTS):
            x.part[w] = vexp(-x.part[w])
        return x
    for w in range(PARTS):
        y = -x.part[w]
        y2 = y * y
        x.part[w] = (1.0 + y) + y2 * (
            line(0.5, 1.0 / 6, y)
            + y2 * (line(1.0 / 24, 1.0 / 120, y) + y2 * line(1.0 / 720, 1.0 / 5040, y))
        )
    return x


cdef inline double dot(Row a, Row b) noexcept nogil:
    cdef Row product = times(a, b)
    cdef const double* x = nodes_of(&product)
    return ((x[0] + x[4]) + (x[2] + x[6])) + ((x[1] + x[5]) + (x[3] + x[7]))


cdef inline Row combined(const Row* columns, const double* x, Py_ssize_t n) noexcept nogil:
    """Σ columns[i] x[i]. Four sums share the waiting."""
    cdef Row a = filled(0), b = a, c = a, d = a
    cdef Py_ssize_t i = 0, _
    for _ in range(n // 4):
        a, b = added(a, columns[i], x[i]), added(b, columns[i + 1], x[i + 1])
        c, d = added(c, columns[i + 2], x[i + 2]), added(d, columns[i + 3], x[i + 3])
        i += 4
    for _ in range(n % 4):
        a = added(a, columns[i], x[i])
        i += 1
    return plus(plus(a, b), plus(c, d))


cdef inline Row applied(const Row* matrix, const Row* x) noexcept nogil:
    cdef const double* y = nodes_of(x)
    cdef Row a = scaled(matrix[0], y[0]), b = scaled(matrix[1], y[1])
    a, b = added(a, matrix[2], y[2]), added(b, matrix[3], y[3])
    a, b = added(a, matrix[4], y[4]), added(b, matrix[5], y[5])
    return plus(added(a, matrix[6], y[6]), added(b, matrix[7], y[7]))


cdef inline double summed(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """Σ a[i] b[i]"""
    cdef Row sums = filled(0)
    cdef Py_ssize_t i = 0
    cdef double rest = 0
    while i + NODES <= n:
        sums = plus(sums, times(row_at(a + i), row_at(b + i)))
        i += NODES
    while i < n:
        rest += a[i] * b[i]
        i += 1
    return rest + dot(sums, filled(1))
