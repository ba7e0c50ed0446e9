import pytest

from darkexp_hpc.solver import continuation, warm
from darkexp_hpc.solver.equations import Equations


@pytest.fixture
def forget():
    """Drops every arc and warm start, now and whenever it is called. Skeletons stay."""

    def forget():
        for kept in (continuation._lasting, continuation._latest, warm.warm_start):
            kept.cache_clear()

    forget()
    return forget


@pytest.fixture
def evaluated(monkeypatch):
    """The number of states in each pass through the equations."""
    counts, chain = [], Equations.chain
    monkeypatch.setattr(Equations, "chain", lambda e, s: counts.append(len(s)) or chain(e, s))
    return counts
