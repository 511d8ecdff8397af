"""Finding an IPOPT executable. Loads no Pyomo, so that a wrong --solver is reported at once."""

import os
import shutil
import sys
from pathlib import Path

from hybridopf.errors import InputError

EMBEDDED = "embedded"


def find_executable(solver: str) -> str:
    """`solver` is a path, or a name to look for on the PATH and where conda and IDAES install it."""
    idaes = [
        os.environ.get("IDAES_DATA"),
        Path.home() / ".idaes",
        Path(os.environ.get("LOCALAPPDATA", "/"), "idaes"),
    ]
    prefixes = [Path(root) for root in (os.environ.get("CONDA_PREFIX"), sys.prefix) if root]
    folders = [os.environ.get("PATH", "")]
    folders += [str(Path(root, "bin")) for root in (*prefixes, *(p / "Library" for p in prefixes), *idaes) if root]
    found = shutil.which(Path(solver).expanduser(), path=os.pathsep.join(folders))
    if found is None and Path(solver).is_file():
        found = shutil.which(Path(solver).absolute())
    if found is None:
        raise InputError(
            f"no IPOPT executable {solver!r} was found. Install one with `conda install -c conda-forge ipopt`, or "
            "with `pip install idaes-pse && idaes get-extensions`; or leave --solver out to use the embedded IPOPT"
        )
    return str(Path(found).absolute())
