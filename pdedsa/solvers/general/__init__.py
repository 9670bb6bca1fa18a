"""The renewal equation with every part: groups, a latent period, vaccine modes, waning and steps.

Time is cut into cells, and every flow is a polynomial on each, known at the cell's Gauss nodes
(discontinuous Galerkin). Whatever the model states is projected on those polynomials, by sums that
know where it jumps or bends. So p nodes give order 2p at the cells' ends, a step in transmission
between two cells is exact, and a kernel's roughness costs little.
"""
