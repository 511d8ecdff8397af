"""The modal analysis of one point."""

from collections.abc import Sequence
from typing import Any

from hybridopf.analysis.modes import weakest_modes
from hybridopf.errors import InfeasibleError, InputError
from hybridopf.numerics.arrays import Floats
from hybridopf.output.result import Result
from hybridopf.problem import Problem, as_settings, evaluate


def modal_analysis(
    source: Problem | Result,
    point: Floats | Sequence[float] | int | str | None = None,
    *,
    modes: int = 5,
    buses: int = 5,
) -> list[dict[str, Any]]:
    """Find the smallest eigenvalues, each with its weakest buses by participation factor.

    Of a problem, `point` is a setting (default: the case's own); of a result, a row or "compromise".

    >>> list(hybridopf.modal_analysis(hybridopf.load("ieee30"), modes=1, buses=2)[0]["participation"])
    [30, 29]
    """
    if min(modes, buses) < 1:
        raise InputError("ask for at least one mode and one bus")
    if isinstance(source, Result):
        found = source.evaluate("compromise" if point is None else point)  # type: ignore[arg-type]
    else:
        found = evaluate(source, as_settings(source, source.case_controls if point is None else point)[:1], polish=True)
    if not found.converged[0]:
        raise InfeasibleError("The power flow of this point does not converge, so it has no modes.")
    return weakest_modes(found.state, modes, buses)
