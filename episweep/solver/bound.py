"""A declared model joined to its data and its settings: what the engine knows as a model."""

import contextlib
import copy
import functools
import logging
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from episweep import storage
from episweep.arrays import Ints
from episweep.dates import to_date, to_day
from episweep.errors import InputError, ParameterError
from episweep.integrators.tableaux import TABLEAUX
from episweep.io.files import Folder
from episweep.io.result import Coordinate
from episweep.ir import graph
from episweep.language import chance, limits, model as language, reach
from episweep.language.blame import Unsupported
from episweep.language.equations import Equations, Key
from episweep.solver import base, checks, data, delays, steps
from episweep.solver.approximate import COUNTED, Approximate
from episweep.solver.base import MOST_STEPS, NOT_FINITE, Answer, Data, Failures, Output, Request
from episweep.solver.cases import Cases, Overview, followed
from episweep.solver.compiled import Compiled
from episweep.solver.data import Settings
from episweep.solver.elements import Parameters, Reader
from episweep.solver.forward import Wrt
from episweep.solver.gradients import Bounds, Gradients
from episweep.solver.space import Columns, Space
from episweep.transforms import driver
from episweep.transforms.fixed_steps import CROWD, WITHIN
from episweep.transforms.lane import GIVEN_ATOL, RTOL

log = logging.getLogger("episweep")
_DRAWN_TOGETHER = 384  # scenarios, to fill the tiles of a model that draws
_MOST_SCREENED, _SCREENED_NUMBERS, _WORST = 4096, 1 << 18, 16  # scenarios; their columns' numbers; those kept


class Solver(base.Solver, base.Lazy):
    _model: "Bound"  # only where it was made

    def __init__(
        self, compiled: Compiled, gradients: Gradients | None, space: Space, tolerance: float
    ) -> None:
        self.compiled, self.gradients, self.approximate = compiled, gradients, None
        way = Approximate.of(compiled, gradients, space, tolerance) if tolerance else None
        if isinstance(way, str):
            log.info(f"The tolerance is not used, and the result is exact: {way}.")
        elif way:
            self.approximate, gradients = way, way.gradients
        self.seconds = (
            compiled.seconds
            * (gradients.runs if gradients else 1)
            / (self.approximate.gain if self.approximate else 1)
        )
        self.reasons = (NOT_FINITE, *("_".join(reason.split()) for reason in compiled.lowered.reasons))
        self.warnings = tuple(
            checks.template(x, space, not compiled.lowered.tableau) for x in compiled.lowered.watches
        )
        self.reviews = steps.can_be_checked(compiled, space) and space.size > checks.SAMPLE
        self.gaps = frozenset(compiled.lowered.gaps)
        self.fewest = _DRAWN_TOGETHER if compiled.draws else self.fewest
        self.warnings += ("stiff_scenarios",) * (not compiled.lowered.tableau)
        self.warnings += COUNTED * bool(tolerance)
        if gradients:
            self.method = f"{gradients.way} mode, for about {gradients.runs:.3g} plain runs"

    @functools.cached_property
    def _checking(self) -> Compiled:
        """With the states that no output reads, so that one kernel serves every check."""
        with contextlib.suppress(InputError):  # What no output reads cannot stop a sweep.
            if self.compiled.lowered.unwatched:
                return self.compiled.remade(every_state=True)
        return self.compiled

    def _trial(self, space: Space, rows: Ints) -> steps.Trial:
        columns = space.at(rows)

        def run(variant: steps.Variant, more: Columns) -> Answer:
            return variant(self._checking).values({**columns, **more}, len(rows))

        return self._model.trial([self._checking], run, space, columns, len(rows))

    def _with_worst(self, space: Space, candidates: Ints) -> Ints:
        """The usual sample, and those candidates that twice the steps change most."""
        sample = checks.sample(space)
        if len(candidates) > _WORST:
            screened = np.union1d(sample, candidates)
            candidates = screened[np.argsort(-self._trial(space, screened).suspicion(), kind="stable")]
        return np.union1d(sample, candidates[:_WORST])

    def _screened(self, space: Space) -> int:
        """How many more scenarios can be run twice in next to no time."""
        varied = sum(len(axis.columns) for axis in space.axes) + self.compiled.numbers(self.request.outputs)
        affordable = int(steps.SPARE_SECONDS / (3 * self.compiled.seconds))
        return min(affordable, _MOST_SCREENED, _SCREENED_NUMBERS // max(varied, 1))

    def examine(self, space: Space) -> list[str]:
        rows, count = checks.sample(space), self._screened(space)
        if steps.can_be_checked(self.compiled, space) and min(space.size, count) > checks.SAMPLE:
            drawn = np.random.RandomState(0).randint(space.size, size=count)  # Its stream is frozen.
            rows = self._with_worst(space, drawn if count < space.size else np.arange(space.size))
        notices = self._trial(space, rows).notices() if self.compiled.lowered.equations.has_rates else []
        is_watching = self._checking is not self.compiled
        return (checks.unwatched_states(self._checking, space) if is_watching else []) + notices

    @property
    def _negative(self) -> list[int]:
        """The bits of the flags for a state below zero."""
        return [bit for bit, x in enumerate(self.compiled.lowered.watches) if x.kind == "negative"]

    def is_suspect(self, failures: Failures, warned: Ints) -> bool:
        return bool((failures == 1).any() or warned[self._negative].any())

    def review(self, space: Space, scenarios: Ints, answer: Answer) -> list[str]:
        if not (is_suspect := answer.failures == 1).any():  # A piece keeps no flags, only their counts.
            again = self.evaluate(space.at(scenarios), len(scenarios))
            assert again.flags is not None
            is_suspect = (again.failures == 1) | (again.flags & sum(1 << bit for bit in self._negative) != 0)
        suspects = checks.thinned(scenarios[is_suspect], max(self._screened(space), _WORST))
        return self._trial(space, self._with_worst(space, suspects)).of_steps()

    def shares(self, parameter: str) -> int:
        return self.compiled.shares(parameter)

    def evaluate(self, columns: Columns, count: int) -> Answer:
        way = self.approximate or self.gradients
        return way.evaluate(columns, count) if way else self.compiled.values(columns, count)


def _spelt(dims: tuple[str | None, ...], owner: str) -> tuple[str, ...]:
    """A dimension's second use is `age_2`."""
    return tuple(
        f"{owner}_axis_{k}" if dim is None else dim + f"_{dims[:k].count(dim) + 1}" * (dim in dims[:k])
        for k, dim in enumerate(dims)
    )


class Bound(base.Model):
    parameters: Parameters
    checked: list[str]  # the notices from the model's `check`, of the space last compiled
    of_baseline: tuple[str, ...]  # If any, only these outputs have dates, and those are the history's.

    def __init__(self, declared: language.Model, folder: Folder | None, settings: Settings) -> None:
        self.declared, self.folder, self.settings = declared, folder, settings
        self.check, self.checked, self.of_baseline = declared.check, [], declared.baseline
        self.integrator: str = settings.get("integrator", "euler")
        self.tableau = TABLEAUX.get(self.integrator)  # None under error control
        if self.tableau and declared.has_events:
            raise ParameterError("integrator", language.NO_FIXED_STEPS)
        self.loaded = loaded = data.load(declared, folder, settings)
        self.equations, doubts = declared.equations(settings, loaded.dims, loaded.tables)
        equations, self.notices = self.equations, (*loaded.notices, *doubts)
        parameters = Parameters(declared.parameters, loaded.dims)
        for name, each in declared.parameters.items():
            if each.dims:
                parameters[name] = replace(each, default=declared.default(name, loaded.dims))
        self.reaching = reach.of_outputs(equations, not self.tableau)
        self.every_output = outputs = dict[str, Output]()  # with the helpers, whose names begin with _
        for name, (every, smooth, _) in self.reaching.items():
            x = declared.outputs[name]
            jumps, drawn = (
                x.kind in ("peak_day", "day_when") or (bool(every) and not smooth),
                chance.SEED in every,
            )
            kind: Any = "never" if drawn else "smoothing" if x.smoothed_by else "never" if jumps else "always"
            dims = _spelt(self.dims_of(name), name)
            outputs[name] = Output(
                x.unit, x.about or name, dims, not x.on_request, kind, smoothed_by=x.smoothed_by, drawn=drawn
            )
        public = {name: each for name, each in outputs.items() if not name.startswith("_")}
        super().__init__(declared.name, declared.about, parameters, public, declared.aliases)

    @property
    def draws(self) -> bool:
        return chance.is_drawn(graph.order(self.equations.nodes.values()))

    @property
    def names(self) -> set[str]:
        return {*self.loaded.dims, *(key.name for key in self.equations.nodes)}

    def labels(self, dim: str) -> Any:
        return np.array(self.loaded.dims[dim])

    def steps_with(self, output: str) -> tuple[set[str], set[str]]:
        every, smooth, jumping = self.reaching[output]
        return (set(), set()) if self.outputs[output].smoothed_by else (every - smooth, smooth & jumping)

    def unread(self, space: Space, outputs: tuple[str, ...]) -> list[str]:
        read = {x for name in outputs for x in self.reaching[self.outputs[name].derivative_of or name].every}
        read.add(chance.REPLICATE)
        return checks.unread(space, read | {"start"} if self.equations.has_history else read)

    def notices_of(self, space: Space, outputs: tuple[str, ...]) -> tuple[str, ...]:
        jumps = self.tableau and self.tableau.stages > 1 and checks.jumps_in_time(self.equations, outputs)
        names = self.declared.tolerances
        unused = checks.unused_settings(space, names, self.integrator, not self.tableau) if names else []
        return (*self.notices, *self.checked, *[checks.JUMPS] * bool(jumps), *unused)

    def names_steps(self, given: Iterable[str]) -> bool:
        """Whether the model does, or a spec that sets these parameters."""
        return self.declared.names_steps or not {"integrator", "steps_per_day"}.isdisjoint(given)

    def _moves_in_steps(self, output: str) -> bool:
        """One that only reads integrated states does not, even if every parameter acts through a condition."""
        is_day = self.equations.kinds[output] in ("peak_day", "day_when")
        return self.every_output[output].smooth == "never" and (
            is_day or checks.may_jump(self.equations, output)
        )

    def trial(
        self,
        compiled: Sequence[Compiled],
        run: Callable[[steps.Variant, Columns], Answer],
        space: Space,
        columns: Columns,
        count: int,
    ) -> steps.Trial:
        """For the check of steps, at the scenarios of `space` that have these columns."""
        outputs = [name for each in compiled for name in each.lowered.outputs]
        return steps.Trial(
            compiled,
            run,
            count,
            space,
            is_named=self.names_steps(space.given),
            switches=checks.jumps_in_time(self.equations, outputs),
            has_delays=delays.in_rates(self.equations, outputs),
            noise=checks.noise(compiled[0], columns),
            stepped={name for name in outputs if self._moves_in_steps(name)},
        )

    def integration(self, space: Space, tried: int = 0) -> dict[str, Any]:
        """A result's attributes. `tried` is the most steps that error control tried."""
        if not self.declared.tolerances:
            return {}
        if self.tableau:
            first_day = to_day(self.loaded.first_day)
            has_days = "days" in self.parameters
            days = space.values("days")[-1] if has_days else to_day(space.settings["last_day"]) - first_day
            days += space.values("start")[-1] - first_day if self.equations.has_history else 0
            tried = days * (space.values("steps_per_day")[-1] if "steps_per_day" in self.parameters else 1)
        return {"integrator": self.integrator, MOST_STEPS: int(tried)}

    def with_settings(self, space: Space) -> "Bound":
        """This model, or the same for other settings."""
        given = space.given & space.settings.keys()
        return (
            self
            if space.settings == self.settings
            else type(self)(self.declared, self.folder, Settings(space.settings, given))
        )

    def rewritten(self, equations: Equations) -> "Bound":
        """With other equations. The model's own `check` is for its real scenarios, so the copy has none."""
        other = copy.copy(self)
        other.equations, other.check = equations, None
        return other

    def remade(
        self,
        space: Space,
        outputs: tuple[str, ...],
        seen: tuple[Key, ...],
        integrator: str = "",
        change: Callable[[Equations], Equations] | None = None,
        every_state: bool = False,
    ) -> Compiled:
        """What `compiled` gives for these arguments, with another integrator or with changed equations."""
        other = self.rewritten(change(self.equations) if change else self.equations)
        other.integrator = integrator or self.integrator
        other.tableau = TABLEAUX.get(other.integrator)
        return other.compiled(space, outputs, seen=seen, every_state=every_state)

    def dims_of(self, output: str) -> tuple[str | None, ...]:
        return self.equations.dims[Key("outputs", output)]

    def of_outputs(self, outputs: Iterable[str]) -> Data:
        return self.labelled({name: Key("outputs", name) for name in outputs})

    def labelled(self, keys: Mapping[str, Key]) -> Data:
        coordinates: dict[str, list[Coordinate]] = {}
        for owner, key in keys.items():
            dims = self.equations.dims[key]
            coordinates |= {
                x: self.loaded.coordinates(x, dim)
                for x, dim in zip(_spelt(dims, owner), dims, strict=True)
                if dim
            }
        synthetic = bool(self.loaded.prepared.get("synthetic"))
        return Data(
            self.loaded.hash, synthetic, tuple(each for some in coordinates.values() for each in some)
        )

    def compiled(
        self,
        space: Space,
        outputs: tuple[str, ...],
        moved: frozenset[str] = frozenset(),
        seen: tuple[Key, ...] = (),
        every_state: bool = False,
    ) -> Compiled:
        """`moved` has the parameters that are differentiated."""
        first_day, last_day, has_history = to_day(self.loaded.first_day), None, self.equations.has_history
        columns = [*space.fixed, *(name for axis in space.axes for name in axis.columns)]
        reader = Reader.of(self.parameters, columns, first_day)
        if has_history and (start := space.values("start")[0]) < first_day:
            raise ParameterError(
                "start",
                f"{to_date(start)} is before first_day, {to_date(first_day)}. Start on that day or later.",
            )
        if has_history and space.values("start")[-1] > first_day + limits.DAYS:
            raise ParameterError(
                "start", f"it is more than the limit of {limits.DAYS:,} days after first_day. Start earlier."
            )
        if self.check:
            self.checked = []
            overview = Overview(space, reader, self.loaded, self.settings, outputs, self.checked)
            data.users(self.check, overview)
        if "days" not in self.parameters:
            last_day = float(to_day(self.settings["last_day"]) - first_day)
            if not 1 <= last_day <= limits.DAYS:
                raise ParameterError(
                    "last_day", f"it is not within {limits.DAYS:,} days after {to_date(first_day)}. Move it."
                )
            space = replace(space, fixed={**space.fixed, "days": last_day})
        self.loaded.check_blanks(space, has_history)
        cases = Cases(space, reader, moved, has_history)
        states = self.equations.part("initial", False)
        gaps = {name for name, x in self.declared.outputs.items() if x.gaps}
        signed = set(states if self.declared.signed is True else self.declared.signed)
        wanted = driver.Wanted(outputs, seen, gaps, signed, every_state)
        equations = followed(self.equations, space, self.parameters, moved)
        try:
            lowered = driver.lower(equations, wanted, self.loaded.nodes, cases, self.integrator)
            lowered.equations.check_sizes()
        except Unsupported as error:
            line = self.equations.line_of(error)
            raise line.error(str(error)) if line else InputError(f"{self.name}: {error}") from None
        uniform = {
            *lowered.indexing,
            *(
                x
                for x, p in self.parameters.items()
                if p.dims and cases.is_fixed(x) and not cases.is_level(x)
            ),
            "steps_per_day",
            chance.SEED,
            *(x.data.name for x in (RTOL, GIVEN_ATOL, CROWD, WITHIN)),
            *["start"] * has_history,
        }
        own = zip((RTOL, GIVEN_ATOL), self.declared.tolerances, strict=False)
        tolerances = {} if self.tableau else {x.data.name: float(self.settings[name]) for x, name in own}
        compiled = Compiled(lowered, reader, uniform, last_day, tolerances)
        compiled.size_up(space)
        compiled._remake = functools.partial(self.remade, space, outputs, seen)
        compiled.any_steps = every_state and self.equations.has_rates and "steps_per_day" in self.parameters
        return compiled

    def solver(self, space: Space, request: Request) -> base.Solver:
        if (other := self.with_settings(space)) is not self:
            return other.solver(space, request)
        wrt = []
        for name in request.wrt if request.differentiated else ():
            _, array, place = self.parameters.locate(name) or (name, name, 0)
            wrt.append(Wrt(name, array, self.parameters.shape(array), place))
        compiled, gradients = self.compiled(space, request.outputs, frozenset(x.parameter for x in wrt)), None
        if wrt:
            most = int(space.values("steps_per_day")[-1]) if "steps_per_day" in self.parameters else 1
            bounds = [Bounds.of(self.parameters[each.column]) for each in wrt]
            gradients = Gradients.choose(compiled, wrt, bounds, request.differentiated, most)
        solver = Solver(compiled, gradients, space, request.tolerance)
        solver.request, solver.outputs, solver.notices = (
            request,
            self.every_output,
            self.notices_of(space, request.outputs),
        )
        solver._model = self
        solver.data = self.of_outputs(request.outputs)
        solver.unused = frozenset(self.loaded.prepared.get("unused", ()))
        solver.unused |= {*self.declared.tolerances} if self.tableau else {"steps_per_day"}
        solver.code = storage.digest(
            compiled.lowered.equations.listing(),
            self.tableau,
            self.equations.kinds,
            self.equations.events,
            compiled.reader,
            sorted(compiled.lowered.gaps),
        )
        return solver
