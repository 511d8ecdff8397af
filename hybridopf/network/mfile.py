"""The case in a MATPOWER .m or .mat file, with whatever it takes from the files beside it."""

import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.network import columns as col
from hybridopf.network.case import AS_WRITTEN, NOTES
from hybridopf.network.matfile import read_variables
from hybridopf.network.matlab import values
from hybridopf.network.matlab.expressions import Budget
from hybridopf.network.matlab.script import Script
from hybridopf.network.matlab.values import MatlabError
from hybridopf.storage.files import read_text

MAX_CHAIN = 10  # files that load one another

_STORED_CASE = "stored_case"  # the function in a result folder's case.m
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_TABLES = ("bus", "gen", "branch", "areas", "gencost", "dcline", "dclinecost")
_COST_OF_A_FILE = 20_000  # in the budget's numbers, beside its text
_SAADAT = (
    "holds busdata and linedata, the format of Saadat's power-flow programs, which has no voltage limits and whose "
    "columns differ from author to author. Write it as a MATPOWER case. In Saadat's own layout, bus codes 1, 2 and 0 "
    "become types 3, 2 and 1; busdata's columns 5 and 6 are Pd and Qd, 7 to 10 give a generator's Pg, Qg, Qmin and "
    "Qmax, and 11 is Bs; linedata's column 5 is half of b, and 6 is the ratio"
)


def read_m_file(path: Path) -> tuple[dict[str, Any], dict[str, list[int]]]:
    return read_fields(read_text(path), str(path), path)


def read_fields(text: str, source: str, path: Path | None = None) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """The case's fields by name, and the line on which each row of each table stands.

    With the `path` of the text, it may load the files beside it.
    """
    neighbours = _Neighbours(path)
    script = Script(text, source, neighbours)
    try:
        script.run()
        fields, lines = _case_of(script)
    except RecursionError:
        raise InputError(f"{source}: it and the files that it loads are nested too deeply") from None
    except InputError:
        _refuse_saadat(text, source)
        raise
    if "bus" not in fields:
        _refuse_saadat(text, source)
    fields = {name: value.ravel("F").tolist() if values.is_cell(value) else value for name, value in fields.items()}
    if neighbours.notes:
        fields[NOTES] = [*fields.get(NOTES, []), *neighbours.notes]
    if script.function_name == _STORED_CASE:
        fields[AS_WRITTEN] = True
    return fields, lines


def read_mat_file(path: Path) -> tuple[dict[str, Any], dict[str, list[int]]]:
    """The fields of the one case in a MAT-file: a struct, or loose variables."""
    variables = read_variables(path)
    structs = _case_structs(variables)
    if len(structs) > 1:
        raise InputError(f"{path}: holds several cases ({', '.join(structs)}); save one")
    if not structs and "bus" not in variables and {"busdata", "linedata"} <= set(map(str.lower, variables)):
        raise InputError(f"{path}: {_SAADAT}")
    return (variables[structs[0]] if structs else variables), {}


def _refuse_saadat(text: str, source: str) -> None:
    def assigns(name: str) -> bool:
        return bool(re.search(rf"^[^%\n]*\b{name}\s*=\s*\[", text, re.I | re.M))

    if (assigns("bus_?data") or assigns("busdt")) and not assigns("gen") and not re.search(r"\.bus\s*=", text):
        raise InputError(f"{source}: {_SAADAT}") from None


def _case_structs(variables: dict[str, Any]) -> list[str]:
    return [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]


def _case_of(script: Script) -> tuple[dict[str, Any], dict[str, list[int]]]:
    variables, outputs = script.variables, script.outputs
    structs = _case_structs(variables)
    if len(outputs) == 1 and outputs[0] not in structs:
        raise script.error(f"the function returns {outputs[0]!r}, which has no 'bus' table", 1)
    if outputs and outputs[0] in structs:
        structs = outputs[:1]
    elif len(outputs) >= 4:  # version 1 returns the tables themselves, in a fixed order
        names = {name: name for name in variables}
        names |= {key: name for key, name in zip(_VERSION_1_OUTPUTS, outputs, strict=False) if key not in outputs}
        fields = {key: variables[name] for key, name in names.items() if name in variables}
        return fields | {"version": "1"}, {key: script.table_lines.get((name,), []) for key, name in names.items()}
    if len(structs) > 1:
        raise script.error(f"the file defines several cases ({', '.join(structs)}); keep one")
    lines = {path[-1]: rows for path, rows in script.table_lines.items() if list(path[:-1]) == structs}
    return (variables[structs[0]] if structs else variables), lines


class _Neighbours:
    """The files that a case may read: those in its own folder and below."""

    def __init__(self, path: Path | None) -> None:
        self.budget = Budget()
        self.notes: list[str] = []
        self._folder = path.parent if path else None
        self._chain = [path.resolve()] if path else []

    def function(self, name: str) -> Callable[..., Any] | None:
        own: dict[str, Callable[..., Any]] = {
            "loadcase": self._loadcase,
            "load": self._load,
            "toggle_dcline": self._toggle_dcline,
        }
        if name in own:
            return own[name]
        path = self._find(name, [".m"])
        return partial(self._outputs, path) if path else None

    def script(self, name: str) -> Callable[[dict[str, Any]], dict[str, Any]] | None:
        def variables_after(path: Path, variables: dict[str, Any]) -> dict[str, Any]:
            script = self._run(path, variables)
            return variables if script.outputs else script.variables

        path = self._find(name, [".m"])
        return partial(variables_after, path) if path else None

    def loaded(self, *words: str) -> dict[str, Any]:
        if not words or any(word.startswith("-") for word in words):
            raise MatlabError("'load' takes a file's name and the names of variables here")
        found = self._load(*words)
        return found if isinstance(found, dict) else {PurePosixPath(words[0]).stem: found}

    def _load(self, name: str, *wanted: str) -> Any:
        """A MAT-file's variables, or a text file's table of numbers."""
        path = self._needed(name, [""] if PurePosixPath(name).suffix else [".mat"])
        self.budget.spend(_COST_OF_A_FILE + path.stat().st_size)
        if path.suffix.lower() == ".mat":
            variables = _from_mat_file(read_variables(path))
            return {key: value for key, value in variables.items() if key in wanted or not wanted}
        rows = [re.sub(r"[%#].*", "", line).replace(",", " ").split() for line in read_text(path).split("\n")]
        try:
            return np.array([row for row in rows if row], float, ndmin=2)
        except ValueError:
            raise MatlabError(f"{path.name} is not a table of numbers in rows of equal length") from None

    def _loadcase(self, case: Any) -> dict[str, Any]:
        if isinstance(case, dict):
            return _as_version_2(case)
        path = self._needed(case, [""] if case.endswith((".m", ".mat")) else [".mat", ".m"])
        if path.suffix == ".m":
            return _as_version_2(_case_of(self._run(path, {}))[0])
        self.budget.spend(_COST_OF_A_FILE + path.stat().st_size)
        return _as_version_2(_from_mat_file(read_mat_file(path)[0]))

    def _toggle_dcline(self, case: dict[str, Any], state: str) -> dict[str, Any]:
        if {"on": True, "off": False}[state]:
            self.notes.append("The case calls toggle_dcline, but the model file says whether DC lines are dispatched.")
        return case

    def _outputs(self, path: Path) -> tuple[Any, ...]:
        script = self._run(path, {})
        for name in script.outputs:
            if name not in script.variables:
                raise script.error(f"the function returns {name!r}, which it never sets", 1)
        return tuple(script.variables[name] for name in script.outputs)

    def _run(self, path: Path, variables: dict[str, Any]) -> Script:
        if path.resolve() in self._chain:
            raise MatlabError(f"{path.name} loads itself: {' → '.join(link.name for link in [*self._chain, path])}")
        if len(self._chain) >= MAX_CHAIN:
            raise MatlabError(f"more than {MAX_CHAIN} files load one another")
        text = read_text(path)
        self.budget.spend(_COST_OF_A_FILE + len(text))
        script = Script(text, str(path), self)
        script.variables = {} if script.outputs else variables
        self._chain.append(path.resolve())
        script.run()
        self._chain.pop()
        return script

    def _find(self, name: str, suffixes: list[str]) -> Path | None:
        relative = name.replace("\\", "/")
        if relative.startswith("/") or ":" in relative or ".." in relative.split("/"):
            raise MatlabError(f"{name!r} lies outside the case's folder; put it beside this file")
        paths = [self._folder / f"{relative}{suffix}" for suffix in suffixes] if self._folder else []
        return next(filter(os.path.isfile, paths), None)  # Path.is_file raises on an overlong name

    def _needed(self, name: str, suffixes: list[str]) -> Path:
        path = self._find(name, suffixes)
        if path is None:
            names = " or ".join(f"{name}{suffix}" for suffix in reversed(suffixes))
            raise MatlabError(f"it loads {names}, which is not beside this file; copy it there")
        return path


def _from_mat_file(value: Any, name: str = "") -> Any:
    """A variable as a script holds it. A vector other than a table stays one, as its direction is not known."""
    if isinstance(value, dict):
        return {key: _from_mat_file(field, key) for key, field in value.items()}
    if isinstance(value, list):
        return values.concatenate([values.cell(_from_mat_file(item)) for item in value], axis=0)
    if isinstance(value, np.ndarray | np.generic | int | float) and np.isrealobj(value):
        table = np.asarray(value, float)
        return np.atleast_2d(table) if name in _TABLES or table.size == 1 else table
    return value


def _as_version_2(case: dict[str, Any]) -> dict[str, Any]:
    """What `loadcase` returns: a version 1 case gains the columns that version 2 added."""
    if not {"baseMVA", "bus", "gen", "branch"} <= set(case):
        raise MatlabError("what it loads is not a MATPOWER case")
    gen, branch = values.numbers(case["gen"]), values.numbers(case["branch"])
    if "".join(map(str, np.ravel(case.get("version", "1" if gen.shape[1] < 21 else "2")))) != "1":
        return case | {"version": "2"}
    gen = np.hstack([gen[:, : col.PC1], np.zeros((len(gen), 11))])
    branch = np.hstack([branch[:, : col.ANGMIN], np.tile([-360.0, 360.0], (len(branch), 1))])
    return case | {"version": "2", "gen": gen, "branch": branch}
