"""The ranges and distributions that samples and priors are drawn from."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from episweep.arrays import Floats
from episweep.errors import suggest
from episweep.language.parameter import Parameter, as_number, check, encode
from episweep.sweeps.specs.grid import Design
from episweep.sweeps.specs.source import Keys

_FAMILIES = {
    "normal": ("mean", "sd"),
    "lognormal": ("median", "sd of the log"),
    "beta": ("a", "b"),
    "gamma": ("shape", "scale"),
}


@dataclass(frozen=True)
class _Exponential:
    """The law of exp(X). SciPy's own call NumPy's `exp` and `log`, whose last bit changes with AVX-512.

    A Box-Cox transform of power 0 is the C library's.
    """

    of: Any

    def cdf(self, x: float) -> Any:
        from scipy.special import boxcox

        return self.of.cdf(boxcox(max(x, 0), 0))

    def ppf(self, shares: Floats) -> Any:
        from scipy.special import inv_boxcox

        return inv_boxcox(self.of.ppf(shares), 0)


@dataclass(frozen=True)
class Distribution:
    stored: Any  # as a spec has it
    law: Any  # of SciPy
    low: float
    high: float
    choices: Floats | None = None
    whole: bool = False

    def quantile(self, shares: Floats) -> Floats:
        """A distribution is cut off at its parameter's bounds."""
        below, within = self.law.cdf(self.low), self.law.cdf(self.high + self.whole)
        values = self.law.ppf(below + shares.clip(1e-15, 1 - 1e-15) * (within - below))
        bounded: Floats = (np.floor(values) if self.whole else values).clip(self.low, self.high)
        return bounded if self.choices is None else self.choices[bounded.astype(int)]

    def rounded(self, values: Floats) -> Floats:
        """To 40 bits, where the C library had a part in them: its last bit depends on the processor too."""
        if self.whole or self.stored.keys() == {"from", "to"}:
            return values
        fraction, exponent = np.frexp(values)
        return np.asarray(np.ldexp(np.rint(fraction * 2.0**40), exponent - 40).clip(self.low, self.high))


def _range(parameter: Parameter, written: Mapping[str, Any]) -> Distribution:
    from scipy import stats

    for key in written.keys() - {"from", "to", "log"}:
        mend = "A sample has one count, for all its parameters." if key in ("count", "step") else None
        raise ValueError(f"there is no key {key}. {mend or suggest(key, ['from', 'to', 'log', *_FAMILIES])}")
    if not {"from", "to"} <= written.keys() or parameter.kind == "label":
        raise ValueError(
            "a range needs two numbers or dates. Write it like { from = 0, to = 1 }, or list the values."
        )
    ends, log = {key: check(parameter, written[key]) for key in ("from", "to")}, written.get("log", False)
    (low, high), whole = (encode(parameter, end) for end in ends.values()), parameter.kind != "number"
    if low >= high:
        raise ValueError("from is not below to. Swap them, or put a single value in [fixed].")
    if log is not False and (log is not True or low <= 0 or parameter.kind == "date"):
        raise ValueError("log = true needs two numbers above 0. Change the ends, or drop log.")
    start, end = (math.log(x) if log else x for x in (low, high + whole))
    law = _Exponential(stats.uniform(start, end - start)) if log else stats.uniform(start, end - start)
    return Distribution(ends | ({"log": True} if log else {}), law, low, high, whole=whole)


def _family(parameter: Parameter, family: str, given: Any) -> Distribution:
    from scipy import stats

    if parameter.kind != "number":
        raise ValueError(f"only a continuous parameter can be {family}. Give a range or a list.")
    if not isinstance(given, list | tuple) or len(given) != 2:
        raise ValueError(
            f"{family} takes two numbers. Write {{ {family} = [{', '.join(_FAMILIES[family])}] }}."
        )
    a, b = map(as_number, given)
    if b <= 0 or (a <= 0 and family != "normal"):
        raise ValueError(f"its {_FAMILIES[family][b <= 0]} must be above 0. Raise it.")
    laws: dict[str, Callable[[], Any]] = {
        "normal": lambda: stats.norm(a, b),
        "lognormal": lambda: _Exponential(stats.norm(math.log(a), b)),
        "beta": lambda: stats.beta(a, b),
        "gamma": lambda: stats.gamma(a, scale=b),
    }
    law = laws[family]()
    low = max(parameter.low, float(np.nextafter(parameter.above, np.inf)))
    with np.errstate(all="ignore"):
        if not law.cdf(parameter.high) - law.cdf(low) > 0.01:
            raise ValueError(f"nearly all of it is out of bounds. The parameter must be {parameter.allowed}.")
    return Distribution({family: [a, b]}, law, low if low > -1e308 else -np.inf, parameter.high)


def one(parameter: Parameter, written: Any) -> Distribution:
    from scipy import stats

    if isinstance(written, list | tuple):
        values = [check(parameter, value) for value in written]
        choices = np.unique([encode(parameter, value) for value in values])
        if len(choices) < max(len(values), 2):
            raise ValueError("a list needs two or more values, all different. Put a single value in [fixed].")
        return Distribution(values, stats.uniform(0, len(choices)), 0, len(choices) - 1, choices, whole=True)
    if not isinstance(written, Mapping):
        raise ValueError("it needs a range, a distribution or a list. Write it like { from = 0, to = 1 }.")
    if len(written) == 1 and (family := next(iter(written))) in _FAMILIES:
        return _family(parameter, family, written[family])
    return _range(parameter, written)


def read(design: Design, written: Mapping[str, Any], keys: Keys) -> dict[str, Distribution]:
    """An array's distribution is that of each of its elements, but for those that are set by themselves."""
    if not written:
        raise design.source.error(keys, "it is empty. Add a parameter, like beta = { from = 0.1, to = 0.3 }.")
    laws, places, parameters = {}, {}, design.model.parameters
    for key, each in written.items():
        name = design.name(key, (*keys, key))
        design.claim(name, (*keys, key))
        with design.source.at(*keys, key):
            if name in laws:
                raise ValueError(f"{name} is set twice. Keep one.")
            laws[name], places[name] = one(parameters[name], each), (*keys, key)
    by_column = {}
    for name, law in laws.items():
        if not parameters[name].dims:
            by_column[name] = law
        elif free := design.claim_each(name, places[name]):
            by_column |= {element: laws.get(element, law) for element in free}
        else:
            raise design.source.error(places[name], f"every element of {name} is set elsewhere. Take it out.")
    return by_column


def stored(design: Design, written: Mapping[str, Any]) -> dict[str, Any]:
    """What `read` has read, for a result's spec, with arrays left whole."""
    names = [design.name(key, ()) for key in written]
    return {
        name: one(design.model.parameters[name], each).stored
        for name, each in zip(names, written.values(), strict=True)
    }
