"""Devices whose places the search chooses. Each candidate place has its own control, which is 0 without a device."""

from dataclasses import dataclass

import numpy as np

from hybridopf.numerics.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Placement:
    """At most `count` of these controls differ from 0. Their order means nothing."""

    columns: Ints
    count: int

    def occupied(self, x: Floats) -> Ints:
        """Return the columns of the `count` largest sizes, for one setting or for each row."""
        return self.columns[self._by_size(x)[..., : self.count]]

    def keep_largest(self, rows: Floats) -> None:
        """Set all other sizes to 0, in place."""
        np.put_along_axis(rows, self.columns[self._by_size(rows)[:, self.count :]], 0.0, axis=1)

    def _by_size(self, x: Floats) -> Ints:
        return np.argsort(-np.abs(x[..., self.columns]), axis=-1, kind="stable")
