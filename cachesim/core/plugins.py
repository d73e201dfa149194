"""Loads users' own policies and predictors. Importing a plugin is what registers it."""

import functools
import hashlib
import importlib.util
import re
import sys
import traceback
from pathlib import Path

from cachesim.core.errors import CachesimError

ENTRY_POINT_GROUP = "cachesim.plugins"

loaded_files: dict[str, bytes] = {}
"""The source of each plugin file by file name, to send to the workers of a cluster."""


def origin_of(module: str) -> str:
    """The same for each version of a plugin file, so that an edited one replaces the old."""
    return module.rpartition("__")[0] if module.startswith("cachesim_plugin_") else module


def load_plugin(path: str | Path) -> None:
    """Runs a Python file that defines policies or predictors."""
    path = Path(path)
    if not path.is_file() or path.suffix != ".py":
        raise CachesimError(f"No plugin at '{path}'. Give the path of a .py file.")
    source = path.read_bytes()
    # Named by content, so that the same plugin is the same module on every machine.
    stem = "cachesim_plugin_" + re.sub(r"\W", "_", path.stem)
    name = f"{stem}__{hashlib.sha256(source).hexdigest()[:16]}"
    if name in sys.modules:
        return
    for edited in [module for module in sys.modules if origin_of(module) == stem]:
        del sys.modules[edited]
    spec = importlib.util.spec_from_file_location(name, path.resolve())
    assert spec is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        exec(compile(source, str(path), "exec"), module.__dict__)
    except Exception as error:
        del sys.modules[name]
        frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
        line = f", line {frames[-1].lineno}" if frames else ""
        raise CachesimError(
            f"The plugin {path}{line} failed to load: {type(error).__name__}: {error}"
        ) from error
    loaded_files[path.name] = source


@functools.cache
def load_entry_points() -> None:
    from importlib.metadata import entry_points

    for entry in entry_points(group=ENTRY_POINT_GROUP):
        try:
            entry.load()
        except Exception as error:
            raise CachesimError(
                f"The installed plugin '{entry.name}' failed to load: {error}. "
                "Repair or uninstall its package."
            ) from error
