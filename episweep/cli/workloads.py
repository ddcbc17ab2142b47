"""The work by which each shipped model, and the processor, is timed."""

import datetime as dt
from collections.abc import Callable
from typing import Any

# Three parameters with their ranges. The last of `cohort` makes dates differ between lanes.
RANGES: dict[str, dict[str, tuple[Any, Any]]] = {
    "network": {"kappa_i": (0, 9), "kappa_e": (0, 16), "travel_level": (0.2, 1)},
    "cohort": {
        "beta": (0.03, 0.045),
        "contact_reduction": (0.25, 0.75),
        "start": (dt.date(2020, 1, 1), dt.date(2020, 2, 19)),
    },
    "border": {"beta": (0.2, 0.45), "detection_days": (4, 6.5), "travel": (0.2, 1)},
    "ages": {"beta": (0.025, 0.045), "closure": (0.1, 0.9), "closing_day": (20, 69)},
    "seasons": {"beta": (0.35, 0.55), "effect": (0.3, 0.8), "on": (0.002, 0.008)},
    "places": {"cut": (0.1, 0.7), "cut[p0]": (0.1, 0.9), "cut[p1]": (0.1, 0.9)},
}
_FIXED = {"network": {"start": dt.date(2020, 2, 5)}, "border": {"stay_after": 7}}
_LAST_AXIS = 50
_ROUNDS = 2_000_000


def spec(model: str, scenarios: int, **keys: Any) -> dict[str, Any]:
    """A grid of about this many scenarios, and of exactly that many if it is a power of ten from 1,000."""
    rest = max(scenarios // _LAST_AXIS, 4)
    first = next(k for k in range(int(rest**0.5), 0, -1) if rest % k == 0)
    first = first if first > 1 else int(rest**0.5)
    counts = (first, rest // first, _LAST_AXIS)
    grid = {
        name: {"from": low, "to": high, "count": count}
        for (name, (low, high)), count in zip(RANGES[model].items(), counts, strict=True)
    }
    return {"model": model, "grid": grid, **keys, "fixed": _FIXED.get(model, {}) | keys.get("fixed", {})}


def flops(spec: Any) -> float | None:
    """Of a scenario's dense travel products, 2 × cities² × days. Other kernels have no such count."""
    return 2.0 * len(spec.model.labels("city")) ** 2 * 30 if spec.model.name == "network" else None


def peak() -> tuple[Callable[[], None], float, str]:
    """A run at the processor's limit, its flops, and the vector instructions in use."""
    from episweep.kernels import peak, simd

    return lambda: peak.multiply_add(_ROUNDS), peak.FLOPS_A_ROUND * _ROUNDS, simd.NAME


class Nothing:
    """Work that takes no time, by which the driver is timed. It is here so that workers can import it."""

    def warm(self) -> None:
        pass

    def __call__(self, item: int, shared: bool) -> None:
        pass
