"""A generalised linear model, which statsmodels fits."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rdream._base import Array, UntestableError
from rdream._models.fit import Fit

TOLERANCE = 1e-10  # of the deviance; tight, so that the start leaves no trace
SEPARATED = 1e-6  # residuals all below this share of the responses' range mean an exact fit


@dataclass(frozen=True)
class Generalised:
    """The null model ``link(mean) = X @ b + offset``, taken from fitted statsmodels results."""

    family: Any
    start: Array | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return f"{type(self.family).__name__}, {type(self.family.link).__name__.lower()} link"

    def _working(
        self, y: Array, design: Array, weights: Array, offset: Array | None
    ) -> tuple[Fit, Array, Array]:
        """The maximum likelihood fit, with its working residuals and working weights.

        `design` has shape (n, k), and the other arrays (n,). With link g, mean m and variance
        function V, these are (y - m) g'(m) and weights / (V(m) g'(m)^2).
        """
        from statsmodels.genmod.generalized_linear_model import GLM

        units = np.abs(design).max(axis=0)  # so that dates can stand beside dummies
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # the failures that matter are raised below
            model = GLM(y, design / units, self.family, offset=offset, var_weights=weights)
            try:
                found = model.fit(None if self.start is None else self.start * units, tol=TOLERANCE)
            except ValueError as error:
                raise UntestableError(f"The GLM could not be refitted: {error}") from error
            mean = found.mu
            working = (y - mean) * self.family.link.deriv(mean)
            precision = weights * self.family.weights(mean)
        if not np.isfinite(working * precision).all() or np.abs(
            y - mean
        ).max() < SEPARATED * np.ptp(y):
            raise UntestableError(
                "The GLM fits exactly or does not converge, as when the covariates separate the "
                "outcomes perfectly. Remove the covariate that does so."
            )
        fit = Fit(found.params / units, y - mean, found.scale**0.5, found.converged, design)
        return fit, working, precision
