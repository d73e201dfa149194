"""The release number."""

VERSION = "0.1.0"


def versions() -> str:
    """What it takes to reproduce a result."""
    import platform
    from importlib.metadata import version

    libraries = (f"{name} {version(name)}" for name in ("numpy", "numba", "torch"))
    return ", ".join([f"cachesim {VERSION}", f"Python {platform.python_version()}", *libraries])
