"""The parameters and outputs of `cohort`."""

from datetime import date

from episweep.kernels.cohort import AGES
from episweep.language.parameter import Parameter, Setting
from episweep.solver.base import Output

FIRST_DAY, LONGEST = date(2019, 12, 1), 3660
_START = date(2020, 1, 23)


def _by_age(
    name: str, defaults: tuple[object, ...], unit: str, about: str, **bounds: float
) -> dict[str, Parameter]:
    ages = zip(AGES, defaults, strict=True)
    return {f"{name}_{age}": Parameter(default, unit, f"{about} ({age})", **bounds) for age, default in ages}  # type: ignore[arg-type]


PARAMETERS = {
    # The policies
    "start": Parameter(_START, about="first day of all three policies, unless set alone"),
    "lockdown_start": Parameter(_START, about="first day of the source's lockdown", follows="start"),
    "screening_start": Parameter(_START, about="first day on which arrivals are screened", follows="start"),
    "distancing_start": Parameter(_START, about="first day of distancing", follows="start"),
    **_by_age(
        "distancing_end",
        (date(2020, 3, 31), date(2020, 2, 29), date(2020, 3, 31)),
        "1",
        "last day of distancing outside the source",
    ),
    "contact_reduction": Parameter(0.5, about="share of contacts lost to distancing", low=0, high=1),
    "screening_effectiveness": Parameter(1, about="share of arrivals caught", low=0, high=1),
    "quarantine_days": Parameter(14, "day", "length of quarantine", low=0, whole=True),
    # The disease
    "beta": Parameter(0.039, about="chance that a contact infects", low=0, high=1),
    "incubation_days": Parameter(6, "day", "mean time exposed", low=1),
    "infectious_days": Parameter(2.4, "day", "mean time infectious", low=1),
    "zoonotic_cases": Parameter(86, "people/day", "infections from animals through 2019-12-31", low=0),
    **_by_age("symptomatic", (0.303, 0.675, 0.428), "1", "share with symptoms", low=0, high=1),
    **_by_age(
        "mortality",
        (6.4e-5, 0.0055, 0.0561),
        "1/day",
        "death rate with symptoms at the source",
        low=0,
        high=1,
    ),
    "mortality_scale": Parameter(1, about="factor on all death rates", low=0),
    "asymptomatic_infectiousness": Parameter(1, about="beside the symptomatic", low=0),
    "exposed_infectiousness": Parameter(0, about="beside the symptomatic", low=0),
    # Contacts and travel
    "mixing": Parameter(
        "published", about="as in the authors' program, or their paper", labels=("published", "printed")
    ),
    **_by_age("contacts", (21.09312, 20.44581, 15.02198), "contacts/day", "usual contacts", low=0),
    **_by_age(
        "assortativity", (0.457, 0.780, 0.055), "1", "share of contacts kept within the age", low=0, high=1
    ),
    "new_year_contacts": Parameter(1, about="factor on contacts from 10 January to 18 February", low=0),
    "domestic_out": Parameter(502_013, "people/day", "domestic departures from the source", low=0),
    "domestic_in": Parameter(487_310, "people/day", "domestic arrivals there", low=0),
    "holiday_out": Parameter(717_226, "people/day", "domestic departures in the holiday", low=0),
    "holiday_in": Parameter(810_500, "people/day", "domestic arrivals in the holiday", low=0),
    "abroad_out": Parameter(3633, "people/day", "departures abroad before lockdown", low=0),
    "abroad_in": Parameter(3546, "people/day", "arrivals from abroad before lockdown", low=0),
    "lockdown_out": Parameter(0.0438, about="share of domestic departures left in lockdown", low=0, high=1),
    "lockdown_in": Parameter(0.0763, about="share of domestic arrivals left in lockdown", low=0, high=1),
    # Costs
    "lockdown_cost": Parameter(340e6, "USD/day", "the source's loss in lockdown", low=0),
    "distancing_cost": Parameter(97.4e6, "USD/day", "its loss when only distancing", low=0),
    "screening_unit_cost": Parameter(16.438, "USD", "cost of each person caught", low=0),
    "willingness_to_pay": Parameter(30_792, "USD", "worth of a quality-adjusted life year", low=0),
    "last_day": Setting(date(2020, 3, 31), about="day on which outputs are taken"),
}

_CITY = ("city",)
OUTPUTS = {
    "deaths": Output("people", "deaths reported by the last day", _CITY),
    "infections_per_10k": Output("1e-4", "ever infectious, per 10,000 people", _CITY),
    "disease_burden": Output("USD", "cost of illness and death", _CITY),
    "policy_cost": Output("USD", "output lost to lockdown and distancing", _CITY),
    "screening_cost": Output("USD", "cost of screening", _CITY),
    "total_cost": Output("USD", "the sum of the three costs", _CITY),
    "deaths_by_age": Output("people", "deaths reported by the last day", ("city", "age"), summary=False),
    "symptomatic_by_age": Output("people", "living who have or had symptoms", ("city", "age"), summary=False),
}
