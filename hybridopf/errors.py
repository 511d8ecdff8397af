"""The errors a user is meant to read, and the wording they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, name or setting is wrong. The message gives the place and the cause."""


class InfeasibleError(RuntimeError):
    """The work ran and found no feasible point. The message says which limits are in the way."""


class SolverError(RuntimeError):
    """IPOPT could not be run at all."""


def listing(items: Iterable[object], most: int = 12) -> str:
    """Join items with commas, cutting a long list short."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def unknown(kind: str, name: object, choices: Iterable[str]) -> str:
    """Say that `name` is no `kind`, with the nearest spelling and the valid choices."""
    valid = list(choices)
    near = get_close_matches(str(name).lower(), valid, n=1)
    hint = f" (did you mean {near[0]!r}?)" if near else ""
    return f"unknown {kind} {str(name)!r}{hint}; choose from: {listing(valid, 30)}"
