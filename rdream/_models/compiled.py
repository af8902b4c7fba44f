"""Compilation by numba, for the few loops of the published tests that need it."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])


def compiled(**options: Any) -> Callable[[Function], Function]:
    """`numba.njit`, with the machine code kept on disk if there is anywhere to write it.

    The loops release the interpreter's lock, so that progress can be shown while they run.
    """

    def decorate(function: Function) -> Any:
        try:
            return njit(cache=True, nogil=True, **options)(function)
        except RuntimeError:  # a read-only install with no writable home
            return njit(nogil=True, **options)(function)

    return decorate
