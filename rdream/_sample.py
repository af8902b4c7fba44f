"""One data set with its null model, and the steps that several tests share."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from rdream._base import Array, Mask, UntestableError
from rdream._directions import CANDIDATES, Coordinates, coordinates, spectrum
from rdream._models import Fit, Model
from rdream._statistic import centred_ranks


@dataclass
class Sample:
    """The model is fitted on `design`; the kernels see `X`, which has no constant."""

    y: Array
    X: Array
    design: Array
    model: Model
    _spectra: dict[str, tuple[Array, Array]] = field(default_factory=dict, init=False)

    @cached_property
    def robust_fit(self) -> Fit:
        fit = self.model._fit(self.y, self.design)
        refuse_exact_fit(fit.scale, self.y)
        return fit

    @cached_property
    def least_squares_fit(self) -> Fit:
        fit = self.model._fit(self.y, self.design, robust=False)
        refuse_exact_fit(fit.scale, self.y)
        return fit

    @cached_property
    def ranks(self) -> Array:
        return centred_ranks(self.robust_fit.residuals)

    @cached_property
    def coordinates(self) -> Coordinates:
        return coordinates(self.X)

    def spectrum(self, reducer: str) -> tuple[Array, Array]:
        """Eigenvalues and eigenvectors of the "opg" or "dee" matrix."""
        if reducer not in self._spectra:
            matrix = CANDIDATES[reducer](self.y, self.coordinates.whitened)
            self._spectra[reducer] = spectrum(matrix)
        return self._spectra[reducer]


def refuse_exact_fit(scale: float, y: Array) -> None:
    """Raise if residuals of this scale are mere rounding error."""
    low, middle, high = np.sort(y)[[len(y) // 4, len(y) // 2, -1 - len(y) // 4]]
    if low == high:
        raise UntestableError(
            f"Most responses have the one value {middle:g}, so a constant is an exact fit "
            "and the residuals have no scale."
        )
    if scale <= 1e-10 * (high - low) + 1e-14 * abs(middle):
        raise UntestableError(
            "The model is an exact fit to all or most rows, so the residuals hold only "
            "rounding error. Is the response computed from the covariates?"
        )


@dataclass(frozen=True)
class Outcome:
    """What a test finds. `directions` apply to the covariates as given.

    The last three fields belong to the calibrated test: the rows it set aside as
    bad leverage points, the repeated rows it counted once, and its `Misfit`.
    """

    statistic: float
    pvalue: float
    fit: Fit
    directions: Array
    set_aside: Mask | None = None
    copies: int = 0
    misfit: "Misfit | None" = None


@dataclass(frozen=True)
class Misfit:
    """The kind of departure with most evidence, and the columns that carry it."""

    kind: str
    columns: tuple[int, ...]
