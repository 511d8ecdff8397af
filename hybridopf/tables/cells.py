"""A file as a grid of text cells that know where they stand."""

import csv
import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

from hybridopf.errors import InputError
from hybridopf.files import MAX_FILE_BYTES, read_bytes, read_text

MAX_CELLS = 20_000_000


class Cell(NamedTuple):
    text: str
    place: str  # such as "line 3"
    typed: bool = False  # stored as a number, so its text has a decimal point and all its digits


Grid = list[list[Cell]]


def readings(path: Path) -> list[Grid]:
    """Each sheet of a workbook, or a text file split at each likely separator."""
    if path.suffix.lower() in (".xls", ".ods", ".numbers"):
        raise InputError(f"{path}: this format is not supported; save it as .xlsx or .csv")
    if path.suffix.lower() in (".xlsx", ".xlsm"):
        return _sheets(path)
    text = read_text(path)
    grids = [_split(text, separator) for separator in ",;\t|" if separator in text]
    spaced = (re.sub(r"(?<=\S)\s+(?=[(\[])|(?<=^[#%])\s+", "", line).split() for line in text.split("\n"))
    return (
        [*grids, [[Cell(word, f"line {n}") for word in words] for n, words in enumerate(spaced, 1)]]
        if len(grids) < 2
        else grids
    )


def _split(text: str, separator: str) -> Grid:
    rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=separator != "\t")
    try:
        return [[Cell(word.strip(), place) for word in row] for row in rows for place in [f"line {rows.line_num}"]]
    except csv.Error:  # an unclosed quote; another separator may make sense of it
        return []


def frame_grid(frame: Any) -> Grid:
    rows = [
        [_typed(value, f"row {number}") for value in row] for number, row in enumerate(frame.itertuples(index=False))
    ]
    return [[Cell(str(name), "the header") for name in frame.columns], *rows]


def _typed(value: Any, place: str) -> Cell:
    if value is None or value != value:
        return Cell("", place)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Cell(repr(float(value)).removesuffix(".0"), place, typed=True)
    return Cell(str(value).strip(), place)


def _sheets(path: Path) -> list[Grid]:
    from openpyxl import load_workbook

    data = read_bytes(path)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings(action="ignore"):
            if sum(entry.file_size for entry in archive.infolist()) > MAX_FILE_BYTES:
                raise InputError(f"{path}: unpacks to more than the limit of {MAX_FILE_BYTES // 2**20} MiB")
            values, formulas = (
                load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
            )
            return [_sheet(path, *pair) for pair in zip(values.worksheets, formulas.worksheets, strict=True)]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds on a damaged file
        raise InputError(f"{path}: not a readable .xlsx workbook ({error})") from None


def _sheet(path: Path, values: Any, formulas: Any) -> Grid:
    """A formula that was never calculated shows as its text, so that it is refused and not taken as empty."""
    grid, cells = [], 0
    for sheet in (values, formulas):
        sheet.reset_dimensions()
    for number, (row, written) in enumerate(zip(values.values, formulas.values, strict=True), 1):
        if (cells := cells + len(row) + 1) > MAX_CELLS:
            raise InputError(f"{path}: more than the limit of {MAX_CELLS:,} cells")
        place = f"sheet {values.title!r}, row {number}"
        grid.append([_typed(text if value is None else value, place) for value, text in zip(row, written, strict=True)])
    width = max(map(len, grid), default=0)
    return [row + [Cell("", row[0].place)] * (width - len(row)) for row in grid if row]
