"""Earlier names of public functions' arguments."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


def renamed_arguments(**present: str) -> Callable[[Function], Function]:
    """A decorator that passes each earlier keyword on under its present name."""

    def decorate(function: Function) -> Function:
        @functools.wraps(function)
        def call(*values: Any, **named: Any) -> Any:
            return function(*values, **{present.get(k, k): v for k, v in named.items()})

        return cast(Function, call)

    return decorate
