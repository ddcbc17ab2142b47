"""A spec, checked and resolved: the model with its data, the scenarios, and the text to store."""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, TypeVar

import tomlkit

from episweep.errors import InputError, ParameterError
from episweep.io import result
from episweep.io.files import Conventions, Folder
from episweep.language.model import Model
from episweep.language.parameter import check
from episweep.models import registry
from episweep.solver.base import Solver
from episweep.solver.bound import Bound
from episweep.solver.data import Settings
from episweep.solver.space import Space
from episweep.sweeps.specs import coordinates, derivatives, draws, listed, replicates, samples, schema, stale
from episweep.sweeps.specs.fallback import FIXED, Fallback
from episweep.sweeps.specs.grid import Design, meant
from episweep.sweeps.specs.probe import Probe
from episweep.sweeps.specs.source import Keys, Source, SpecLike, load

SpecKeys = TypeVar("SpecKeys", bound=schema.Common)


@dataclass(frozen=True)
class Overrides:
    """What the caller adds to a spec, or says instead of it."""

    data: str | os.PathLike[str] | None = None
    models: Sequence[Any] = ()  # the caller's own, which the spec may name
    tables: Mapping[str, Any] = field(default_factory=dict)
    draws: str | os.PathLike[str] | None = None
    fallback: Fallback | None = None  # if "auto" is to take the place of fixed steps


@dataclass(frozen=True)
class Spec:
    model: Bound
    space: Space
    solver: Solver
    slopes: bool
    resolved: dict[str, Any]
    probe: Probe  # of the model itself, with any draws as one more axis
    notices: tuple[str, ...]
    fallback: Fallback | None  # if it is one
    with_auto: Callable[[Fallback], "Spec"]


def conventions(tables: Mapping[str, Any], source: Source) -> Conventions:
    return Conventions(**schema.validate(schema.Tables, dict(tables), source, ("tables",)).model_dump())


def design_of(
    model: Model, source: Source, data: Folder | None, fixed: Mapping[str, Any], keys: Keys = ("fixed",)
) -> Design:
    """The model joined to its data and its [fixed]. Settings come first, since labels may depend on them."""
    settings, places = model.settings(), {}
    for written, value in fixed.items():
        if (name := meant(str(written), model.parameters, model.aliases)) and name in settings:
            with source.at(*keys, written):
                settings[name], places[name] = check(model.parameters[name], value), (*keys, written)
    try:
        design = Design(registry.bind(model, data, Settings(settings, frozenset(places))), source, data)
    except ParameterError as error:
        raise source.locate(error, places) from None
    design.fix(fixed, keys)
    return design


def begin(source: Source, overrides: Overrides, kind: type[SpecKeys]) -> tuple[SpecKeys, Design]:
    """What every use of a spec needs: its keys, its model and fixed parameters, and its data folder."""
    if isinstance(source.content.get("model"), str) and (model := registry.peek(source.content["model"])):
        for key in source.content.keys() & model.parameters.keys() - kind.model_fields.keys():
            raise source.error((key,), f"{key} is a parameter. Put it under [fixed] or [grid].")
    asked = schema.validate(kind, dict(source.content), source)
    with source.at("model"):
        declared = registry.find(asked.model, overrides.models)
    agreed, data = conventions({**asked.tables, **overrides.tables}, source), None
    if overrides.data is not None:
        data = Folder(Path(overrides.data), agreed)
    elif asked.data is not None:
        data = Folder(source.path("data", written=asked.data), agreed)
        if not os.path.isdir(data.path):
            raise source.error(
                ("data",), f"there is no folder {data.path}. Give it relative to the spec, or use --data."
            )
    design = design_of(declared, source, data, asked.fixed | (FIXED if overrides.fallback else {}))
    design.notices += [overrides.fallback.notice] if overrides.fallback else []
    design.conventions = agreed
    return asked, design


def _drawn_arrays(design: Design, space: Space) -> set[str]:
    """Those whose default the draws leave unused, whether they set them whole or by element."""
    drawn = {name for axis in space.axes if axis.name == "draw" for name in axis.columns}
    parameters = design.model.parameters
    arrays = (name for name, each in parameters.items() if each.dims and drawn)
    elements = {name: set(parameters.elements(name)) for name in arrays}
    return {name for name, own in elements.items() if own & drawn and own <= drawn | design.fixed.keys()}


def resolved(design: Design, space: Space, solver: Solver, sought: Collection[str] = ()) -> dict[str, Any]:
    """The part of the stored spec that every use has, with the defaults written out, but for those `sought`."""
    swept = {name for axis in space.axes if axis.listed or not axis.labels for name in axis.columns}
    swept |= _drawn_arrays(design, space)
    defaults = {
        name: parameter.default if parameter.dims else check(parameter, parameter.default)
        for name, parameter in design.model.parameters.items()
        if name not in swept | solver.unused and not parameter.follows
    }
    fixed = {name: value for name, value in (defaults | design.fixed).items() if name not in sought}
    return {
        "model": design.model.name,
        "data": os.path.abspath(design.data) if design.data else None,
        "tables": {name: value for name, value in asdict(design.conventions).items() if value},
        "fixed": {name: fixed[name] for name in (*design.model.parameters, *design.fixed) if name in fixed},
    }


def beyond_grid(design: Design, asked: schema.Scenarios, overrides: Overrides) -> dict[str, Any]:
    """Add the axes that follow the grid's, the draws last. Returns what to store of them."""
    stored: dict[str, Any] = {}
    if asked.sample is not None:
        stored["sample"] = samples.add(design, asked.sample)
    if asked.scenarios is not None:
        stored["scenarios"] = listed.add(design, "scenarios", asked.scenarios)
    if overrides.draws is not None:
        stored["draws"] = listed.add(design, "draws", overrides.draws, in_spec=False)
    elif asked.draws is not None:
        stored["draws"] = listed.add(design, "draws", asked.draws)
    return stored


def resolve(spec: SpecLike | Source, overrides: Overrides) -> Spec:
    source = load(spec)
    if "priors" in source.content:
        raise source.error(("priors",), "this spec is a calibration. Give it to `episweep calibrate`.")
    if "controls" in source.content:
        raise source.error(("controls",), "this spec is an optimisation. Give it to `episweep optimise`.")

    def with_auto(fallback: Fallback) -> Spec:
        return resolve(source, replace(overrides, fallback=fallback))

    asked, design = begin(source, overrides, schema.Sweep)
    design.sweep(asked.grid)
    designs = beyond_grid(design, asked, overrides)
    if design.too_coarse:
        return with_auto(Fallback(design.too_coarse))
    repeated = replicates.add(design, asked, before_draws="draws" in designs)
    space = design.space()
    request = derivatives.request(design, space, asked)
    with design.locating():
        solver = design.model.solver(space, request)
    design.refuse_names(each.name for each in solver.data.coordinates)
    stored = resolved(design, space, solver) | {
        # Naming an output that has no gradient is an error, so the default list stays unnamed then.
        "outputs": None if request.wrt and asked.outputs is None else list(request.outputs),
        "gradients": list(request.wrt),
        "slopes": asked.slopes,
        "tolerance": float(asked.tolerance),
        **replicates.stored(design, asked),
        "grid": design.grid,
        **designs,
    }
    probe = Probe(design.model, solver, space)
    notices = (
        *design.notices,
        *solver.notices,
        *design.model.unread(space, request.outputs),
        *replicates.notices(design.model, asked, request.outputs, "draws" in designs),
        *stale.check(design, probe),
    )
    drawn = coordinates.of_axis(design.model, space.axes[-1]) if "draws" in designs else []
    gaps, is_reduced = replicates.with_gaps(solver), not asked.keep_replicates
    if drawn or is_reduced:
        solver = draws.OverDraws(solver, space, drawn, is_reduced, gaps if repeated else ())
        # Followers stay NaN, since their leader may be drawn.
        space = replace(space, axes=space.axes[: -len(solver.over.axes)], leaders={})
    if repeated:
        solver.attributes = {"replicates": len(repeated)} | (
            {result.WITH_GAPS: " ".join(gaps)} if gaps else {}
        )
    return Spec(
        design.model, space, solver, asked.slopes, stored, probe, notices, overrides.fallback, with_auto
    )


def _inline(value: Any) -> Any:
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        rows = tomlkit.array()
        rows.extend(map(_inline, value))
        return rows.multiline(True)
    if not isinstance(value, dict):
        return value
    table = tomlkit.inline_table()
    table.update({key: _inline(item) for key, item in value.items()})
    return table


def _pair(key: str, value: Any) -> str:
    return f"{tomlkit.key(key).as_string()} = {tomlkit.item(_inline(value)).as_string()}\n"


def to_toml(content: Mapping[str, Any]) -> str:
    """Every axis is written inline, since a sub-table would move to the end and change their order."""
    present = {key: value for key, value in content.items() if value not in (None, [], {})}
    text = "".join(_pair(key, value) for key, value in present.items() if not isinstance(value, dict))
    for key, table in present.items():
        if isinstance(table, dict):
            text += f"\n[{key}]\n" + "".join(_pair(name, value) for name, value in table.items())
    try:
        return text.encode().decode()
    except UnicodeError:
        raise InputError(
            f"{content.get('data')!r}: this path is not valid text. Rename the folder."
        ) from None
