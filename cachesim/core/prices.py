"""What a user pays for the origin's traffic and for the cache."""

import re
from collections.abc import Mapping
from typing import NamedTuple

from cachesim.core.errors import CachesimError
from cachesim.core.units import BYTE_UNITS, listed

MONTH = 30 * 86400
_PRICE_UNITS = {
    "egress": BYTE_UNITS,
    "fetch": {"1": 1, "k": 10**3, "10k": 10**4, "m": 10**6},
    "storage": {f"{unit}-month": size for unit, size in BYTE_UNITS.items()},
}


def price_text(given: str | Mapping[str, str]) -> str:
    return ",".join(f"{k}={v}" for k, v in given.items()) if isinstance(given, Mapping) else given


class Prices(NamedTuple):
    """For a byte from the origin, for a fetch, and for a byte of capacity for a month."""

    egress: float = 0.0
    fetch: float = 0.0
    storage: float = 0.0

    @classmethod
    def parse(cls, given: str | Mapping[str, str]) -> "Prices":
        prices: dict[str, float] = {}
        for item in listed(price_text(given)):
            match = re.fullmatch(r"(\w+)=\$?([0-9]{0,12}\.?[0-9]{1,12})/(.+)", item.lower())
            if not match or match[1] in prices or match[3] not in _PRICE_UNITS.get(match[1], ()):
                raise CachesimError(
                    f"Bad price '{item}'. Give each once, with its unit, as in "
                    "egress=0.05/GB,fetch=0.4/M,storage=0.08/GB-month."
                )
            prices[match[1]] = float(match[2]) / _PRICE_UNITS[match[1]][match[3]]
        if not (prices.get("egress") or prices.get("fetch")):
            raise CachesimError("At these prices a miss is free. Give --price egress or fetch.")
        return cls(**prices)

    def monthly(self, fetches: int, fetched: int | None, capacity: int, seconds: float) -> float:
        """For so many fetches and bytes in so many seconds."""
        traffic = self.egress * (fetched or 0) + self.fetch * fetches
        return traffic * MONTH / seconds + self.storage * capacity
