"""The few loops of the published tests that numba compiles, once that is worth the wait.

Compiling them all takes about 19 seconds, and plain Python tests 200 rows in a fraction of one.
So each loop starts as plain Python, and is compiled when it has had enough work. The two forms
round differently, so a simulation uses only the compiled one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np

PLAIN_SECONDS = 0.5  # for each loop; about what numba takes to start and to read its cache
LEAST_SECONDS = 0.01  # charged for any call, since 50 calls come from a program, and more will


@dataclass
class Loop:
    """A function in both forms. The compiled one lets other threads run, to show progress."""

    function: Callable[..., Any]
    cost: Callable[..., float] | None
    options: dict[str, Any]
    spent: float = 0.0  # the cost of all calls so far, the present one included
    always_compiled = False  # for all loops; the first simulated data set turns it on for good

    def __call__(self, *arguments: Any) -> Any:
        if self.cost:
            self.spent += max(self.cost(*arguments), LEAST_SECONDS)
        if Loop.always_compiled or self.spent > PLAIN_SECONDS:
            return self.machine_code(*arguments)
        with np.errstate(all="ignore"):  # as compiled code does
            return self.function(*arguments)

    @cached_property
    def machine_code(self) -> Any:
        """It is kept on disk, if there is anywhere to write it."""
        from numba import njit

        try:
            return njit(cache=True, nogil=True, **self.options)(self.function)
        except RuntimeError:  # a read-only install with no writable home
            return njit(nogil=True, **self.options)(self.function)

    @property
    def _numba_type_(self) -> Any:
        """numba asks for this when one compiled loop calls another."""
        return self.machine_code._numba_type_


def compiled(cost: Callable[..., float] | None = None, **options: Any) -> Callable[..., Loop]:
    """Decorate a loop, with the `options` of `numba.njit`.

    From the shapes of the loop's arguments, `cost` gives the seconds that plain Python would
    lose, as roughly measured. A helper has none: it is compiled with the loop that calls it.
    """
    return partial(Loop, cost=cost, options=options)
