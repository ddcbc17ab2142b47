"""A declared model joined to its data and its settings: what the engine knows as a model."""

import copy
import functools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from episweep import storage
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
from episweep.solver.base import MOST_STEPS, Answer, Data, Output, Request
from episweep.solver.cases import Cases, Overview, followed
from episweep.solver.compiled import Compiled
from episweep.solver.data import Settings
from episweep.solver.elements import Parameters, Reader
from episweep.solver.forward import Wrt
from episweep.solver.gradients import Bounds, Gradients
from episweep.solver.space import Columns, Space
from episweep.solver.sweeping import Solver
from episweep.transforms import driver
from episweep.transforms.fixed_steps import CROWD, WITHIN
from episweep.transforms.lane import GIVEN_ATOL, RTOL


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
        """One that follows an integrated state does not, even if every parameter acts through a condition."""
        if self.equations.kinds[output] in ("peak_day", "day_when"):
            return True
        has_no_slope = self.every_output[output].smooth == "never"
        return has_no_slope and not checks.follows_rates(self.equations, output)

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
        solver._new_trial = self.trial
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
