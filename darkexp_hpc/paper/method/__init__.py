"""The paper's own method. It shares no discretisation with `solver`, so each checks the other."""

from darkexp_hpc.paper.method.iteration import run_map
from darkexp_hpc.paper.method.problem import flat_start
from darkexp_hpc.paper.method.strategy import solve_by_paper

__all__ = ["flat_start", "run_map", "solve_by_paper"]
