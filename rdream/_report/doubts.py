"""Cautions where the input may have been meant otherwise than it was read."""

from collections.abc import Iterator

from rdream._inputs.table import Table
from rdream._models.curves import Nonlinear
from rdream._models.null import Model


def doubts(table: Table, model: Model, passes: bool) -> Iterator[str]:
    """Whole weights are doubted only if their other meaning could reverse the verdict."""
    if table.doubt == "weighted" and passes:
        yield (
            "Each row was tested as one weighted person, but the rows could be a tally. If the "
            "weights count people, the test has had little power: pass them as freq_weights."
        )
    if table.doubt == "repeated" and not passes:
        yield (
            "Each row was counted as many times as its freq_weights say, but the rows do not look "
            "like a tally. If a row is one person with a survey or class weight, that rejects "
            "nearly every true model: pass the weights as var_weights."
        )
    if isinstance(model, Nonlinear) and (count := model._gaps(table.whole)):
        yield (
            f"f carries x from row to row, but it did not get the rows whose x is missing ({count} "
            "in all), so it ran as if they had never been. Fill x first, as by interpolation."
        )
