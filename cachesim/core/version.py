"""The release number, and whether a source file is still the one that was loaded."""

import os
import time

VERSION = "0.3.0"
_IMPORTED_AT = time.time()


def changed_since_import(path: str | os.PathLike[str]) -> bool:
    """A time in the future comes from another machine's clock, and says nothing."""
    status = os.stat(path)
    return any(_IMPORTED_AT < at <= time.time() for at in (status.st_mtime, status.st_ctime))


def versions() -> str:
    """What it takes to reproduce a result."""
    import platform
    from contextlib import suppress
    from importlib.metadata import PackageNotFoundError, version

    parts = [f"cachesim {VERSION}", f"Python {platform.python_version()}"]
    for name in ("numpy", "numba", "torch"):
        with suppress(PackageNotFoundError):  # classic policies need no torch
            parts.append(f"{name} {version(name)}")
    return ", ".join(parts)
