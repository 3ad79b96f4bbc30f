"""Our use of Numba's compiler: compiling, the disk cache, and timing both.

Each use of Numba's private parts is marked "Private", with what it saves on an ODE fit. They are
why pyproject.toml caps Numba: before raising the cap, run tests/core/test_kernel.py.
"""

import hashlib
import os
import pickle
import stat
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from time import perf_counter
from typing import Any

import numba
from llvmlite import ir
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.runtime import rtsys
from numba.extending import intrinsic, overload, typeof_impl

from psoapps.core import lane_types, native

# Private: counting no references to arrays (`_nrt`) saves 5% of compile and run time.
# Private: leaving out unused entry points (both `no_*_wrapper` options) saves 14% of compile time.
_INNER = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True}


@intrinsic  # type: ignore[untyped-decorator]
def _call_address(_: Any, address: Any, t: Any, states: Any, inputs: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = ir.DoubleType().as_pointer()
        data = [builder.inttoptr(each, pointer) for each in arguments[2:]]
        routine = ir.FunctionType(ir.VoidType(), [ir.DoubleType(), pointer, pointer, pointer])
        builder.call(builder.inttoptr(arguments[0], routine.as_pointer()), [arguments[1], *data])

    return numba.void(numba.int64, numba.float64, states, inputs, out), generate


@overload(native.call, jit_options=_INNER)
def _call_in_kernel(address, t, states, inputs, out):  # type: ignore[no-untyped-def]
    return lambda address, t, states, inputs, out: _call_address(
        address, t, states.ctypes.data, inputs.ctypes.data, out.ctypes.data
    )


class _CheckedFiles(IndexDataCacheFile):  # type: ignore[misc]
    """Cache files that end with their digest, since damaged machine code can still be unpickled."""

    def _dump(self, content: Any) -> bytes:
        pickled: bytes = super()._dump(content)
        return pickled + hashlib.sha256(pickled).digest()  # Unpickling ignores what follows.

    def _load_index(self) -> Any:
        with suppress(FileNotFoundError):
            version = pickle.dumps(self._version, protocol=-1)  # Numba writes this first.
            if _is_intact(Path(self._index_path).read_bytes().removeprefix(version)):
                return super()._load_index()
        return {}

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        return pickle.loads(content) if _is_intact(content) else None


def _is_intact(content: bytes) -> bool:
    size = hashlib.sha256().digest_size
    return hashlib.sha256(content[:-size]).digest() == content[-size:]


class _Cache(FunctionCache):  # type: ignore[misc]
    """Numba's cache, made to survive a damaged file or a full disk. Private: `cache=True` can't."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        try:
            # Private: loading the runtime alone, not the compiler, saves 0.2 s of every command.
            rtsys.initialize(target_context)
            loaded = self._load_overload(signature, target_context)
        except Exception:  # A file from other libraries' versions can raise anything.
            with suppress(OSError):
                self.flush()
            return None
        # Two first runs at once may have given one file name to code for different types.
        return loaded if loaded and loaded.signature.args == tuple(signature) else None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):
            super().save_overload(signature, compiled)


class _Unoptimised(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        pass


class _InnerCompiler(Compiler):  # type: ignore[misc]
    """A compiler that leaves optimising to the outer kernel. Private: saves 29% of compiling."""

    def __init__(self, typing: Any, target: Any, _library: None, *rest: Any) -> None:
        super().__init__(typing, target, _Unoptimised(target.codegen(), "inner"), *rest)


@cache
def make_callable_in_kernels(wrapper: type) -> None:
    """Let kernels call the instances of a class that has a `dispatcher` method."""
    typeof_impl.register(wrapper, lambda kernel, _: numba.typeof(kernel.dispatcher()))


def compile_lazily(function: Callable[..., Any], sources: Iterable[bytes], inner: bool) -> Any:
    """Return Numba's dispatcher for `function`, cached for as long as `sources` stay unchanged."""
    # No fastmath: it would remove the NaN checks. Division by zero gives inf, as in NumPy.
    compiled = partial(numba.njit, error_model="numpy", nogil=True, no_cfunc_wrapper=True)
    if inner:
        return compiled(function, pipeline_class=_InnerCompiler, **_INNER)
    # Numba names cache files after the function, so new sources get new files.
    own = [Path(file).read_bytes() for file in (__file__, lane_types.__file__)]
    digest = hashlib.sha256(b"".join([*sorted(sources), *own])).hexdigest()
    function.__qualname__ = f"{function.__name__}_{digest[:16]}"
    dispatcher = compiled(function)
    with suppress(RuntimeError, OSError):  # No folder is writable, so compile in every process.
        dispatcher._cache = _cache_for(function)
    return dispatcher


def _cache_for(function: Callable[..., Any]) -> _Cache:
    """Return a cache in Numba's usual folders or, if none is writable, among temporary files."""
    with suppress(RuntimeError):
        return _Cache(function)
    # Private: no argument sets the folder. This saves compiling in every process.
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(_private_folder())
    try:
        return _Cache(function)
    finally:
        numba.config.CACHE_DIR = usual


def _private_folder() -> Path:
    """Return a temporary folder that nobody else can write to, since we run the code in it."""
    if os.name != "posix":
        raise PermissionError
    folder = Path(tempfile.gettempdir(), f"psoapps-cache-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if found.st_uid != os.getuid() or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o077:
        raise PermissionError(folder)
    return folder


class Stopwatch(event.Listener):  # type: ignore[misc]
    """A clock in seconds that stands still while Numba compiles or loads a kernel."""

    def __init__(self) -> None:
        self._zero = self._paused_at = perf_counter()
        self._depth = 0

    def read(self) -> float:
        return perf_counter() - self._zero

    def on_start(self, _: Any) -> None:
        if self._depth == 0:
            self._paused_at = perf_counter()
        self._depth += 1

    def on_end(self, _: Any) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._zero += perf_counter() - self._paused_at


class _CompileNotice(event.Listener):  # type: ignore[misc]
    def __init__(self, notify: Callable[[], None]) -> None:
        self._notify = notify

    def on_start(self, _: Any) -> None:
        self._notify()

    def on_end(self, _: Any) -> None:
        pass


@contextmanager
def stopwatch(on_compile: Callable[[], None]) -> Iterator[Stopwatch]:
    """Yield a running stopwatch. `on_compile` is called whenever a kernel is not in the cache."""
    watch = Stopwatch()
    with (
        event.install_listener("numba:compiler_lock", watch),
        event.install_listener("numba:compile", _CompileNotice(on_compile)),
    ):
        yield watch
