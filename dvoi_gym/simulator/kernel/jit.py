"""How the kernel's functions are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# The kernel allocates nothing, so it runs without Numba's reference counts, which would cost an
# atomic operation per slice. Fast-math stays off: a lane's result must not depend on whether the
# vector or the scalar form of a loop computed it.
OPTIONS = {"_nrt": False, "error_model": "numpy"}


def compiled(function: Function) -> Function:
    """Compile a function that only other compiled functions call."""
    decorate = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **OPTIONS)
    return cast(Function, decorate(function))


def inlined(function: Function) -> Function:
    """Paste a function into its caller. Numba compiles all callees anew at each level of calls."""
    return cast(Function, numba.njit(inline="always", **OPTIONS)(function))
