"""Compilation: named tuples with compiled methods, and kernels that are kept on disk.

Compiled code here never allocates, so it runs without Numba's reference counting, whose atomic
operations would otherwise cost more than a policy does. Importing Numba takes longer than a short
run, so the decorators only take notes until something must be compiled.
"""

import functools
import inspect
import math
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Hashable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast
from weakref import WeakSet

import numpy as np

from cachesim.core.errors import CachesimError
from cachesim.core.loaded_code import Description, LoadedCode, is_ours
from cachesim.core.plugins import plugin_packages

C = TypeVar("C", bound=type)
F = TypeVar("F", bound=Callable[..., Any])

int64 = cast(Callable[[Any], int], np.int64)
"""For compiled code, where `int` would leave an unsigned number unsigned."""

NUMBA_CONFIG = Path(".numba_config.yaml")
PYTHON_SECONDS = 1.5  # about what the simplest policy takes to compile
_REORDERED = {"reassoc", "contract", "nsz", "arcp"}
_C_ORDER, _F_ORDER, _ALIGNED_AND_WRITEABLE = 1, 2, 0x500  # NumPy's flags

default_methods: dict[str, Callable[..., Any]] = {}
_undeclared: list[tuple[Callable[..., Any], str | None, dict[str, Any]]] = []
_compiled_as: dict[object, Description] = {}
"""What each function was when Numba last saw it."""
_compiled_classes: "WeakSet[type]" = WeakSet()
_lock, _thread = threading.RLock(), threading.local()
before_compiling: ContextVar[Callable[[], None]] = ContextVar("compiling", default=lambda: None)
"""Tells the user what the wait is for."""


def work_seconds() -> float:
    """A clock of this thread's processor time, which stands still while it compiles."""
    return time.thread_time() - getattr(_thread, "compiling", 0.0)


def numba_settings() -> dict[str, str]:
    """As Numba reads them: its file in the current folder, overridden by the environment."""
    settings = {}
    with suppress(OSError, ImportError):  # without PyYAML, Numba ignores the file too
        settings = _parsed_config(NUMBA_CONFIG.read_bytes())
    return settings | {k[6:].lower(): v for k, v in os.environ.items() if k.startswith("NUMBA_")}


@functools.cache
def _parsed_config(text: bytes) -> dict[str, str]:
    import yaml

    try:
        return {key.lower(): str(value) for key, value in (yaml.safe_load(text) or {}).items()}
    except (yaml.YAMLError, AttributeError):
        raise CachesimError(
            f"Cannot read Numba's settings in {NUMBA_CONFIG.resolve()}. "
            "Write one a line, such as 'disable_jit: 1', or remove the file."
        ) from None


def is_disabled() -> bool:
    return numba_settings().get("disable_jit", "0") not in ("", "0", "False", "None")


def _compiler() -> Any:
    from cachesim.jit import compiler

    while _undeclared:
        compiler.declare(*_undeclared.pop(0))
    return compiler


def _declare(function: F, method: str | None, **options: Any) -> F:
    vars(function)["jit_options"] = options  # so that they are part of its identity
    _undeclared.append((function, method, options))
    return function


def inline(function: F) -> F:
    """Makes a plain function callable from compiled code."""
    return _declare(function, None)


def float_inline(function: F) -> F:
    """As `inline`, but sums may be reordered and fused, so that they vectorise."""
    return _declare(function, None, fastmath=_REORDERED)


def compiled(cls: C) -> C:
    """Makes the methods of a NamedTuple of arrays and numbers callable from compiled code."""
    plugin_packages.add(cls.__module__.partition(".")[0])
    _compiled_classes.add(cls)
    for name, method in _methods_of(cls).items():
        _declare(method, name, boundscheck=not is_ours(cls.__module__))
    cls.__getattr__ = _bound_default  # type: ignore[attr-defined]
    if "numba" in sys.modules and not is_ours(cls.__module__) and not is_disabled():
        with _lock:
            _compiler()  # the plugin may compile functions of its own
    return cls


def _methods_of(cls: type) -> dict[str, FunctionType]:
    return {n: m for n, m in vars(cls).items() if type(m) is FunctionType and n[0] != "_"}


def is_compiled(cls: type) -> bool:
    """Whether each class that gives it a method is marked `@compiled`."""
    return all(base in _compiled_classes for base in cls.__mro__ if _methods_of(base))


def plugin_files(state: Any) -> list[str]:
    """The files of the methods in a state that are not cachesim's own."""
    if not isinstance(state, tuple):
        return []
    classes = [base for base in type(state).__mro__ if base in _compiled_classes]
    methods = [method for base in classes for method in _methods_of(base).values()]
    own = [method.__code__.co_filename for method in methods if not is_ours(method.__module__)]
    return sorted({*own, *(file for field in state for file in plugin_files(field))})


def plugin_code(roots: object) -> LoadedCode:
    """All of users' code that these values lead to."""
    return LoadedCode((roots, _overloads()))


def _overloads() -> list[Callable[..., Any]]:
    """What users gave to Numba's `overload`, which no function refers to."""
    if "numba" in sys.modules:
        from cachesim.jit import internals

        with internals.or_fall_back():
            return internals.users_overloads()
    return []


@functools.cache
def _plugin_classes(kinds: Hashable) -> tuple[type, ...]:
    if isinstance(kinds, tuple):
        return tuple(cls for kind in kinds for cls in _plugin_classes(kind))
    is_state = isinstance(kinds, type) and issubclass(kinds, tuple) and kinds is not tuple
    return (cast(type, kinds),) if is_state and not is_ours(kinds.__module__) else ()


def _forget_what_changed(kernel: object, loaded: LoadedCode) -> None:
    """Numba compiles a function once, and so keeps the globals that it had then."""
    from cachesim.jit import internals

    # A user's own njit may have run, or come from Numba's cache, before we saw it.
    helpers: list[Any] = [each for each in loaded.described if hasattr(type(each), "recompile")]
    changed = any(_compiled_as.get(each, now) != now for each, now in loaded.described.items())
    if changed or helpers or not loaded.digest:
        internals.forget_compiled()
    for helper in helpers:
        helper.recompile()
    if not loaded.digest:  # so the next compilation forgets this one too
        _compiled_as[kernel] = b"", []
    _compiled_as.update(loaded.described)


def default_method(function: F) -> F:
    """The method of this name for every compiled class that does not define its own."""
    default_methods[function.__name__] = function
    return _declare(function, function.__name__)


def _bound_default(state: Any, name: str) -> Callable[..., Any]:
    if name not in default_methods:
        raise AttributeError(f"'{type(state).__name__}' has no attribute '{name}'")
    return functools.partial(default_methods[name], state)


def method_of(cls: type, name: str, arguments: int = 0) -> Callable[..., Any] | None:
    """An older plugin may have a helper of the same name as a later hook, and other arguments."""
    own, default = getattr(cls, name, None), default_methods.get(name)
    if own and default and arguments == default.__code__.co_argcount:
        return own if takes(own, arguments) else default
    return own or default


def takes(function: Callable[..., Any], arguments: int) -> bool:
    with suppress(TypeError):
        return bool(inspect.signature(function).bind(*range(arguments)))
    return False


def kind_of(value: Any) -> Any:
    """All that compiled code takes for granted about an argument."""
    if isinstance(value, np.ndarray):
        flags = value.flags.num
        order = flags & _C_ORDER or flags & _F_ORDER
        return value.dtype, value.ndim, order | flags & _ALIGNED_AND_WRITEABLE
    if isinstance(value, tuple):
        return type(value), *map(kind_of, value)
    if isinstance(value, np.generic):
        return value.dtype
    if isinstance(value, int):
        return type(value), -(2**63) <= value < 2**63
    return type(value) if value is None or isinstance(value, float | str) else repr(value)


class Kernel:
    """A function compiled on first use for each kind of arguments, free of the GIL.

    Each specialisation has a file to itself, named by its arguments' kinds and by all the loaded
    code and constants inlined into it. Numba's own cache watches only the function's file, so an
    edited policy would run stale code.
    """

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        self._function, self._options = cast(FunctionType, function), options
        self._code: dict[Hashable, Callable[..., Any]] = {}
        self._python_seconds: dict[Hashable, float] = {}

    def __call__(self, *args: Any) -> Any:
        return self.specialised(args)(*args)

    def as_python(self, *args: Any) -> Any:
        return self._function(*args)

    def specialised(self, args: tuple[Any, ...]) -> Callable[..., Any]:
        """The machine code for arguments of these kinds."""
        key = kinds = kind_of(args)
        if classes := _plugin_classes(kinds):  # a global may have changed since the last run
            key = kinds, plugin_code(classes).digest or object()
        if key not in self._code:
            if is_disabled():
                warnings.filterwarnings("ignore", "overflow encountered in scalar")  # as hashes do
                return self._function
            with _lock:
                if key not in self._code:
                    began = work_seconds()
                    if not (code := self._stored(loaded := self._loaded(kinds))):
                        before_compiling.get()()
                        code = self._compiled(args, loaded)
                    self._code[key], _thread.compiling = code, time.thread_time() - began
        return self._code[key]

    def interpreted(self, args: tuple[Any, ...]) -> Callable[..., Any] | None:
        """The function as plain Python, unless it has machine code or has run long enough to."""
        kinds = kind_of(args)
        with _lock:
            if kinds not in self._code and kinds not in self._python_seconds and not is_disabled():
                self._python_seconds[kinds] = 0.0
                if stored := self._stored(self._loaded(kinds)):
                    self._code[kinds] = stored
        if kinds in self._code or self._python_seconds.get(kinds, math.inf) >= PYTHON_SECONDS:
            return None

        def timed(*args: Any) -> Any:
            began = time.thread_time()
            with np.errstate(all="ignore"):  # hashes overflow, as they do in machine code
                answer = self._function(*args)
            self._python_seconds[kinds] += time.thread_time() - began
            return answer

        return timed

    def _loaded(self, kinds: Hashable) -> LoadedCode:
        overloads = _overloads() if _plugin_classes(kinds) else []
        return LoadedCode((self._function, self._options, kinds, overloads), default_methods)

    def _stored(self, loaded: LoadedCode) -> Callable[..., Any] | None:
        from cachesim.jit import compiled_cache, internals

        name, is_kept = compiled_cache.name_for(self._function, loaded)
        if is_kept and internals.are_usable:
            with internals.or_fall_back():
                stored = compiled_cache.load(name)
                if stored and not stored.can_link():
                    _compiler()  # a plugin's code may need the library that Numba then loads
                if stored and stored.can_link():
                    return stored.linked()
        return None

    def _compiled(self, args: tuple[Any, ...], loaded: LoadedCode) -> Callable[..., Any]:
        from cachesim.jit import compiled_cache, internals

        source = self._function
        name, is_kept = compiled_cache.name_for(source, loaded)
        twin = FunctionType(source.__code__, source.__globals__, source.__name__)
        twin.__qualname__ = name
        compiler = _compiler()
        _forget_what_changed(source, loaded)
        code, storable = compiler.compile_for(twin, args, self._options)
        if is_kept and storable and internals.are_usable:
            compiled_cache.save(name, storable)
        return cast(Callable[..., Any], code)


def kernel(function: F) -> F:
    return cast(F, Kernel(function))


def float_kernel(function: F) -> F:
    return cast(F, Kernel(function, fastmath=_REORDERED))
