"""What to run, checked before any trace is read."""

import os
import re
import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

from cachesim.core.definitions import Parameter, split_spec
from cachesim.core.errors import CachesimError, printable, unknown
from cachesim.core.machine import available_cores
from cachesim.core.objectives import HITS, Objective
from cachesim.core.prices import Prices, price_text
from cachesim.core.progress import Progress
from cachesim.core.units import Capacity, Span, listed, parse_bytes, parse_seconds
from cachesim.models.common.checkpoint import Checkpoint
from cachesim.models.common.model import MODELS, Model, without_network
from cachesim.policies.policy import POLICIES, Policy
from cachesim.sweeps.controls import joined_spec, matched
from cachesim.traces.dense.decoder import Decoder
from cachesim.traces.options import ReadOptions
from cachesim.traces.trace import Trace

DEVICES = ("auto", "cpu", "cuda", "mps")
DEFAULT_FLAGS = "default"
SPEC_FLAGS = ("ttl", "stale", "keep", "latency", "bandwidth")
"""Flags that a spec may also give, for its own runs. That is how --vary tries their values."""
MAX_SEED = 2**63 - 1
MAX_RUNS_ON_A_TRACE, MAX_RUNS = 50_000, 1_000_000


@dataclass(frozen=True)
class Job:
    """One run, as the user typed it."""

    policy: str
    cache: str
    seed: int

    @property
    def capacity(self) -> Capacity:
        return Capacity.parse(self.cache)


@dataclass(frozen=True)
class Settings:
    """What all the runs of a sweep share."""

    warmup: str | None = None
    window: str | None = None
    checkpoint: Checkpoint | None = None
    device: str = "auto"
    threads: int | None = None
    memory: int | None = None
    trains: bool = False
    """Whether the warm-up is the part to train on."""
    objective: Objective = HITS
    price: str | None = None
    warmup_rows: int | None = None
    """Set for a site or a sample, which may count nothing: the whole trace's rows to leave out."""
    meanings: Mapping[str, str] = field(default_factory=dict)
    """What each spec as typed stands for, beside the others."""
    checkpoints: Mapping[str, Checkpoint] = field(default_factory=dict)
    """Those that specs name with `model=`, by path."""

    def __post_init__(self) -> None:
        self.spans()
        if self.device not in DEVICES:
            raise unknown("device", self.device, DEVICES)
        if self.threads is not None and self.threads < 1:
            raise CachesimError(f"Bad number of jobs {self.threads}. Give 1 or more.")

    @classmethod
    def of(
        cls,
        warmup: Any,
        window: Any = None,
        model: Any = None,
        device: str = "auto",
        threads: int | None = None,
        memory: Any = None,
        train: Any = None,
    ) -> "Settings":
        """From a user's values. `model` is a checkpoint or its path."""
        if train is not None:
            if warmup is not None:
                raise CachesimError("--train already leaves its part uncounted. Drop --warmup.")
            warmup = train
            Span.parse(train, "--train")
        warmup, window = (None if span is None else str(span) for span in (warmup, window))
        checkpoint = model if isinstance(model, Checkpoint | None) else Checkpoint.load(model)
        return cls(
            warmup,
            window,
            checkpoint,
            device,
            threads,
            None if memory is None else parse_bytes(memory),
            train is not None,
        )

    def judged_by(self, metric: str | None, price: str | Mapping[str, str] | None) -> "Settings":
        priced = replace(self, price=None if price is None else price_text(price))
        return replace(priced, objective=Objective.chosen(metric, priced.prices is not None))

    @property
    def prices(self) -> Prices | None:
        return None if self.price is None else Prices.parse(self.price)

    def for_specs(self, specs: Collection[str]) -> "Settings":
        """With all that a worker needs to build these policies, though it has only some."""
        files = {model_keys(spec)[1] for spec in specs}
        checkpoints = {path: Checkpoint.load(path) for path in files if path is not None}
        meanings = {spec: matched(spec, specs) for spec in specs}
        return replace(self, meanings=meanings, checkpoints=checkpoints)

    def checkpoint_of(self, spec: str) -> Checkpoint | None:
        if (path := model_keys(self.meanings.get(spec, spec))[1]) is None:
            return self.checkpoint
        return self.checkpoints.get(path) or Checkpoint.load(path)

    def policy_of(self, spec: str) -> Policy:
        return build_policy(self.meanings.get(spec, spec), self.checkpoint_of(spec))

    def spans(self) -> tuple[Span | None, Span | None]:
        if self.warmup_rows:
            return Span(Fraction(self.warmup_rows), "rows"), None
        warmup = None if self.warmup is None else Span.parse(self.warmup, "warm-up", zero=True)
        window = None if self.window is None else Span.parse(self.window, "window")
        return warmup if warmup and warmup.amount else None, window

    @property
    def cores(self) -> int:
        return self.threads or available_cores()


def flags_of(reading: ReadOptions, settings: Settings) -> str:
    """All that is not the default, of what changes the requests that count."""
    chosen = {k: v for k, v in vars(reading).items() if v != getattr(ReadOptions, k)}
    chosen |= {"train" if settings.trains else "warmup": settings.warmup, "window": settings.window}
    chosen["price"] = settings.price
    words = []
    for key, value in chosen.items():
        flag = f"--{key.replace('_', '-')}"
        if isinstance(value, Mapping):
            value = ",".join(f"{role}={column}" for role, column in value.items())
        if isinstance(value, bool):
            words.append(flag if value else flag.replace("--", "--no-"))
        elif value is not None:
            for each in value if isinstance(value, tuple) else [value]:
                words += [flag, shell_word(str(each))]
    return " ".join(words) or DEFAULT_FLAGS


def shell_word(text: str) -> str:
    """Quoted for a shell, and safe to print. A line break or a tab stands for itself."""
    if printable(text) == text:
        return shlex.quote(text)
    escaped = "".join(f"\\{byte:03o}" for byte in os.fsencode(text))
    return f"\"$(printf '{escaped}')\""


def checkpoint_for(model: object, checkpoint: Checkpoint | None) -> Checkpoint | None:
    is_its = checkpoint and isinstance(model, Model) and model.name == checkpoint.model
    return checkpoint if is_its else None


def model_of(policy: Policy) -> Model | None:
    return next((part for part in vars(policy).values() if isinstance(part, Model)), None)


def uses_checkpoint(policy: Policy, checkpoint: Checkpoint | None) -> bool:
    models = model_of(policy), policy.prefetch.model
    return any(checkpoint_for(model, checkpoint) for model in models)


def decoder_for(
    trace: Trace, policies: Sequence[Policy], progress: Progress, keeps_ids: bool = False
) -> Decoder:
    """It keeps what these policies need to know of each object."""
    prefetches = any(policy.has_prefetcher for policy in policies)
    learns = any(policy.family == "learned" for policy in policies)
    return Decoder(trace, learns or prefetches, progress, keeps_ids or prefetches)


def split_flags(spec: str) -> tuple[str, dict[str, Any]]:
    """The spec without the keys that stand for flags, such as `lru:ttl=1h`; and those keys."""
    name, values = split_spec(spec)
    own = POLICIES.find(name).parameters()
    flags = {key: values.pop(key) for key in list(values) if key in SPEC_FLAGS and key not in own}
    return joined_spec(name, values), flags


def model_keys(spec: str) -> tuple[str, str | None, bool]:
    """The spec without `model=FILE` and `control=true`; that file; and whether it is a control."""
    name, values = split_spec(spec)
    own = POLICIES.find(name).parameters()
    free = {key for key in ("model", "control") if key not in own or own[key].registry}
    taken = {key: str(values.pop(key)) for key in free if key in values}
    if name == "hazard":  # earlier releases called its predictor `model`
        values = {re.sub(r"^model\.", "predictor.", key): value for key, value in values.items()}
    is_control = Parameter(False, "").convert("control", taken.get("control", False))
    return joined_spec(name, values), taken.get("model"), is_control


def options_for(spec: str, options: ReadOptions) -> ReadOptions:
    """A TTL in the spec replaces the one for objects that match no pattern."""
    flags = split_flags(spec)[1]
    if "ttl" in flags:
        parse_seconds(flags["ttl"], f"ttl in '{spec}':")
    if str(flags.get("latency")).lower() == "log" and not options.uses_log_latency:
        raise CachesimError(
            f"'{spec}' needs the log's latencies to be read. Give --latency log too."
        )
    return replace(options, **flags)


def build_policy(spec: str, checkpoint: Checkpoint | None = None) -> Policy:
    plain, _, is_control = model_keys(spec)
    policy = _with_parameters(plain, checkpoint)
    if not is_control:
        return policy
    if not getattr(policy.parameters().get("predictor"), "off", None):
        raise CachesimError(
            f"control=true is for deepcache, pa-cache, la-e2 and lstm-evict, and not {policy.name}."
        )
    model = vars(policy)["predictor"]
    changes: dict[str, Any] = {"predictor": without_network(model.__class__)(**vars(model))}
    return replace(policy, **changes)


def _with_parameters(spec: str, checkpoint: Checkpoint | None) -> Policy:
    """A checkpoint's parameters become the defaults of the model that it was trained for."""
    policy = POLICIES.build(split_flags(spec)[0])
    if checkpoint is None or not checkpoint_for(model_of(policy), checkpoint):
        return policy
    part, model = next((k, v) for k, v in vars(policy).items() if isinstance(v, Model))
    typed = {key.removeprefix(f"{part}.") for key in split_spec(spec)[1]}
    given = {key: value for key, value in model.resolved().items() if key in typed}
    changes: dict[str, Any] = {part: MODELS.build(model.name, checkpoint.params | given)}
    return replace(policy, **changes)


def check_runs(traces: int, jobs: int) -> None:
    if jobs > MAX_RUNS_ON_A_TRACE or traces * jobs > MAX_RUNS:
        raise CachesimError(
            f"That makes {traces * jobs:,} runs. The limit is {MAX_RUNS_ON_A_TRACE:,} on one trace "
            f"and {MAX_RUNS:,} in all. Give fewer policies, sizes or seeds, or split the work "
            "among commands with the same -o."
        )


def plan_jobs(policies: Any, caches: Any, seeds: Sequence[int], settings: Settings) -> list[Job]:
    for text in [caches] if isinstance(caches, str) or not isinstance(caches, Iterable) else caches:
        if grouped := re.search(r"\d+(,0\d\d)+", str(text)):
            raise CachesimError(
                f"Bad cache size '{grouped[0]}'. Commas separate sizes, so drop them."
            )
    specs, sizes = listed([policies]), listed([caches])
    if not specs or not sizes:
        raise CachesimError("Nothing to run. Give at least one policy and one cache size.")
    if not seeds or seeds[0] < 0 or seeds[-1] > MAX_SEED:
        raise CachesimError("Bad seeds. Give a --seed from 0 to 2^63-1, and --seeds of 1 or more.")
    check_runs(1, len(specs) * len(sizes) * (seeds[-1] - seeds[0] + 1))
    built = [settings.policy_of(spec) for spec in specs]
    for by_bytes in {Capacity.parse(size).unit == "bytes" for size in sizes}:
        for policy in built:
            policy.check(by_bytes)
            policy.forecast(by_bytes)
    for path in {model_keys(spec)[1] for spec in specs} | {None}:
        users = [spec for spec in specs if model_keys(spec)[1] == path]
        checkpoint = settings.checkpoint_of(users[0]) if users else settings.checkpoint
        policies = (build_policy(model_keys(spec)[0]) for spec in users)
        is_used = all if path else any
        if checkpoint and not is_used(uses_checkpoint(each, checkpoint) for each in policies):
            raise CachesimError(
                f"The checkpoint {checkpoint.path} is for the model {checkpoint.model}, which "
                f"{' and '.join(users or specs)} would not use. Choose its policy and predictor, "
                "or leave the checkpoint out."
            )
    return [Job(spec, size, seed) for size in sizes for spec in specs for seed in seeds]


def plan_one_job(policy: str, cache: str | int, seed: int, settings: Settings) -> list[Job]:
    jobs = plan_jobs(policy, cache, [seed], settings)
    if len(jobs) > 1:
        raise CachesimError("simulate runs one policy at one size. Use compare for several.")
    return jobs
