"""One scenario, day by day, as an xarray dataset."""

from collections.abc import Mapping
from typing import Any

import xarray

from episweep._version import __version__
from episweep.errors import ParameterError
from episweep.io.files import Folder
from episweep.models.base import Model
from episweep.sweeps.grid import Design
from episweep.sweeps.plain import plain
from episweep.sweeps.plan import provenance
from episweep.sweeps.source import Source


def simulate(model: Model, data: Folder | None, parameters: Mapping[str, Any]) -> xarray.Dataset:
    parameters = plain(parameters, ("fixed",))
    design = Design(model, Source("simulate", parameters))
    design.fix(parameters, ())
    try:
        variables, inputs = model.simulate(design.space(), data)
    except ParameterError as error:
        raise design.locate(error) from None
    dataset = xarray.Dataset(
        {v.name: (v.dims, values, {"units": v.unit, "long_name": v.about}) for v, values in variables},
        {c.name: (c.dim, c.values, c.attributes) for c in inputs.coordinates},
        provenance(model, inputs.hash, inputs.synthetic) | {"episweep_version": __version__},
    )
    return xarray.decode_cf(dataset, decode_timedelta=False).load()
