"""From `--latency`, `--stale` and the like, and a policy's own habits, to what the loop needs."""

import math
from typing import Any

from cachesim.core.errors import CachesimError
from cachesim.core.units import parse_bandwidth
from cachesim.engine.run import Capabilities
from cachesim.policies.policy import Policy
from cachesim.traces.options import ReadOptions


def capabilities_of(policy: Policy, options: ReadOptions) -> Capabilities:
    """A flag overrides the policy's own rule."""
    given: dict[str, Any] = {}
    if options.latency is not None:
        given["latency"] = math.nan if options.uses_log_latency else options.seconds("latency")
    if options.bandwidth is not None:
        given["bandwidth"] = parse_bandwidth(options.bandwidth)
    is_timed = bool(given)
    if options.collapse is not None:
        if not is_timed:
            raise CachesimError(
                "No two fetches overlap unless they take time. Give --latency, or drop "
                f"--{'collapse' if options.collapse else 'no-collapse'}."
            )
        given["collapses"] = options.collapse
    if options.stale is not None:
        given["stale"] = options.seconds("stale")
    if options.keep is not None:
        given |= {"keep": options.seconds("keep"), "revalidates": True}
    ttl = 0 if options.ignores_ttls else options.default_ttl() or policy.fallback_ttl()
    rules = policy.fetch_rules()._replace(**given)
    if options.ignores_ttls:
        rules = rules._replace(stale=0.0, keep=0.0)
    prefetches = policy.prefetches or policy.has_prefetcher
    # The papers' methods mix 32-bit and 64-bit floats, which NumPy and Numba round differently.
    is_same = (policy.family != "learned" or policy.name == "hazard") and not policy.has_plugin
    return Capabilities(policy.uses_time, prefetches, ttl, rules, is_timed, is_same)
