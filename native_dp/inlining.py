"""A kernel for the innermost loops, where a call would cost as much as the work."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def inline_kernel(function: _Function) -> _Function:
    overload = numba.extending.register_jitable(
        error_model="numpy", no_cfunc_wrapper=True, forceinline=True
    )
    return cast(_Function, overload(function))
