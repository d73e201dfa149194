"""How the library tells a caller how far it is."""

from collections.abc import Callable

Progress = Callable[[str, float, float | None], None]
"""Called with the name of the stage, the work done and the total, if that is known."""


def silent(stage: str, done: float, total: float | None) -> None:
    pass
