"""Choosing the reader of a case. Each reader gives the fields of a MATPOWER struct, and the lines of its rows."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hybridopf.errors import InputError
from hybridopf.network.case import Case, case_from_fields
from hybridopf.network.cdf import read_cdf
from hybridopf.network.mfile import read_m_file, read_mat_file
from hybridopf.network.pandapower import fields_of_net, is_net, read_pandapower
from hybridopf.network.psse import read_raw
from hybridopf.storage.files import read_bytes, read_text


@dataclass(frozen=True)
class _Format:
    suffix: str
    read: Callable[[Path], tuple[dict[str, Any], dict[str, list[int]]]]
    signature: str  # a pattern that tells it in a file with another suffix


_FORMATS = (
    _Format(".m", read_m_file, r"^[ \t]*\w+\.bus\s*=\s*\["),
    _Format(".mat", read_mat_file, r"\A# Created by Octave"),
    _Format(".raw", read_raw, r"\A(@!.*\n)?\s*0[ ,]+[\d.]+.*PSS|^ *0 */ *END OF BUS DATA"),
    _Format(".cdf", read_cdf, r"^ *BUS DATA FOLLOWS"),
    _Format(".json", read_pandapower, r'"_class":\s*"pandapowerNet"'),
)
CASE_SUFFIXES = tuple(known.suffix for known in _FORMATS)

_FROM_PANDAPOWER = "If it is a pandapower network, open it there and save it with pandapower.to_json"
_FROM_PSSE = "Save it from PSS/E as a .raw file of revision 33"
_FROM_POWERWORLD = "Save it from PowerWorld as a MATPOWER .m or PSS/E .raw file"
_FROM_POWERFACTORY = "Export it from PowerFactory as a PSS/E .raw file"
_THROUGH_PANDAPOWER = "If it is CGMES or UCTE data, read it with pandapower's converter and save it with to_json"
_CONVERSIONS = {
    **dict.fromkeys((".p", ".pkl", ".pickle", ".xlsx", ".sqlite"), _FROM_PANDAPOWER),
    **dict.fromkeys((".sav", ".rawx"), _FROM_PSSE),
    **dict.fromkeys((".pwb", ".aux", ".epc"), _FROM_POWERWORLD),
    **dict.fromkeys((".pfd", ".dgs"), _FROM_POWERFACTORY),
    **dict.fromkeys((".xml", ".zip", ".uct"), _THROUGH_PANDAPOWER),
    ".py": "If it is a PYPOWER case, call it and pass the dictionary to hybridopf.load, or to scipy.io.savemat",
}


def read_case(source: Path | Mapping[str, Any]) -> Case:
    """Read a case file, a PYPOWER dictionary or a pandapower network."""
    if not isinstance(source, Mapping):
        fields, lines = _format_of(source).read(source)
        return case_from_fields(fields, str(source), lines)
    if is_net(source):
        return case_from_fields(fields_of_net(source, "the pandapower network"), "the pandapower network")
    return case_from_fields(source, "the case dictionary")


def _format_of(path: Path) -> _Format:
    suffix = path.suffix.lower()
    if suffix in CASE_SUFFIXES:
        return _FORMATS[CASE_SUFFIXES.index(suffix)]
    if read_bytes(path).startswith(b"MATLAB "):
        return _FORMATS[CASE_SUFFIXES.index(".mat")]
    try:
        text = read_text(path)
    except InputError:  # it can be read, so it is no text
        text = ""
    for known in _FORMATS:
        if re.search(known.signature, text, re.M | re.I):
            return known
    advice = _CONVERSIONS.get(suffix, "Export it in one of these from the program that wrote it")
    raise InputError(
        f"{path}: not a case format that hybridopf reads: MATPOWER .m or .mat, PSS/E .raw, IEEE CDF or "
        f"pandapower .json. {advice}"
    )
