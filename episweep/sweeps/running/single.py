"""One scenario, through time, as an xarray dataset."""

from collections.abc import Mapping
from typing import Any

import xarray

from episweep._version import __version__
from episweep.errors import ParameterError
from episweep.io import notices, units
from episweep.io.files import Folder
from episweep.language.model import Model
from episweep.language.names import spare
from episweep.models import registry
from episweep.solver import checks, simulation
from episweep.sweeps.running import length
from episweep.sweeps.running.plan import provenance
from episweep.sweeps.specs import coordinates, fallback, replicates, schema
from episweep.sweeps.specs.fallback import FIXED, Fallback
from episweep.sweeps.specs.plain import plain
from episweep.sweeps.specs.source import Source
from episweep.sweeps.specs.spec import design_of


def simulate(model: Model, data: Folder | None, parameters: Mapping[str, Any]) -> xarray.Dataset:
    return fallback.attempt(lambda chosen: _simulate(model, data, parameters, chosen), None, Fallback)


def _simulate(
    model: Model, data: Folder | None, parameters: Mapping[str, Any], instead: Fallback | None
) -> xarray.Dataset:
    parameters = plain(parameters, ("fixed",)) | (FIXED if instead else {})
    source = Source("simulate", parameters)
    taken = {name.casefold() for name in (*model.parameters, *model.aliases)}
    ours = {spare(key, taken): key for key in schema.Chance.model_fields}  # seed and replicates
    times_key = spare("times", taken)
    given_times = parameters.pop(times_key, None)
    design = design_of(model, source, data, {x: y for x, y in parameters.items() if x not in ours}, ())
    asked = schema.validate(schema.Chance, {ours[x]: y for x, y in parameters.items() if x in ours}, source)
    axis = replicates.add(design, asked)
    labels = coordinates.of_axis(design.model, axis) if axis else []
    with design.locating():
        space, times = design.space(), None
        if given_times is None:
            space = length.by_dates(model, space)
        else:
            with source.at(times_key):
                space, times = length.by_times(model, space, length.as_times(given_times))
            set_by_times = [length.setter(model), *["start"] * bool(model.baseline)]
            design.places = dict.fromkeys(set_by_times, (times_key,)) | design.places
        bound = design.model.with_settings(space)
        variables, inputs, attributes, failure, lines = simulation.simulate(bound, space, times)
        if failure and model.name in registry.REFUSED:
            raise ParameterError(*registry.REFUSED[model.name])
    if axis and not design.model.draws:
        lines += tuple(replicates.notices(design.model, asked, ()))
    if failure:
        reason = failure.replace("_", " ")
        lines += (
            f"This scenario fails, and a sweep would give NaN for it: {reason}. {checks.mend(reason)}".strip(),
        )
    if instead:
        lines = (instead.notice, *lines)
    notices.tell(lines)
    dataset = xarray.Dataset(
        {v.name: (v.dims, values, v.attributes) for v, values in variables},
        {c.name: (c.dim, c.values, c.attributes) for c in (*labels, *inputs.coordinates)},
        provenance(bound, inputs)
        | attributes
        | {"episweep_version": __version__}
        | ({"seed": asked.seed or 0} if design.model.draws else {})
        | notices.attribute(lines),
    )
    return units.decoded(dataset).load()
