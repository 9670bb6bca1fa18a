# The noise of signals that are not new counts. measured.py has the plain twins.


cdef class RowTerms(Stage):
    """A term for each row, from its centre and a log scale s. Each row may instead be an outlier,
    whose log chance is given in the units of its term.
    """

    cdef Buffer centres, log_scale
    cdef double* outlying
    cdef vec* slopes  # in each centre, and then in s
    cdef vec* variance  # e^2s
    cdef double least_scale

    def __init__(self, Buffer centres, Buffer log_scale, outlying):
        if log_scale.size != 1:
            raise ValueError("the rows have one scale")
        self.centres, self.log_scale, self.of_data = centres, log_scale, True
        self.slopes, self.variance = self.vectors(centres.size + 1), self.vectors(1)
        self.least_scale = -np.inf
        if outlying is not None:
            self.outlying = self.doubles(outlying, centres.size)
        centres.graph.add(self, 0)

    cdef vec term(self, Py_ssize_t row, vec* by_centre, vec* by_scale) noexcept nogil:
        return splat(0.0)

    cdef vec forward(self) noexcept nogil:
        cdef vec value = splat(0.0), scale_bar = value, product = splat(1.0)
        cdef vec term, by_centre, by_scale, gap, odds, trust
        cdef Py_ssize_t row, rows = self.centres.size
        cdef vec s = vmax(self.log_scale.value[0], splat(self.least_scale))
        self.variance[0] = vexp(2.0 * s)
        for row in range(rows):
            term = self.term(row, &by_centre, &by_scale)
            if self.outlying != NULL:
                gap = term - self.outlying[row]
                odds = vexp(-vabs(gap))
                trust = choose(less(gap, splat(0.0)), odds, splat(1.0)) / (1.0 + odds)
                term = vmax(term, splat(self.outlying[row])) + 0.0 * gap  # a NaN stays one
                by_centre, by_scale = by_centre * trust, by_scale * trust
                product = product * (1.0 + odds)
                if row % 512 == 511:
                    value, product = value + vlog(product), splat(1.0)
            value, scale_bar, self.slopes[row] = value + term, scale_bar + by_scale, by_centre
        self.slopes[rows] = choose(less(splat(self.least_scale), s), scale_bar, splat(0.0))
        return value + vlog(product)

    cdef void backward(self) noexcept nogil:
        add_to(self.centres.bar, self.slopes, self.centres.size)
        add_to(self.log_scale.bar, self.slopes + self.centres.size, 1)


cdef class CensoredNormal(RowTerms):
    """Values of variance `floors + weights · e^2s`. Of those `below`, only that bound is known.

    `series` is e^(u²) erfc(u) / t as a Chebyshev series in 2t − 1, with t = 2 / (2 + u).
    """

    cdef double* values
    cdef double* floors
    cdef double* weights
    cdef double* below
    cdef double* series
    cdef Py_ssize_t terms

    def __init__(self, Buffer centres, Buffer log_scale, values, floors, weights, below, series,
                 outlying=None):
        cdef Py_ssize_t n = centres.size
        self.values, self.below = self.doubles(values, n), self.doubles(below, n)
        self.floors, self.weights = self.doubles(floors, n), self.doubles(weights, n)
        self.series, self.terms = self.doubles(series, len(series)), len(series)
        RowTerms.__init__(self, centres, log_scale, outlying)

    cdef vec term(self, Py_ssize_t row, vec* by_centre, vec* by_scale) noexcept nogil:
        cdef vec own = self.weights[row] * self.variance[0]
        cdef vec log_precision = -0.5 * vlog(own + self.floors[row]), value, hazard
        cdef vec precision = vexp(log_precision)
        cdef vec z = (self.values[row] - self.centres.value[row]) * precision
        own = own * precision * precision
        if self.below[row] == 0:
            by_centre[0], by_scale[0] = z * precision, (z * z - 1.0) * own
            return log_precision - 0.5 * z * z - 0.9189385332046727
        value = self.log_cdf(z, &hazard)
        by_centre[0], by_scale[0] = -hazard * precision, -hazard * z * own
        return value

    cdef vec log_cdf(self, vec z, vec* slope) noexcept nogil:
        """Of the standard normal. The far tail is a smooth factor times e^(−z²/2)."""
        cdef vec t = splat(2.0) / (2.0 + 0.7071067811865476 * vabs(z)), x = 2.0 * t - 1.0
        cdef vec b1 = splat(0.0), b2 = b1, bell = vexp(-0.5 * z * z), factor, chance
        cdef mask low = less(z, b1)
        cdef Py_ssize_t k
        for k in range(self.terms - 1, 0, -1):
            b1, b2 = 2.0 * x * b1 - b2 + self.series[k], b1
        factor = 0.5 * t * (x * b1 - b2 + self.series[0])
        chance = choose(low, factor, 1.0 - factor * bell)
        slope[0] = 0.3989422804014327 * choose(low, splat(1.0), bell) / chance
        return vlog(chance) - choose(low, 0.5 * z * z, splat(0.0))


cdef class BetaBinomial(RowTerms):
    """Positives of those tested, less the constant Σ log C(tested, positives).

    The day's chance is beta with the mean p, and with α = e^−2s / (1 − p) and β = e^−2s / p, so
    that its log odds have a variance near e^2s. p is kept `edge` away from 0 and 1.
    """

    cdef double* positives
    cdef double* tested
    cdef double edge

    def __init__(self, Buffer chances, Buffer log_scale, positives, tested, double edge,
                 outlying=None):
        self.positives = self.doubles(positives, chances.size)
        self.tested, self.edge = self.doubles(tested, chances.size), edge
        RowTerms.__init__(self, chances, log_scale, outlying)
        self.least_scale = LEAST_SCALE + 2  # its shapes are e^−2s over a small chance

    cdef vec term(self, Py_ssize_t row, vec* by_centre, vec* by_scale) noexcept nogil:
        cdef double yes = self.positives[row], n = self.tested[row], span = 1 - 2 * self.edge
        cdef vec p = self.edge + span * self.centres.value[row], q = 1.0 - p
        cdef vec size = splat(1.0) / self.variance[0], alpha = size / q, beta = size / p
        cdef vec by_alpha, by_beta, by_both
        cdef vec value = log_rising(alpha, yes, &by_alpha) + log_rising(beta, n - yes, &by_beta)
        value = value - log_rising(alpha + beta, n, &by_both)
        by_alpha, by_beta = alpha * (by_alpha - by_both), beta * (by_beta - by_both)
        by_centre[0], by_scale[0] = span * (by_alpha / q - by_beta / p), -2.0 * (by_alpha + by_beta)
        return value


cdef inline vec log_rising(vec x, double n, vec* slope) noexcept nogil:
    """log Γ(x + n) − log Γ(x)."""
    cdef bint small = any_lane(less(x, splat(<double>STIRLING_FROM)))
    cdef vec before, value = log_gamma(x + n, small, slope) - log_gamma(x, small, &before)
    slope[0] = slope[0] - before
    return value
