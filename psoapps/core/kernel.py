"""The `@kernel` decorator, our one wrapper around Numba."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])


class Kernel:
    """A function that is compiled, and Numba imported, only when it is first called."""

    # With `__call__` in a slot, calls reach the compiled code without a Python frame between.
    __slots__ = ("__call__", "__wrapped__", "_dispatcher", "_inner")

    def __init__(self, function: Callable[..., Any], inner: bool = False) -> None:
        self.__wrapped__, self._inner = function, inner
        self._dispatcher: Any = None
        self.__call__ = function if inner else lambda *arguments: self.dispatcher()(*arguments)

    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            from psoapps.core.compiler import compile_lazily, make_callable_in_kernels

            make_callable_in_kernels(Kernel)
            self._dispatcher = compile_lazily(self.__wrapped__, self._sources(), self._inner)
            if not self._inner:
                self.__call__ = self._dispatcher
        return self._dispatcher

    def _sources(self) -> set[bytes]:
        """Return the text of this kernel's file and the numbers it names, and those of its callees.

        Numba builds all these into the code, but watches only the first.
        """
        code, scope = self.__wrapped__.__code__, self.__wrapped__.__globals__
        named = {name: scope.get(name) for name in code.co_names}
        numbers = {name: x for name, x in named.items() if isinstance(x, int | float)}
        callees = (item for item in named.values() if isinstance(item, Kernel) and item is not self)
        own = {_text_of(code.co_filename), repr(numbers).encode()}
        return own.union(*(callee._sources() for callee in callees))


@cache
def _text_of(file: str) -> bytes:
    try:
        return Path(file).read_bytes()
    except OSError:  # Numba then keeps no cache either.
        return b""


def kernel(function: Function) -> Function:
    """Compile `function` on first use and keep the result on disk. Arguments go by position."""
    return cast(Function, Kernel(function))


def inner_kernel(function: Function) -> Function:
    """Mark `function` to be inlined into the kernels that call it. It may allocate no array."""
    return cast(Function, Kernel(function, inner=True))
