"""Numba compilation with a cache that notices changes in other files.

Numba keys a cached function on its own file alone, yet inlines its callees. So each file gets a
cache folder named after the contents of every project file that it imports, directly or not.
`feeds` and `native_dp` may not import each other; each holds a copy, and a test keeps them equal.
"""

import hashlib
import os
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias, TypeVar, cast

import numba

Record: TypeAlias = Any
"""One element of a structured array, as compiled code sees it: a pointer, with fields by name."""

Boxed: TypeAlias = Any
"""A structured array of length one. Python passes these: a bare record is slow to hand over."""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from ((?:bot|feeds|native_dp)[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


def entry(function: _Function) -> _Function:
    """Compile a function that Python calls. It is cached on disk, together with its callees."""
    folder = _cache_folder(Path(function.__code__.co_filename))
    users_choice = numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or ""
    try:
        compiler = numba.njit(
            cache=folder is not None, nogil=True, error_model="numpy", no_cfunc_wrapper=True
        )
        return cast(_Function, compiler(function))
    finally:
        numba.config.CACHE_DIR = users_choice


def kernel(function: _Function) -> _Function:
    """Compile a function for compiled callers only. Without a Python wrapper it builds faster."""
    overload = numba.extending.register_jitable(error_model="numpy", no_cfunc_wrapper=True)
    return cast(_Function, overload(function))


@cache
def _cache_folder(source: Path) -> str | None:
    """Return where to cache `source`, or None if the user has no writable cache."""
    digest = hashlib.sha256(f"{numba.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in sorted(_with_imports(source, set())):
        digest.update(path.read_bytes())
    try:
        home = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        base = Path(numba.config.CACHE_DIR or home)
        folder = base / "bessbot" / f"{source.stem}-{digest.hexdigest()[:16]}"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return str(folder) if os.access(folder, os.W_OK) else None


def _with_imports(source: Path, seen: set[Path]) -> set[Path]:
    if source not in seen:
        seen.add(source)
        for imported in _direct_imports(source):
            _with_imports(imported, seen)
    return seen


@cache
def _direct_imports(source: Path) -> list[Path]:
    candidates = []
    for module, names in _IMPORT.findall(source.read_bytes()):
        stem = _ROOT.joinpath(*module.decode().split("."))
        if stem.is_dir():
            candidates.append(stem / "__init__.py")
            candidates += [stem / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
        else:
            candidates.append(stem.with_suffix(".py"))
    return [path for path in candidates if path.is_file()]
