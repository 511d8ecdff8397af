"""The distributions of wind speed and irradiance, by their partial moments."""

from typing import Annotated

import numpy as np
from pydantic import Field

from hybridopf.numerics.arrays import Floats
from hybridopf.problem.controls.sections import Number
from hybridopf.storage.schema import Strict


class Weibull(Strict):
    """Prob(X ≤ x) = 1 − exp(−(x / scale)^shape)."""

    scale: Annotated[Number, Field(gt=0, le=1e6)]
    shape: Annotated[Number, Field(ge=0.3, le=50)]

    def moment_below(self, power: int, x: Floats) -> Floats:
        """Return E[X^power; X ≤ x]."""
        from scipy.special import gamma, gammainc

        order = 1 + power / self.shape
        with np.errstate(over="ignore"):
            return self.scale**power * gamma(order) * gammainc(order, (x / self.scale) ** self.shape)


class Lognormal(Strict):
    """ln X is normal, with mean `mu` and standard deviation `sigma`."""

    mu: Annotated[Number, Field(ge=-20, le=20)]
    sigma: Annotated[Number, Field(ge=0.01, le=3)]

    def moment_below(self, power: int, x: Floats) -> Floats:
        """Return E[X^power; X ≤ x]."""
        from scipy.special import ndtr

        whole = np.exp(power * self.mu + (power * self.sigma) ** 2 / 2)
        with np.errstate(divide="ignore"):
            return whole * ndtr((np.log(x) - self.mu) / self.sigma - power * self.sigma)

    def quantile(self, share: Floats) -> Floats:
        from scipy.special import ndtri

        return np.exp(self.mu + self.sigma * ndtri(share))


Resource = Weibull | Lognormal
