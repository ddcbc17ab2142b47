"""A network of cities in memory: the same whether it was read, generated or cached."""

import functools
import io
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from episweep import storage
from episweep.arrays import Floats, Ints, Texts
from episweep.io import cells

REGIONS = ("wuhan", "hubei", "other")  # those with built-in rates
RATES = ("kappa_i", "kappa_e", "recovery", "death")


@dataclass(frozen=True)
class Network:
    code: Texts
    name: Texts
    region: Texts
    population: Floats
    position: Floats  # [city, (lat, lon)], NaN where unknown
    # Flows, sorted by day, destination and origin.
    days: Ints  # [day], or empty where one table serves every day
    first_link: Ints  # [day · cities + destination], and one more
    origin: NDArray[np.int32]  # [link]
    travellers: Floats  # [link]
    # The schedule, sorted by day. It is empty when the built-in rates apply.
    schedule_day: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    schedule_region: Texts = field(default_factory=lambda: np.empty(0, str))
    schedule_rates: Floats = field(default_factory=lambda: np.empty((0, len(RATES))))  # [row, rate]
    notices: Texts = field(default_factory=lambda: np.empty(0, str))  # what was set aside in reading it

    @property
    def scheduled(self) -> bool:
        return len(self.schedule_day) > 0

    @property
    def undated(self) -> bool:
        return len(self.days) == 0

    @functools.cached_property
    def hash(self) -> str:
        arrays = [getattr(self, each.name) for each in fields(self) if each.name != "notices"]
        return storage.digest(*(a.tolist() if a.dtype.kind == "U" else a.ravel().data for a in arrays))

    def flows(self, day: int) -> Any:
        """The travellers of a day that it holds, as a SciPy CSC matrix of [origin, destination].

        Undated flows are those of any day.
        """
        from scipy import sparse

        cities, k = len(self.code), int(np.searchsorted(self.days, day))
        first = self.first_link[k * cities : (k + 1) * cities + 1]
        links = slice(first[0], first[-1])
        columns = (first - first[0]).astype(np.int32)
        return sparse.csc_array((self.travellers[links], self.origin[links], columns), shape=(cities, cities))

    def matrices(self) -> list[Any]:
        """The flows of each of its days, or the one undated table."""
        return [self.flows(day) for day in self.days.tolist() or [0]]

    def describe(self, city: int) -> str:
        return f"{self.name[city]} ({self.code[city]})"

    def matches(self, text: str) -> list[int]:
        """The cities that have this code, or else this name."""
        return cells.Finder(self.code.tolist(), self.name.tolist()).matches(text)

    def coordinates(self) -> dict[str, tuple[Any, ...]]:
        """As a model's `prepare` gives them."""
        labels = {"city": ("city", self.code, "city code"), "city_name": ("city", self.name, "city name")}
        position = {
            "lat": ("city", self.position[:, 0], "latitude", "degrees_north"),
            "lon": ("city", self.position[:, 1], "longitude", "degrees_east"),
        }
        return {**labels} if np.isnan(self.position).all() else {**labels, **position}


def cached(key: str, build: Callable[[], Network]) -> Network:
    """What `build` gave before for this key and this source code, or else what it gives now."""
    key = storage.digest(key, storage.source_digest("io"))
    if (stored := storage.cache_get("networks", key)) is not None:
        with np.load(io.BytesIO(stored)) as arrays:
            return Network(**arrays)
    network, file = build(), io.BytesIO()
    np.savez(file, **{each.name: getattr(network, each.name) for each in fields(network)})
    storage.cache_put("networks", key, file.getvalue())
    return network
