"""The variables of a MAT-file, whichever version of MATLAB or Octave saved it."""

import codecs
import gzip
import io
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from hybridopf.errors import InputError
from hybridopf.network.octave_text import read_octave_text
from hybridopf.storage import files

_OCTAVE_TEXT = re.compile(rb"(?:[#%][^\n]*\n|\s)*?[#%] name: ")


def read_variables(path: Path) -> dict[str, Any]:
    """Read a MAT-file's variables by name.

    A struct is a dict and text is a str. Cells and arrays of structs are lists. Numbers are arrays
    without their axes of length one, so a row and a column both come as a vector.
    """
    data = files.read_bytes(path)
    try:
        with warnings.catch_warnings(action="ignore"):
            variables = _decoded(data, path)
        return {name: _plain(value) for name, value in variables.items() if name[:1].isalpha()}
    except InputError:
        raise
    except Exception as error:  # the libraries raise many kinds on a damaged file
        raise InputError(f"{path}: not a readable MAT-file ({error}); save it with -v7") from None


def _decoded(data: bytes, path: Path) -> dict[str, Any]:
    if data.startswith(b"\x1f\x8b"):
        data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(files.MAX_FILE_BYTES + 1)
        if len(data) > files.MAX_FILE_BYTES:
            raise InputError(f"{path}: unpacks to more than the limit of {files.MAX_FILE_BYTES // 2**20} MiB")
    if data.startswith((b"Octave-1-", b"\x89HDF")):
        raise InputError(f"{path}: is in Octave's -binary or -hdf5 format; save it with -v7 or -text")
    if _OCTAVE_TEXT.match(text := data.removeprefix(codecs.BOM_UTF8), 0, 4000):
        return read_octave_text(text, str(path))

    from scipy.io import loadmat

    try:
        return loadmat(io.BytesIO(data), simplify_cells=True)
    except NotImplementedError:  # scipy's word for version 7.3
        from pymatreader import read_mat

        return read_mat(path)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(field) for name, field in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "OU":
        value = value.tolist() if value.size or value.dtype.kind == "O" else ""
    if isinstance(value, list):
        return [_plain(cell) for cell in value]
    return value
