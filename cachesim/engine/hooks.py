"""What passes between the loop and a policy's compiled state.

A state must define three hooks:

    on_insert(request)       the requested object has entered the cache
    victim(request) -> obj   the cached object to evict, or request.obj to turn it away
    on_evict(obj, request)   the victim has left the cache

An admission filter may spare the victim, so `victim` must leave it in the policy's structures.
It is also asked when a cached object has grown, and then `request.obj` is itself cached.
A write reaches the hooks just as a read does.
The optional hooks, with their defaults, are below.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias, TypeVar

from cachesim.jit.kernels import default_method, default_methods

C = TypeVar("C", bound=type)
State: TypeAlias = Any
"""A `@compiled` NamedTuple with hooks. The optional ones come from outside its class."""

REQUIRED_HOOKS = {"on_insert": ["request"], "victim": ["request"], "on_evict": ["obj", "request"]}


@dataclass(frozen=True)
class Setup:
    """What a policy needs to allocate its state.

    A state is allocated again as the trace reveals more objects, and each old array is copied
    to the start of its new twin. So results must not depend on `objects`.
    """

    capacity: int
    by_bytes: bool
    objects: int
    seed: int
    numbering: Any = None
    """The objects by the numbers in their ids. Only for a run with a prefetcher."""

    @property
    def residents(self) -> int:
        """The most objects that can be cached at once."""
        return min(self.objects, self.capacity)

    def share(self, fraction: float) -> int:
        """A part of the capacity, at least 1."""
        return max(1, int(self.capacity * fraction))


class Request(NamedTuple):
    obj: int
    size: int
    """The space the object takes: 1 at an object capacity, and on a hit that of the cached copy."""
    clock: int
    """The number of requests before this one: reads, writes and fake ones, but no deletes."""
    row: int
    """This request's row in the forecast's per-request arrays."""
    forecast: Any


def parameters_of(hook: str) -> list[str]:
    """Without `self`."""
    return REQUIRED_HOOKS.get(hook) or list(inspect.signature(default_methods[hook]).parameters)[1:]


def delegating(*inner: str) -> Callable[[C], C]:
    """For a wrapper, beneath `@compiled`: each hook that it leaves out goes to this field's state.

    With several fields, each state gets the hooks that return nothing, and none is asked anything.
    """

    def add_hooks(wrapper: C) -> C:
        hooks = dict(REQUIRED_HOOKS)
        for name, default in default_methods.items():
            is_question = inspect.signature(default).return_annotation is not None
            if default.__module__ == __name__ and not (is_question and len(inner) > 1):
                hooks[name] = parameters_of(name)
        for name, parameters in hooks.items():
            if not hasattr(wrapper, name):
                # Written as source, since Numba must see which method is called.
                arguments, scope = ", ".join(parameters), {"__name__": wrapper.__module__}
                calls = "".join(f"\n answer = self.{field}.{name}({arguments})" for field in inner)
                exec(f"def {name}(self, {arguments}):{calls}\n return answer", scope)
                setattr(wrapper, name, scope[name])
        return wrapper

    return add_hooks


@default_method
def on_hit(self: State, request: Request) -> None:
    """The requested object is cached."""


@default_method
def on_miss(self: State, request: Request) -> None:
    """The requested object is not cached. It may yet be turned away."""


@default_method
def admit(self: State, request: Request) -> bool:
    """Whether a missed object may enter."""
    return True


@default_method
def on_remove(self: State, obj: int, request: Request) -> None:
    """A cached object was deleted, expired or grew too large. By default `on_evict` is called.

    Define it if `on_evict` keeps a ghost, learns, or works only for the latest victim.
    """
    self.on_evict(obj, request)


@default_method
def on_resize(self: State, request: Request, before: int) -> None:
    """The cached object's size has changed to `request.size`. `on_hit` follows."""


@default_method
def on_write(self: State, obj: int) -> None:
    """A write is about to replace this cached object. The hooks of a hit follow."""


@default_method
def needs_room(self: State, request: Request) -> bool:
    """Whether to evict though the sizes would fit, for a policy that counts its own overhead.

    The requested object is about to enter, or is cached and may have grown.
    """
    return False


@default_method
def note_ttl(self: State, obj: int, ttl: float) -> None:
    """A request has stored the object for this many seconds, or 0 for no limit."""


@default_method
def note_latency(self: State, obj: int, now: float, latency: float) -> None:
    """Before each read, if fetches take time: its own time, and the seconds that a miss takes."""


@default_method
def on_time(self: State, now: float) -> None:
    """Before each row, with its time in seconds, if the policy sets `uses_time = True`."""


@default_method
def next_idle(self: State) -> int:
    """After `on_time`, until it returns -1: a cached object that the policy itself expires."""
    return -1


@default_method
def note_size(self: State, obj: int, size: int) -> None:
    """From now on the object has this size, cached or not. For a policy that prefetches."""


@default_method
def on_forecast(self: State, forecast: Any) -> None:
    """A new period's forecast has arrived."""


@default_method
def note_read(self: State, obj: int, size: int, client: int) -> None:
    """Before each read of a run that prefetches: its size in bytes, and its client or 0."""


@default_method
def prefetched_size(self: State, obj: int) -> int:
    """The bytes counted for a cached object that a prefetcher still keeps to itself, or -1."""
    return -1


@default_method
def name_of_guess(self: State, obj: int) -> int:
    """For a prefetched object that was never seen: a number that stands for its id."""
    return 0


@default_method
def victim_for_prefetch(self: State, request: Request) -> int:
    """As `victim`, for an object of which the policy has heard nothing."""
    return self.victim(request)


@default_method
def next_fake(self: State, coming: int) -> tuple[int, int]:
    """The object and size of a fake request to serve now, or an object of -1.

    `coming` bounds the size of the next real request. It is only for putting off
    fake requests that would change nothing.
    """
    return -1, 0


@default_method
def preload_for(self: State, obj: int) -> None:
    """A request for the object is near, and its rows have been preloaded. It changes nothing."""
