"""Standardised and whitened covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from rdream._base import Array, UntestableError

SINGULAR = 1e-15  # an eigenvalue of a correlation matrix below this is rounding error


@dataclass(frozen=True)
class Coordinates:
    """Covariates standardised, ``(X - mean) / sd``, then whitened by `inverse_root`."""

    sd: Array
    standardised: Array
    inverse_root: Array

    @cached_property
    def whitened(self) -> Array:
        return self.standardised @ self.inverse_root


@np.errstate(over="ignore")
def coordinates(X: Array) -> Coordinates:
    n = len(X)
    centred = X - X.sum(axis=0) / n
    cross = centred.T @ centred
    sd = np.sqrt(cross.diagonal() / (n - 1))
    if not (sd.all() and np.isfinite(sd).all()):
        raise UntestableError("The covariates are too large or small to square; rescale them.")
    values, vectors = spectrum(cross / (n * sd * sd[:, None]))
    if values[-1] < SINGULAR:
        raise UntestableError(
            "The covariates are too nearly collinear to whiten; a remote row can cause this."
        )
    inverse_root = (vectors / np.sqrt(values)) @ vectors.T
    return Coordinates(sd, np.divide(centred, sd, out=centred), inverse_root)


def spectrum(matrix: Array) -> tuple[Array, Array]:
    """Eigenvalues, largest first, and eigenvectors of a symmetric matrix."""
    values, vectors, failed = lapack.dsyev(matrix)
    if failed or not np.isfinite(values[-1]):
        raise UntestableError("The values are too large to square; rescale the data.")
    return values[::-1], vectors[:, ::-1]
