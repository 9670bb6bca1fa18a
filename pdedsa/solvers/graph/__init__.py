"""The solver of any graph of states: a `Compartments`, or a `Model` with extensions.

Time is cut into cells, and every flow is a polynomial on each, known at the cell's Gauss nodes
(discontinuous Galerkin). Whatever the model states is projected on those polynomials, by sums that
know where it jumps or bends. So p nodes give order 2p at the cells' ends and p + 1 between them, a
step between two cells is exact, and a duration's roughness costs little.
"""
