"""A generalised linear model, fitted by reweighted least squares with statsmodels' families.

statsmodels' own fit takes the same steps, but holds seven copies of the design, which is
more than 4 GB allows at the limits.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.linalg import lstsq

from rdream._base import Array, UntestableError
from rdream._models.fit import Fit

MAX_STEPS = 100  # as in statsmodels
TOLERANCE = 1e-10  # the last step's fall in the scaled deviance; the start then leaves no trace
SEPARATED = 1e-6  # residuals all below this share of the responses' range mean an exact fit
UNEVEN = 1.5  # the factor by which weights must favour one outcome to skew the scores


@dataclass(frozen=True)
class Generalised:
    """The null model ``link(mean) = X @ b + offset``, taken from fitted statsmodels results."""

    family: Any
    start: Array | None = field(default=None, repr=False, compare=False)

    def __str__(self) -> str:
        return f"{type(self.family).__name__}, {type(self.family.link).__name__.lower()} link"

    @np.errstate(all="ignore")
    def _working(
        self, y: Array, design: Array, weights: Array, offset: Array | None
    ) -> tuple[Fit, Array, Array]:
        """The maximum likelihood fit, with its working residuals and working weights.

        `design` has shape (n, k), and the other arrays (n,). With link g, mean m and variance
        function V, the working residuals are z = (y - m) g'(m) and their weights are
        w = weights / (V(m) g'(m)^2). Each step regresses g(m) - offset + z on the design.
        """
        link, shift, params = self.family.link, 0 if offset is None else offset, self.start
        linear = link(self.family.starting_mu(y)) - shift if params is None else design @ params
        units = np.abs(design).max(axis=0)  # so that dates can stand beside dummies
        fall = np.inf
        for step in range(MAX_STEPS + 1):
            mean = link.inverse(linear + shift)
            working, precision = (y - mean) * link.deriv(mean), weights * self.family.weights(mean)
            roots, exact = np.sqrt(precision), np.abs(y - mean).max() < SEPARATED * np.ptp(y)
            if exact or not np.isfinite(working * roots).all():
                raise UntestableError(
                    "The GLM fits exactly or does not converge, as when the covariates separate "
                    "the outcomes perfectly. Remove the covariate that does so."
                )
            variance = precision @ working**2 / (len(y) - len(units))
            if (converged := fall <= TOLERANCE * variance) or step == MAX_STEPS:
                break
            params = _least_squares(design, units, linear + working, roots)
            linear, before = design @ params, linear
            fall = precision @ (linear - before) ** 2
        assert params is not None
        return Fit(params, y - mean, variance**0.5, bool(converged), design), working, precision


class Logistic(Generalised):
    """A logit of a 0/1 response, whose weights may favour one outcome, as class weights do.

    Such weights skew the scores so much that a true model is often rejected. But dividing one
    outcome's weights by a factor only shifts the log odds by a known offset. So the same model is
    tested in that form, while the fit that is reported keeps the user's weights.

    The log of that factor is the outcome's coefficient in a regression of log(weight) that also
    has the design and the fitted mean. Weights that follow the covariates alone, as for an
    oversampled stratum, then favour neither outcome, even if the outcomes' mean weights differ.
    """

    def _working(self, y: Array, design: Array, weights: Array, offset: Array | None) -> Any:
        fit, *scores = super()._working(y, design, weights, offset)
        if weights.max() > UNEVEN * weights.min():
            one = np.ones(len(y))
            columns = np.column_stack([y, y - fit.residuals, one, design])
            effect = _least_squares(columns, np.abs(columns).max(axis=0), np.log(weights), one)[0]
            if abs(effect) > np.log(UNEVEN):
                shift = (0 if offset is None else offset) - effect
                _, *scores = super()._working(y, design, weights / np.exp(effect * y), shift)
        return fit, *scores


def _least_squares(design: Array, units: Array, target: Array, roots: Array) -> Array:
    """Of SciPy's drivers, only gelss works in place."""
    scaled = np.multiply(design, roots[:, None], order="F")
    scaled /= units
    return lstsq(scaled, target * roots, overwrite_a=True, lapack_driver="gelss")[0] / units
