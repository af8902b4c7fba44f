"""A scenario: a recipe for simulated data, made of parts that can each be swapped."""

import functools
import inspect
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np

from rdream import parts
from rdream._base import Array
from rdream._models.null import Linear, Model

Part = Callable[..., Any]
Value = bool | int | float | str | None

DEFAULT_RATE = 0.1  # the share of rows that the paper contaminates
PLAIN_ONLY = (
    "Only numbers and text can be varied. Give each entry of a vector its own parameter, or fix "
    "the whole value in the function, as by functools.partial, with a scenario for each value."
)
RETURN_MEND = " Keep all rows, and end it with `return y`, or with `return (X, y)` if it changes X."
# The arguments that each part may have, besides parameters.
SUPPLIED = {
    "covariates": {"rng"},
    "mean": {"rng", "X"},
    "errors": {"rng", "X", "signal"},
    "contamination": {"rng", "X", "signal", "noise", "y", "rows"},
}
RESERVED = {
    *("scenario", "method", "rep", "pvalue", "statistic", "dimension", "converged", "failure"),
    *("rejection_rate", "mcse", "failures", "nonconverged", "methods", "reps", "seed", "level"),
    *("n_jobs", "store", "client", "chunk_size", "progress", "name", "model", "defaults"),
    *SUPPLIED,
    *SUPPLIED["contamination"],
}


class ScenarioError(ValueError):
    """A scenario cannot make data; the message names the part or the parameter."""


@dataclass(frozen=True)
class Scenario:
    """Simulated data ``y = mean(X) + errors``, then contaminated, and the model to test.

    Each part is a function, and the names of its arguments decide what it is given: ``rng``
    is the random generator, ``n`` and ``p`` are the numbers of rows and covariates, and the
    names below are what earlier parts made. Any other argument is a parameter, which
    `simulate` can set or sweep.

    Parameters
    ----------
    name : str
        Labels the results and, with the seed, picks the random numbers.
    mean : callable
        Returns ``n`` means. May take ``X``.
    covariates : callable
        Returns an ``n`` by ``p`` array.
    errors : callable or SciPy distribution
        Returns ``n`` errors. May take ``X`` and ``signal``, the means. A distribution,
        such as ``scipy.stats.t(3)``, is drawn from with ``rng``.
    contamination : callable, optional
        Returns ``y`` or ``(X, y)``, and may change both in place. May take ``X``,
        ``y``, ``signal``, ``noise`` (the errors) and ``rows``: the positions of exactly
        ``round(rate * n)`` rows drawn at random, with ``rate`` a parameter (default 0.1).
    model : Linear, SingleIndex or Nonlinear
        The null model.
    defaults : mapping
        Parameter values, which override the defaults in the parts' signatures.

    Examples
    --------
    >>> import rdream
    >>> def flip_sign(y, rows):
    ...     y[rows] *= -1
    ...     return y
    >>> flipped = rdream.Scenario("flipped", contamination=flip_sign)
    >>> flipped.parameters(n=50, p=3)
    {'n': 50, 'p': 3, 'a': 0.0, 'rate': 0.1}
    """

    name: str
    mean: Part = parts.quadratic_mean
    covariates: Part = parts.normal_covariates
    errors: Part = parts.normal_errors
    contamination: Part | None = None
    model: Model = field(default_factory=Linear)
    defaults: Mapping[str, Value] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str):
            raise ScenarioError(f"A scenario's first argument is its name, not {self.name!r}.")
        if not isinstance(self.model, Model):
            raise ScenarioError("The model must be rdream.Linear, SingleIndex or Nonlinear.")
        if hasattr(self.errors, "rvs") or hasattr(self.errors, "icdf"):
            object.__setattr__(self, "errors", functools.partial(_draw_from, self.errors))
        for role in SUPPLIED:
            part = getattr(self, role)
            if not callable(part) and (role, part) != ("contamination", None):
                raise ScenarioError(f"The {role} part must be a function, not {part!r}.")

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with other parts, another name or model, or other parameter defaults."""
        own = {f.name for f in fields(self)}
        copy = replace(self, **{k: v for k, v in changes.items() if k in own})
        values = {k: v for k, v in changes.items() if k not in own}
        copy._refuse_unknown(values)
        return replace(copy, defaults={**copy.defaults, **values})

    def parameters(self, **given: Any) -> dict[str, Value]:
        """Every parameter's value: as given, or else its default."""
        self._refuse_unknown(given)
        values = {}
        for name, defaults in self._declared().items():
            if name in given or name in self.defaults:
                values[name] = _plain(name, {**self.defaults, **given}[name])
            elif len(defaults) == 1:
                values[name] = _plain(name, *defaults)
            else:
                why = f"its parts disagree on the default: {defaults}" if defaults else "no default"
                for meant in SUPPLIED["contamination"] & {name.lower(), name.upper(), f"{name}s"}:
                    why += f"; if you meant `{meant}`, write `{meant}` for `{name}`"
                raise ScenarioError(f"Scenario {self.name!r} needs a value for {name!r} ({why}).")
        for name in ("n", "p"):
            count = values[name]
            if isinstance(count, bool | str | None) or count < 1 or count % 1:
                raise ScenarioError(f"{name} must be a positive whole number, not {count!r}.")
            values[name] = int(count)
        return values

    def sampler(self, **given: Any) -> Callable[[np.random.Generator], tuple[Array, Array]]:
        """A function that draws one data set ``(y, X)`` from a generator."""
        values: dict[str, Any] = self.parameters(**given)
        n, p = values["n"], values["p"]
        asks = {role: list(arguments) for role, arguments in self._arguments().items()}
        pick_rows = "rows" in asks.get("contamination", ())
        if pick_rows and (isinstance(values["rate"], str | None) or not 0 <= values["rate"] <= 1):
            raise ScenarioError(f"rate must lie between 0 and 1, not {values['rate']!r}.")

        def call(role: str, known: dict[str, Any]) -> Any:
            try:
                return getattr(self, role)(**{k: known[k] for k in asks[role] if k in known})
            except Exception as error:
                raise ScenarioError(f"{self._blame(role)} raised {error!r}.") from error

        def draw(rng: np.random.Generator) -> tuple[Array, Array]:
            known = {**values, "rng": rng}
            X = known["X"] = self._checked("covariates", call("covariates", known), (n, p))
            signal = known["signal"] = self._checked("mean", call("mean", known), (n,))
            noise = known["noise"] = self._checked("errors", call("errors", known), (n,))
            y = known["y"] = signal + noise
            if self.contamination is None:
                return y, X
            if pick_rows:
                known["rows"] = rng.permutation(n)[: round(values["rate"] * n)]
            made = call("contamination", known)
            new, y = made if isinstance(made, tuple) and len(made) == 2 else (X, made)
            if new is not X or "X" in asks["contamination"]:
                X = self._checked("contamination", new, (n, p))
            return self._checked("contamination", y, (n,)), X

        return draw

    def _arguments(self) -> dict[str, dict[str, Any]]:
        """For each part in use, its named arguments and their defaults."""
        return {
            role: {
                name: argument.default
                for name, argument in inspect.signature(part).parameters.items()
                if argument.kind not in (argument.VAR_KEYWORD, argument.VAR_POSITIONAL)
            }
            for role in SUPPLIED
            if (part := getattr(self, role)) is not None
        }

    def _declared(self) -> dict[str, set[Value]]:
        """Each parameter, with the defaults that the parts give it."""
        declared: dict[str, set[Value]] = {"n": set(), "p": set()}
        arguments = self._arguments()
        for role, defaults in arguments.items():
            for name, default in defaults.items():
                if name in SUPPLIED[role]:
                    continue
                if name in RESERVED:
                    raise ScenarioError(
                        f"{self._blame(role)} asks for {name!r}, a reserved name. It may ask for "
                        f"{', '.join(sorted(SUPPLIED[role]))}, n, p and parameters of its own."
                    )
                if default is inspect.Parameter.empty:
                    declared.setdefault(name, set())
                elif isinstance(default, Value | np.generic):
                    declared.setdefault(name, set()).add(_plain(name, default))
        if "rows" in arguments.get("contamination", ()):
            declared["rate"] = declared.get("rate") or {DEFAULT_RATE}
        return declared

    def _refuse_unknown(self, given: Mapping[str, Any]) -> None:
        declared = self._declared()
        if unknown := [name for name in given if name not in declared]:
            for role, defaults in self._arguments().items():
                if unknown[0] in defaults.keys() - RESERVED:
                    raise ScenarioError(
                        f"{self._blame(role)} has {unknown[0]!r}, but its default is a "
                        f"{type(defaults[unknown[0]]).__name__}. {PLAIN_ONLY}"
                    )
            hint = " A contamination gets a rate by taking the argument rows." * ("rate" in unknown)
            raise ScenarioError(
                f"Scenario {self.name!r} has no parameter {unknown[0]!r}; "
                f"its parameters are {', '.join(declared)}.{hint}"
            )

    def _blame(self, role: str) -> str:
        part = getattr(self, role)
        label = getattr(getattr(part, "func", part), "__name__", type(part).__name__)
        return f"The {role} part ({label}) of scenario {self.name!r}"

    def _checked(self, role: str, made: Any, shape: tuple[int, ...]) -> Array:
        """A copy, so that contamination in place cannot alter an array that a part keeps."""
        mend = RETURN_MEND if role == "contamination" else ""
        try:
            array = np.array(made, dtype=float, order="C")
        except (TypeError, ValueError) as error:
            raise ScenarioError(f"{self._blame(role)} did not return numbers.{mend}") from error
        if array.shape != shape:
            got = "None" if made is None else f"shape {array.shape}"
            raise ScenarioError(f"{self._blame(role)} returned {got}, not shape {shape}.{mend}")
        if not math.isfinite(np.vdot(array, array)) and not np.isfinite(array).all():  # for speed
            raise ScenarioError(f"{self._blame(role)} returned NaN or inf; use finite values.")
        return array


def _draw_from(law: Any, rng: np.random.Generator, n: int) -> Any:
    """SciPy has two kinds of distribution, such as stats.norm() and stats.Normal()."""
    return law.rvs(size=n, random_state=rng) if hasattr(law, "rvs") else law.sample(n, rng=rng)


def _plain(name: str, value: Any) -> Value:
    plain = value.item() if isinstance(value, np.generic) else value
    if not isinstance(plain, Value) or (isinstance(plain, float) and math.isnan(plain)):
        raise ScenarioError(f"Parameter {name!r} cannot be {value!r}. {PLAIN_ONLY}")
    return plain
