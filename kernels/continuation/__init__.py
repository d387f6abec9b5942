"""Continuation: equilibria and cycles followed as parameters vary, with their bifurcations.

`system` has the kernel evaluate a model's field and shoot its orbits. `problems` states an
equilibrium or a cycle as a root, which `newton` finds and `arclength` follows. `crossings` locates
where its stability changes, and `bifurcations` names each such point. `branches` puts these
together along one parameter, and `curves` follows a bifurcation in two. `fates` and `returns` lead
from a cell's verdict to points on its attractor.
"""
