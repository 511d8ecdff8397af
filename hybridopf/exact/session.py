"""IPOPT opened on a problem, with its forms checked and its anchors found."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from hybridopf.errors import InputError, listing
from hybridopf.exact.agreement import check_forms
from hybridopf.exact.anchors import Payoff, find_anchors
from hybridopf.exact.engine import Exact
from hybridopf.problem import Problem


@contextmanager
def anchored(
    problem: Problem, solver: str, threads: int | None, on_solve: Callable[[], None] | None = None
) -> Iterator[tuple[Exact, Payoff]]:
    if numeric := [quantity.name for quantity in problem.quantities if not quantity.symbolic]:
        raise InputError(f"IPOPT needs a Pyomo form of {listing(numeric)}")
    with Exact(problem, solver, threads, on_solve=on_solve) as exact:
        check_forms(problem, exact.backend)
        yield exact, find_anchors(exact)
