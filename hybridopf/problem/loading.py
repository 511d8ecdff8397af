"""From a bundled name, a model file, a case file or a case dictionary to a Problem."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from hybridopf.errors import InputError, listing, unknown
from hybridopf.network import CASE_SUFFIXES, Case, Network, build_network, read_case
from hybridopf.problem.controls import KINDS
from hybridopf.problem.controls.kind import Sources
from hybridopf.problem.controls.vector import Controls, hold_fixed, join_controls
from hybridopf.problem.generators import Generators, build_generators
from hybridopf.problem.modelfile import ModelFile, Preferences, WholeModelFile
from hybridopf.problem.objectives import BUILT_IN, Constraint, Objective
from hybridopf.problem.problem import Problem
from hybridopf.storage.schema import Document, read_toml

Source = str | os.PathLike[str] | Mapping[str, Any]


def bundled(folder: str) -> Path:
    """`models` or `cases`: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "data" / folder if (package / "data").is_dir() else package.parent / folder


def bundled_models() -> list[str]:
    return sorted(path.stem for path in bundled("models").glob("*.toml"))


def load(
    model: Source,
    objectives: Sequence[str | Objective] | str | None = None,
    *,
    constraints: Sequence[Constraint] = (),
    bounds: Mapping[str, float] | None = None,
    weights: Mapping[str, float] | None = None,
    continuous: bool = False,
) -> Problem:
    """Read a bundled model, a model file, a case file or a PYPOWER dictionary.

    `bounds` and `weights` add to the model's preferences. `continuous` drops the steps of its
    devices.

    >>> load("ieee30", ["cost", "vdev"]).control_names[:2]
    ['pg_2', 'pg_5']
    """
    name, document, statement, case = _read(model)
    network = _with_voltage_limits(build_network(case, statement.dc_lines == "dispatched"), statement)
    if statement.dc_lines == "dispatched" and not len(case.dcline):
        raise document.error(["dc_lines"], "the case has no dcline table")
    generators = build_generators(network, statement, document)
    if ruled := network.buses.number[list(generators.sharing.not_convex)].tolist():
        note = "Reactive costs are not convex, so units share Q by their ranges and not at least cost, at buses"
        network = replace(network, notes=(*network.notes, f"{note}: {listing(ruled)}."))
    if objectives is None:
        default = ["cost", "loss"] if generators.active_cost else ["loss", "vdev"]
        chosen = _objectives(default if statement.objectives is None else statement.objectives, document)
    else:
        chosen = _objectives(objectives, Document(""))
    preferences = _preferences(statement.preferences, bounds or {}, weights or {}, chosen, document)
    statement = statement.model_copy(update={"objectives": [o.name for o in chosen], "preferences": preferences})
    if continuous:
        statement = statement.with_continuous_steps()

    controls = _controls(network, generators, statement, document)
    _check_names([*(objective.name for objective in chosen), *(c.name for c in constraints)], constraints, controls)
    free = Problem(name, statement, network, generators, controls, chosen, tuple(constraints))
    problem = replace(free, controls=hold_fixed(controls, statement.fixed, lambda: free.case_controls, document))
    for quantity in problem.quantities:
        if quantity.lacks and (missing := quantity.lacks(problem)):
            usable = [key for key, other in BUILT_IN.items() if not (other.lacks and other.lacks(problem))]
            raise InputError(f"{document.name}: {quantity.name!r} needs {missing}; choose from: {listing(usable)}")
    return problem


def _read(model: Source) -> tuple[str, Document, ModelFile, Case]:
    if isinstance(model, Mapping):
        case = read_case(model)
        return "case", Document(case.source), WholeModelFile(case="case.m"), case
    path = Path(model)
    if str(model) in bundled_models():
        path = bundled("models") / f"{model}.toml"
    elif path.suffix.lower() not in (".toml", *CASE_SUFFIXES) and not os.path.isfile(path):  # noqa: PTH113
        raise InputError(f"{unknown('model', model, bundled_models())}; or give a .toml, .m or .mat file")
    if path.suffix.lower() != ".toml":
        return path.stem, Document(str(path)), WholeModelFile(case=path.name), read_case(path)
    document, data = read_toml(path)
    statement = document.parse(WholeModelFile, data)
    for folder in (path.parent, bundled("cases")):
        if os.path.isfile(folder / statement.case):  # noqa: PTH113 - Path.is_file raises on an overlong name
            return path.stem, document, statement, read_case(folder / statement.case)
    names = listing(sorted(case.name for case in bundled("cases").glob("*.m")))
    raise document.error(["case"], f"{statement.case!r} is neither beside this file nor a bundled case ({names})")


def _controls(network: Network, generators: Generators, model: ModelFile, document: Document) -> Controls:
    chosen = {}
    for kind in KINDS.values():
        sections = getattr(model, kind.section) if kind.section else []
        chosen[kind] = kind.choose(Sources(network, generators.allowed, sections, document))
    return join_controls(network, chosen)


def _with_voltage_limits(network: Network, model: ModelFile) -> Network:
    buses = network.buses
    limits = np.column_stack([buses.vmin, buses.vmax])
    for where, given in ((buses.is_load, model.voltage.load), (~buses.is_load, model.voltage.generator)):
        if given:
            limits[where] = given
    return replace(network, buses=replace(buses, vmin=limits[:, 0].copy(), vmax=limits[:, 1].copy()))


def _objectives(wanted: Sequence[str | Objective] | str, document: Document) -> tuple[Objective, ...]:
    chosen = []
    for item in wanted.split(",") if isinstance(wanted, str) else wanted:
        if isinstance(item, Objective):
            if BUILT_IN.get(item.name, item) is not item:
                raise InputError(f"{item.name!r} is a built-in objective; give yours another name")
            chosen.append(item)
        elif (key := str(item).strip().lower()) in BUILT_IN:
            chosen.append(BUILT_IN[key])
        else:
            raise document.error(["objectives"], unknown("objective", item, BUILT_IN))
    if not chosen:
        raise document.error(["objectives"], f"name at least one of: {listing(BUILT_IN)}")
    return tuple(chosen)


def _check_names(names: list[str], constraints: Sequence[Constraint], controls: Controls) -> None:
    prefixes = "|".join({"qg", *(kind.prefix for kind in controls.kinds)})
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"{name!r} is named twice among the objectives and constraints")
        if not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII) or re.match(rf"({prefixes})_?\d", name):
            raise InputError(f"{name!r} cannot name a column: use letters, digits and _, and no control's name")
    for constraint in constraints:
        if constraint.name in BUILT_IN:
            raise InputError(
                f"{constraint.name!r} is a built-in objective; bound it with bounds=, or choose another name"
            )


def _preferences(
    stated: Preferences,
    bounds: Mapping[str, float],
    weights: Mapping[str, float],
    objectives: Sequence[Objective],
    document: Document,
) -> Preferences:
    added = Document("").parse(Preferences, {"bounds": dict(bounds), "weights": dict(weights)})
    names = [objective.name for objective in objectives]
    known = list(dict.fromkeys([*names, *BUILT_IN]))
    for origin, preferences, weighable in ((document, stated, known), (Document(""), added, names)):
        for key, valid in (("bounds", known), ("weights", weighable)):
            for name in getattr(preferences, key):
                if name not in valid:
                    raise origin.error(["preferences", key, name], unknown("objective", name, valid))
    merged = Preferences(bounds=stated.bounds | added.bounds, weights=stated.weights | added.weights)
    if not any(merged.weights.get(name, 1) for name in names):
        raise document.error(["preferences", "weights"], "at least one weight must be above 0")
    return merged
