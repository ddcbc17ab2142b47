from episweep._version import __version__ as __version__
from episweep.analysis.optima import best as best, pareto as pareto
from episweep.analysis.responses import elasticities as elasticities, steps as steps
from episweep.analysis.sensitivity import sensitivity as sensitivity
from episweep.analysis.tidy import export as export
from episweep.api import (
    calibrate as calibrate,
    import_flows as import_flows,
    open as open,
    optimise as optimise,
    run as run,
    simulate as simulate,
    stringency as stringency,
)
from episweep.errors import InputError as InputError, ParameterError as ParameterError
from episweep.io.networks.folder import read_cities as read_cities, read_network as read_network
from episweep.language.event import Event as Event
from episweep.language.model import Model as Model
from episweep.language.outputs import (
    at_start as at_start,
    day_when as day_when,
    final as final,
    peak as peak,
    peak_day as peak_day,
    total as total,
)
from episweep.language.parameter import Parameter as Parameter, Setting as Setting
from episweep.language.table import Table as Table
from episweep.language.tracing.linalg import spectral_radius as spectral_radius
from episweep.language.tracing.reproduction import reproduction_number as reproduction_number
from episweep.plots.choice import plot as plot
from episweep.plots.report import report as report
