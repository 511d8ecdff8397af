"""Cases from .m files, .mat files and PYPOWER dictionaries."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.files import read_text
from hybridopf.network.case import Case, case_from_fields
from hybridopf.network.matfile import read_variables
from hybridopf.network.mfile import read_fields

CASE_SUFFIXES = (".m", ".mat")


def read_case(source: Path | Mapping[str, Any]) -> Case:
    if isinstance(source, Mapping):
        return case_from_fields(source, "the case dictionary")
    if source.suffix.lower() == ".mat":
        return case_from_fields(_mat_fields(source), str(source))
    if source.suffix.lower() != ".m":
        raise InputError(f"{source}: a case is a MATPOWER .m or .mat file")
    fields, lines = read_fields(read_text(source), str(source))
    return case_from_fields(fields, str(source), lines)


def _mat_fields(path: Path) -> dict[str, Any]:
    variables = read_variables(path)
    structs = [name for name, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if len(structs) > 1:
        raise InputError(f"{path}: holds several cases ({', '.join(structs)}); save one")
    fields = variables[structs[0]] if structs else variables
    if "bus_name" in fields:
        fields["bus_name"] = np.atleast_1d(fields["bus_name"]).tolist()
    return fields
