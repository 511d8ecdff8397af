"""What a heading such as `PG1 (MW)`, `T6–9` or `Fuel cost` stands for."""

import re
import unicodedata
from collections.abc import Mapping
from typing import NamedTuple

from hybridopf.errors import listing
from hybridopf.problem import BUILT_IN, Problem
from hybridopf.problem.controls import find_branches

_ALIASES = {
    "cost": "fuelcost totalfuelcost totalcost generationcost tfc fc",
    "loss": "losses ploss plosses pl tpl tnl powerloss powerlosses activeloss activepowerloss realpowerloss",
    "vdev": "vd tvd tvdpq voltagedeviation",
    "modal": "modalindex 1λ 1λi modalindex1λ",
    "emission": "emissions",
    "lindex": "lmax",
    "qloss": "qlosses reactiveloss reactivepowerloss",
}
_OBJECTIVES = {alias: name for name, aliases in _ALIASES.items() for alias in aliases.split()}
_KINDS = {
    "pg": "p ?gen|p ?g|p",
    "vg": "v ?gen|v ?g|v",
    "qg": "q ?gen|q ?g",
    "qc": "q ?cap|q ?sh|q ?c|b ?sh|b ?c",
    "tap": "ratio|tap|tr|t",
}
_CONTROL = re.compile(
    "(?:" + "|".join(f"(?P<{k}>{v})" for k, v in _KINDS.items()) + r") ?(?:bus )?(?P<at>\d{1,16}(?: \d{1,16}){0,3})",
    re.ASCII,
)
_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_POWER = {"pu": None, "mw": 1, "kw": 1e-3, "gw": 1e3}
_REACTIVE = {"pu": None, "mvar": 1, "kvar": 1e-3}
_RATIO = {"pu": 1, "ratio": 1, "%": 0.01}
# For each kind, the factor from a unit to ours. None stands for the MVA base.
_UNITS: dict[str, Mapping[str, float | None]] = {
    "pg": _POWER, "loss": _POWER, "qc": _REACTIVE, "qg": _REACTIVE, "qloss": _REACTIVE, "vg": _RATIO, "tap": _RATIO,
    "cost": dict.fromkeys(("$/h", "$/hr", "$", "usd/h"), 1) | {"k$/h": 1e3},
    "emission": dict.fromkeys(("t/h", "ton/h", "ton/hr", "tons/h"), 1) | {"kg/h": 1e-3},
    "vdev": {"pu": 1}, "modal": {"pu": 1}, "lindex": {"pu": 1},
}  # fmt: skip
_ANY_UNIT = {unit for units in _UNITS.values() for unit in units}


class Heading(NamedTuple):
    kind: str  # a kind of control, "qg", or an objective's name
    numbers: tuple[int, ...]
    unit: str


def unit_of(text: str) -> str | None:
    """The unit that a cell holds and nothing else."""
    unit = re.sub(r"[\s.()\[\]]", "", text.lower())
    return unit if unit in _ANY_UNIT else None


def recognise(text: str, problem: Problem) -> Heading | None:
    if text in problem.objective_names:
        return Heading(text, (), "")
    if len(text) > 80 or not re.search(r"[^\W\deE]", text):
        return None
    text, unit = unicodedata.normalize("NFKC", text).lower(), ""
    for inside in _BRACKETED.finditer(text):
        if not re.fullmatch(r"[\d\W_]*\d[\d\W_]*", inside[1]):
            text, unit = text.replace(inside[0], " "), re.sub(r"[\s.]", "", inside[1])
    if (parts := re.fullmatch(r"(.*?)[ ,_/]+(?:in )?(\S+?)\s*", text)) and unit_of(parts[2]) and parts[2] != "$":
        text, unit = parts[1], unit_of(parts[2]) or ""
    words = " ".join(re.findall(r"[^\W_]+", text))
    own = {name.lower().replace("_", ""): name for name in (*BUILT_IN, *problem.objective_names)}
    if name := (_OBJECTIVES | own).get(words.replace(" ", "")):
        return Heading(name, (), unit)
    if not (found := _CONTROL.fullmatch(words)):
        return None
    kind, numbers = next(kind for kind in _KINDS if found[kind]), tuple(map(int, found["at"].split()))
    numbered_ends = kind == "tap" and len(numbers) == 3 and _BRACKETED.search(text)  # T11 (6–9)
    return Heading(kind, numbers[1:] if numbered_ends else numbers, unit)


def factor(heading: Heading, unit: str, problem: Problem) -> float:
    units = _UNITS.get(heading.kind)
    if not unit or units is None:
        return 1.0
    if unit not in units:
        raise ValueError(f"the unit {unit!r} is not understood here; use {' or '.join(units)}")
    return units[unit] or problem.network.base_mva


def column_name(heading: Heading, problem: Problem, notes: list[str]) -> str:
    """The name that front.csv gives this heading. Raises ValueError if the model has no such control."""
    if not heading.numbers:
        return heading.kind
    kind, numbers = heading.kind, heading.numbers
    name = "_".join(map(str, (kind, *numbers)))
    if kind in ("pg", "qg"):
        valid = [f"{kind}_{label}" for label in problem.network.unit_labels]
        name = name.removesuffix("_1") if len(numbers) == 2 else name
    else:
        valid = [control for control in problem.controls.names if control.startswith(kind)]
        if kind == "tap" and name not in valid and (meant := _tap_meant(numbers, problem)) in valid:
            notes.append(f"{name} is read as {meant}, with its value as the ratio at bus {meant.split('_')[1]}.")
            name = meant
    if name not in valid:
        raise ValueError(
            f"the model has no {name}; "
            + (f"it has {listing(valid, 20)}" if valid else f"add a model file with {kind} controls")
        )
    return name


def _tap_meant(numbers: tuple[int, ...], problem: Problem) -> str:
    """A tap named from its other end, or by its row in the branch table."""
    network = problem.network
    if len(numbers) == 1:
        found = [k for k, row in enumerate(network.branches.row.tolist()) if row + 1 == numbers[0]]
    else:
        found = find_branches(network, *numbers[:3])
    return f"tap_{network.branch_labels[found[0]]}" if found else ""
