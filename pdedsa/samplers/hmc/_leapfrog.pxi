# Hamiltonian Monte Carlo, one chain to a lane, in the coordinates of a ChangeOfVariables.


cdef class Chains(Memory):
    """A graph's density pulled back through a ChangeOfVariables, and leapfrog steps on it.

    z holds the modes' coordinates, and then the scales.
    """

    cdef Graph graph
    cdef Buffer point, drift
    cdef Py_ssize_t size, modes, scales
    cdef Py_ssize_t* places  # in the point, of each free coordinate and then of each scale
    cdef Py_ssize_t* steered
    cdef double* offset
    cdef double* basis
    cdef double* basis_t
    cdef double* curvatures  # (modes, scales + 1), as are the slopes
    cdef double* slopes
    cdef double* floors
    cdef double* references
    cdef vec* weights
    cdef vec* weights_bar
    cdef vec* variances
    cdef vec* amplitudes
    cdef vec* widths
    cdef vec* free
    cdef vec* z
    cdef vec* z_bar
    cdef vec* momentum
    cdef vec* kept  # the accepted z, its gradient, and its point without feedback

    def __init__(self, Graph graph, transport, steered, Buffer drift):
        """The feedback takes `drift` from the coordinates `steered`."""
        cdef Py_ssize_t scales = len(transport.floors), modes = graph.point.size - scales
        self.graph, self.point, self.drift = graph, graph.point, drift
        self.size, self.modes, self.scales = graph.point.size, modes, scales
        self.places = self.indices(transport.places, self.size, self.size)
        self.steered = self.indices(steered, drift.size, self.size)
        self.offset = self.doubles(transport.offset, modes)
        self.basis = self.doubles(transport.basis, modes * modes)
        self.basis_t = self.doubles(transport.basis.T, modes * modes)
        self.curvatures = self.doubles(transport.curvatures.T, modes * (scales + 1))
        self.slopes = self.doubles(transport.slopes.T, modes * (scales + 1))
        self.floors = self.doubles(transport.floors, scales)
        self.references = self.doubles(transport.references, scales)
        self.weights, self.weights_bar = self.vectors(scales), self.vectors(scales)
        self.variances, self.free = self.vectors(scales), self.vectors(self.size)
        self.amplitudes, self.widths = self.vectors(modes), self.vectors(modes)
        self.z, self.z_bar = self.vectors(self.size), self.vectors(self.size)
        self.momentum, self.kept = self.vectors(self.size + 2), self.vectors(3 * self.size)

    cdef vec evaluate(self) noexcept nogil:
        """The log density of `z`. Fills `z_bar`."""
        cdef vec value = self.transport()
        value = value + self.graph.evaluate()
        self.transport_backward()
        return value

    cdef vec transport(self) noexcept nogil:
        """Fills the point from z, and returns the log Jacobian."""
        cdef Py_ssize_t i, h, at, n = self.modes, scales = self.scales
        cdef vec precision, slope, value = splat(0.0)
        for h in range(scales):
            self.variances[h] = vexp(2.0 * self.z[n + h])
            self.weights[h] = splat(self.references[h]) / (self.floors[h] + self.variances[h])
            self.point.value[self.places[n + h]] = self.z[n + h]
        for i in range(n):
            at = i * (scales + 1)
            precision, slope = splat(self.curvatures[at + scales]), splat(self.slopes[at + scales])
            for h in range(scales):
                precision = precision + self.weights[h] * self.curvatures[at + h]
                slope = slope + self.weights[h] * self.slopes[at + h]
            self.widths[i], self.amplitudes[i] = -0.5 * vlog(precision), slope
        for i in range(n):  # apart, so that the processor works on several modes at once
            value, self.widths[i] = value + self.widths[i], vexp(self.widths[i])
            self.amplitudes[i] = (self.amplitudes[i] * self.widths[i] + self.z[i]) * self.widths[i]
        multiply(self.basis, self.amplitudes, self.free, n, n)
        for i in range(n):
            self.point.value[self.places[i]] = self.free[i] + self.offset[i]
        return value

    cdef void transport_backward(self) noexcept nogil:
        cdef Py_ssize_t i, h, at, n = self.modes, scales = self.scales
        cdef vec bar, variance, precision_bar
        for i in range(n):
            self.free[i] = self.point.bar[self.places[i]]
        multiply(self.basis_t, self.free, self.z_bar, n, n)
        clear(self.weights_bar, scales)
        for i in range(n):
            at, bar, variance = i * (scales + 1), self.z_bar[i], self.widths[i] * self.widths[i]
            self.z_bar[i] = bar * self.widths[i]
            precision_bar = -0.5 - bar * (self.amplitudes[i] - 0.5 * self.z[i] * self.widths[i])
            for h in range(scales):
                self.weights_bar[h] = self.weights_bar[h] + variance * (
                    precision_bar * self.curvatures[at + h] + bar * self.slopes[at + h]
                )
        for h in range(scales):
            bar = self.weights_bar[h] * self.weights[h] * self.weights[h] * self.variances[h]
            self.z_bar[n + h] = self.point.bar[self.places[n + h]] - bar * (2 / self.references[h])

    cdef void keep(self, mask where) noexcept nogil:
        cdef Py_ssize_t i, n = self.size
        for i in range(n):
            self.free[i] = self.point.value[i]
        for i in range(self.drift.size):
            self.free[self.steered[i]] = self.free[self.steered[i]] - self.drift.value[i]
        for i in range(n):
            self.kept[i] = choose(where, self.z[i], self.kept[i])
            self.kept[n + i] = choose(where, self.z_bar[i], self.kept[n + i])
            self.kept[2 * n + i] = choose(where, self.free[i], self.kept[2 * n + i])

    cdef vec travel(self, const double* scale, vec length, Py_ssize_t steps) noexcept nogil:
        """Leapfrog steps from the kept state. Returns the log density at their end.

        With kicks of 2 tan(h / 2) and drifts of sin h, a step turns a standard normal by the angle
        h and keeps its energy. So only the posterior's departure from that normal costs moves.
        """
        cdef Py_ssize_t i, step, n = self.size
        cdef vec value = splat(0.0), kick, drift = length / (1.0 + 0.25 * length * length)
        for i in range(n):
            self.z[i] = self.kept[i]
            self.momentum[i] = self.momentum[i] + length * (0.5 * scale[i]) * self.kept[n + i]
        for step in range(steps):
            for i in range(n):
                self.z[i] = self.z[i] + drift * scale[i] * self.momentum[i]
            value = self.evaluate()
            kick = length * (0.5 if step == steps - 1 else 1.0)
            for i in range(n):
                self.momentum[i] = self.momentum[i] + kick * scale[i] * self.z_bar[i]
        return value

    def values(self, const double[:, ::1] z):
        """For each z: its log density, that density's gradient, and its point."""
        self.graph.check(self.point, z)
        cdef Py_ssize_t first
        cdef double[:, ::1] values = np.empty((z.shape[0], 1))
        cdef double[:, ::1] kept = np.empty((z.shape[0], 3 * self.size))
        cdef vec value
        cdef unsigned before = flush_subnormals()
        for first in range(0, z.shape[0], <Py_ssize_t>LANES):
            gather(z, first, self.z)
            value = self.evaluate()
            self.keep(less(splat(0.0), splat(1.0)))
            scatter(&value, values, first)
            scatter(self.kept, kept, first)
        restore_subnormals(before)
        return np.asarray(values)[:, 0], *np.hsplit(np.asarray(kept), 3)[1:]

    def run(self, const double[:, ::1] start, scales, const double[:, :, ::1] noise, steps,
            Py_ssize_t thinning):
        """One transition for each entry of `steps`, the number of its leapfrog steps.

        `noise` is (transitions, chains, size + 2): the momentum, the length of a step, and the
        log of a uniform number. Returns z, its gradient and its point after every `thinning`
        transitions, and (transitions, chains), the log of each acceptance ratio.
        """
        self.graph.check(self.point, start)
        cdef const Py_ssize_t[::1] counts = np.array(steps, np.intp)
        cdef const double[::1] scale = np.array(scales, float)
        cdef Py_ssize_t first, k, n = self.size, chains = start.shape[0]
        shape = (noise.shape[0], noise.shape[1], noise.shape[2], scale.shape[0])
        if shape != (counts.shape[0], chains, n + 2, n) or np.min(steps, initial=thinning) < 1:
            raise ValueError("the noise, the scales and the steps must suit the chains")
        cdef double[:, :, ::1] states = np.empty((noise.shape[0] // thinning, chains, 3 * n))
        cdef double[:, :, ::1] ratios = np.empty((noise.shape[0], chains, 1))
        cdef vec value, proposed, ratio
        cdef mask accepted
        cdef unsigned before = flush_subnormals()
        for first in range(0, chains, <Py_ssize_t>LANES):
            gather(start, first, self.z)
            value = self.evaluate()
            self.keep(less(splat(0.0), splat(1.0)))
            for k in range(counts.shape[0]):
                gather(noise[k], first, self.momentum)
                ratio = 0.5 * dot(self.momentum, self.momentum, n) - value
                proposed = self.travel(&scale[0], self.momentum[n], counts[k])
                ratio = ratio + proposed - 0.5 * dot(self.momentum, self.momentum, n)
                accepted = less(self.momentum[n + 1], ratio)  # never, if the ratio is NaN
                value = choose(accepted, proposed, value)
                self.keep(accepted)
                if (k + 1) % thinning == 0:
                    scatter(self.kept, states[k // thinning], first)
                scatter(&ratio, ratios[k], first)
        restore_subnormals(before)
        return np.asarray(states), np.asarray(ratios)[:, :, 0]
