"""One scenario, day by day, as an xarray dataset."""

from collections.abc import Mapping
from typing import Any

import xarray

from episweep._version import __version__
from episweep.errors import ParameterError
from episweep.io import notices
from episweep.io.files import Folder
from episweep.language.model import Model
from episweep.sweeps.running.plan import provenance
from episweep.sweeps.specs import begin
from episweep.sweeps.specs.plain import plain
from episweep.sweeps.specs.source import Source


def simulate(model: Model, data: Folder | None, parameters: Mapping[str, Any]) -> xarray.Dataset:
    parameters = plain(parameters, ("fixed",))
    design = begin.design(model, Source("simulate", parameters), data, parameters, ())
    try:
        variables, inputs, failure, doubts = design.model.simulate(design.space())
    except ParameterError as error:
        raise design.locate(error) from None
    if failure:
        doubts += (f"This scenario fails, and a sweep would give NaN for it: {failure.replace('_', ' ')}.",)
    notices.tell(doubts)
    dataset = xarray.Dataset(
        {v.name: (v.dims, values, {"units": v.unit, "long_name": v.about}) for v, values in variables},
        {c.name: (c.dim, c.values, c.attributes) for c in inputs.coordinates},
        provenance(design.model, inputs.hash, inputs.synthetic)
        | {"episweep_version": __version__}
        | notices.attribute(doubts),
    )
    return xarray.decode_cf(dataset, decode_timedelta=False).load()
