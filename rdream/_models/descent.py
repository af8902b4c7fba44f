"""Robust fitting of a curve by reweighted Levenberg-Marquardt steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rdream._base import Array, UntestableError
from rdream._models.fit import BISQUARE, Fit, residual_scale

MAX_STEPS = 1000
RESCALED_STEPS = 30  # after these the scale is held, so that the steps cannot cycle
TOLERANCE = 1e-6  # the last step's change of the fitted values, in error scales
ROUGH = 1e-3  # a fit that still moves by more than this has failed
DAMPING = 1e-10, 1e10  # from a Gauss-Newton step to one too short to matter
FIRST_DAMPING = 1e-6  # after a failed step; less would hardly change the step
EXACT = 1e-13  # residuals below this share of every response are rounding error

# A loss maps scaled residuals to the total loss and the rows' weights.
Loss = Callable[[Array], tuple[float, Array]]


class FitError(UntestableError):
    """A curve could not be fitted."""


@dataclass(frozen=True)
class Curve:
    """The fitted values on some rows, and their n-by-k derivatives, given the parameters."""

    values: Callable[[Array], Array]
    tangent: Callable[[Array], Array]

    def scaled(self, roots: Array) -> "Curve":
        """The curve with each row times its entry of `roots`, of shape (n,)."""
        if (roots == 1).all():
            return self
        return Curve(lambda b: self.values(b) * roots, lambda b: self.tangent(b) * roots[:, None])


def squares(t: Array) -> tuple[float, Array]:
    return float(t @ t), np.ones(len(t))


def soft_absolute(t: Array) -> tuple[float, Array]:
    root = np.hypot(1, t)
    return root.sum(), 1 / root


def _bisquare(t: Array) -> tuple[float, Array]:
    inside = np.maximum(1 - (t / BISQUARE) ** 2, 0)
    weights = inside * inside
    return -float(weights @ inside), weights


def fit_curve(curve: Curve, y: Array, starts: list[Array], robust: bool) -> Fit:
    """Fit y, of shape (n,), from the best of the starts, each of shape (k,).

    Least squares is a poor first step for a curve, because one gross response can send
    it anywhere. A rough fit under a nearly absolute loss takes its place.
    """
    misfit = np.array([np.abs(y - curve.values(start)).sum() for start in starts])
    if not np.isfinite(misfit).any():
        raise FitError("the curve is not finite at any start")
    params, _ = descend(curve, y, starts[np.nanargmin(misfit)], soft_absolute, 10 * ROUGH)
    params, moved = descend(curve, y, params, _bisquare if robust else squares, TOLERANCE)
    if moved > ROUGH:
        raise FitError(f"it did not converge in {MAX_STEPS} steps")
    residuals, tangent = y - curve.values(params), curve.tangent(params)
    if not np.ptp(tangent, axis=0).any():
        raise FitError("the curve is flat where the steps ended")
    scale = residual_scale(residuals, len(params))
    return Fit(params, residuals, scale, moved <= TOLERANCE, tangent)


def descend(
    curve: Curve, y: Array, params: Array, loss: Loss, tolerance: float
) -> tuple[Array, float]:
    """Minimise the loss of (y - curve) / scale, by steps that are damped until they help.

    y has shape (n,) and `params` (k,). With tangent J, weights W and residuals e, a step solves
    (J'WJ + damping I) step = J'We, where the columns of J are scaled to length one. Returns the
    parameters, and how far the last step moved the fitted values, in error scales.
    """
    residuals, identity = y - curve.values(params), np.eye(len(params))
    moved, damping, lengths = np.inf, DAMPING[0], np.full(len(params), 1e-300)
    rounding = EXACT * np.abs(y).min()
    for count in range(MAX_STEPS):
        if count < RESCALED_STEPS:
            scale = residual_scale(residuals, len(params))
        if scale <= rounding:
            return params, 0.0  # an exact fit, which the caller reports
        total, weights = loss(residuals / scale)
        tangent = curve.tangent(params)
        if not np.isfinite(tangent).all():
            raise FitError("the curve has no finite derivative")
        # The longest so far: a parameter that has lost its effect must not take a huge step.
        lengths = np.maximum(lengths, np.sqrt(weights @ tangent**2))
        tangent = tangent / lengths
        weighted = tangent.T * weights
        while True:
            step = np.linalg.solve(weighted @ tangent + damping * identity, weighted @ residuals)
            proposal = params + step / lengths
            trial = y - curve.values(proposal)
            if loss(trial / scale)[0] <= total and np.isfinite(trial).all():
                break
            if (damping := max(10 * damping, FIRST_DAMPING)) > DAMPING[1]:
                return params, 0.0  # no step helps: a minimum, to rounding
        moved = float(np.sqrt(weights @ (trial - residuals) ** 2 / len(y)) / scale)
        params, residuals = proposal, trial
        damping = max(damping / 10, DAMPING[0])
        if moved <= tolerance:
            break
    return params, moved
