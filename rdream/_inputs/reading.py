"""Tell which kind of input the user passed. patsy and statsmodels load only if it needs them."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from rdream._base import UntestableError
from rdream._inputs.columns import as_pandas, shared_index
from rdream._inputs.table import Request, Table, from_arrays


def read(y: Any, X: Any, data: Any, request: Request) -> Table:
    """Each of the request's extras may still be None, a column's name, or values."""
    if isinstance(y, str):
        from rdream._inputs.formula import from_formula

        if X is not None and data is not None:
            raise UntestableError("A formula takes its columns from data=; do not pass X too.")
        data = X if data is None else data
        return from_formula(y, data, _with_columns(request, data))
    if data is not None and not any(isinstance(value, str) for value in request.extras.values()):
        raise UntestableError('data= goes with a formula, as in lack_of_fit("y ~ x", data=df).')
    if hasattr(y, "get_params") and hasattr(y, "fit"):
        raise UntestableError(
            f"scikit-learn estimators such as {type(y).__name__} are not supported. Pass y and X "
            "for a linear model, or a statsmodels GLM for a logistic or Poisson one."
        )
    if X is not None:
        return from_arrays(y, X, _with_columns(request, data))
    if hasattr(y, "model") and hasattr(y, "params"):
        from rdream._inputs.fitted import from_results, source_frame

        return from_results(
            y, _with_columns(request, source_frame(y.model) if data is None else data)
        )
    raise UntestableError(
        "Pass y and X, a formula and data=, or fitted statsmodels results (after .fit()); "
        f"got a {type(y).__name__} alone."
    )


def _with_columns(request: Request, data: Any) -> Request:
    found = {role: value for role, value in request.extras.items() if value is not None}
    for role, name in found.items():
        if isinstance(name, str):
            data = data if isinstance(data, Mapping) else as_pandas(data)
            if not isinstance(data, pd.DataFrame | Mapping) or name not in data:
                raise UntestableError(f"{role}={name!r} must name a column of data=.")
            found[role] = data[name]
    shared_index(found, found)
    return request._replace(extras=found)
