"""Numba compilation, with a cache that may be missing, read-only or damaged.

Numba does not notice when a cached kernel's callee in another file has changed. So a kernel calls only kernels of its
own subpackage, such as twinpace.fast, and each state of a subpackage's sources has a cache directory of its own.
"""

import hashlib
import inspect
import os
import pickle
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching

from twinpace.errors import TwinpaceError
from twinpace.system.callees import compile_lazily
from twinpace.system.structs import packed

Function = TypeVar("Function", bound=Callable[..., Any])

# These let sums vectorise. The flags left out would make isnan and isfinite answer wrongly.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

_saved: list[Exception | None] = []  # None for each kernel that this process has cached, or what kept one out


def has_compiled() -> bool:
    """Whether this process has had to compile a kernel that the next will find in the cache."""
    return None in _saved


def filled_cache() -> Path:
    """The folder that holds all that this process has compiled. No other will do for one that the user has named."""
    root, roots = _cache_root(), _cache_roots()
    if root is None or (os.getenv("NUMBA_CACHE_DIR") and root != roots[0]):
        raise TwinpaceError(
            f"{roots[0] if roots else 'the cache'} is no folder that this user alone can write to. Run this as the "
            "user who runs the gateway, and check the folder's owner and mode, or set NUMBA_CACHE_DIR to another."
        )
    if failure := next(filter(None, _saved), None):
        raise TwinpaceError(f"{root}: compiled code could not be saved ({failure}). Check permissions and free space.")
    return root


def lean_kernel(function: Function) -> Function:
    """Compile ``function`` at its first call. Division by zero gives infinity or NaN, as in NumPy.

    It can create no array, since it counts no references. That makes slices and calls nearly free.
    """
    return _compiled(function, _FAST_MATH)


def exact_kernel(function: Function) -> Function:
    """A lean kernel whose arithmetic is rounded exactly as written."""
    return _compiled(function, False)


def bound(compiled: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
    """A call of a kernel on these very arrays. It skips Numba's look at their types, which takes some microseconds."""
    dispatcher: Any = compiled
    arguments = tuple(map(packed, arguments))
    return partial(dispatcher.compile(tuple(map(numba.typeof, arguments))), *arguments)


def _compiled(function: Function, fastmath: set[str] | bool) -> Function:
    dispatcher = compile_lazily(function, fastmath=fastmath, error_model="numpy", _nrt=False)
    directory = _cache_directory(Path(inspect.getfile(function)).parents[max(function.__module__.count(".") - 2, 0)])
    if directory is not None:
        users_directory, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(directory)
        try:
            own = _ForgivingCache(function)
            if not Path(own.cache_path).is_relative_to(directory):  # Numba has fallen back on __pycache__
                raise OSError(f"{directory} cannot be written")
            dispatcher._cache = own
        except Exception as error:  # the cache reaches into Numba, and whatever fails here costs only a compilation
            _saved.append(error)
        finally:
            numba.config.CACHE_DIR = users_directory
    return cast(Function, dispatcher)


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """Numba's cache files behind a hash, since damaged machine code would load and then crash or miscalculate."""

    def _save_data(self, name: str, data: object) -> None:
        content = self._dump(data)
        with self._open_for_write(self._data_path(name)) as stream:
            stream.write(hashlib.sha256(content).digest() + content)

    def _load_data(self, name: str) -> object:
        stored = Path(self._data_path(name)).read_bytes()
        if hashlib.sha256(stored[32:]).digest() != stored[:32]:
            raise ValueError(f"{name} is damaged")
        return pickle.loads(stored[32:])  # Numba's own format, in a directory private to this user


class _ForgivingCache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, signature: object, context: object) -> object:
        try:
            # Numba's own method first imports its whole compiler, some 40 MB. A lean kernel needs none of that.
            return self._load_overload(signature, context)
        except Exception:
            with suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: object, data: object) -> None:
        try:
            super().save_overload(signature, data)
        except Exception as error:
            _saved.append(error)
        else:
            _saved.append(None)


@cache
def _cache_directory(sources: Path) -> Path | None:
    if (root := _cache_root()) is None:
        return None
    machinery = [Path(__file__).with_name(f"{name}.py") for name in ("compiled", "callees", "structs")]
    stamp = hashlib.sha256(b"".join(source.read_bytes() for source in [*machinery, *sorted(sources.rglob("*.py"))]))
    return root / f"{sources.name}-{stamp.hexdigest()[:16]}"


def _cache_root() -> Path | None:
    """The first folder that only this user can write to."""
    for root in _cache_roots():
        with suppress(OSError):
            root.mkdir(mode=0o700, parents=True, exist_ok=True)
            if _is_private(root) and os.access(root, os.W_OK):
                return root
    return None


def _cache_roots() -> list[Path]:
    roots = [Path(os.environ[name], "twinpace") for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME") if os.getenv(name)]
    with suppress(RuntimeError):
        roots.append(Path.home() / ".cache" / "twinpace")
    with suppress(OSError):
        roots.append(Path(tempfile.gettempdir(), f"twinpace-{os.getuid() if os.name == 'posix' else 'cache'}"))
    return roots


def _is_private(folder: Path) -> bool:
    status = folder.lstat()
    return os.name != "posix" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)
