"""The parameters and outputs of `network`."""

from datetime import date

from episweep.language.parameter import Parameter, Setting
from episweep.solver.base import Output

LONGEST = 3660  # days from `first_day` to the end of a scenario

PARAMETERS = {
    # The policy
    "start": Parameter(date(2020, 1, 23), about="last day of the baseline; the policy acts from the next"),
    "days": Parameter(30, "day", "length of the scenario", low=1, high=LONGEST, whole=True),
    "kappa_i": Parameter(9, "contacts/day", "contacts of an infected person, κ_I", low=0),
    "kappa_e": Parameter(16, "contacts/day", "contacts of an exposed person, κ_E", low=0),
    "travel_level": Parameter(1, about="travel as a share of normal, TL", low=0),
    # The disease
    "beta_i": Parameter(0.02, about="chance that a contact with the infected infects", low=0, high=1),
    "beta_e": Parameter(
        0.02, about="chance that a contact with the infectious exposed infects", low=0, high=1
    ),
    "theta_e": Parameter(0.5, about="share of the exposed who are infectious", low=0, high=1),
    "alpha": Parameter(0.1387, "1/day", "rate of onset", low=0, high=1),
    "recovery_scale": Parameter(1, about="factor on recovery rates", low=0),
    "death_scale": Parameter(1, about="factor on death rates", low=0),
    # The baseline
    "seed_cases": Parameter(11.2, "people", "infected in the seed city on the first day", low=0),
    "control_start": Parameter(date(2020, 1, 20), about="day from which baseline contacts fall"),
    "ramp_hubei": Parameter(15, "day", "time that the fall takes in Wuhan and Hubei; 0 is a step", low=0),
    "ramp_other": Parameter(5, "day", "time that the fall takes elsewhere; 0 is a step", low=0),
    "floor_hubei": Parameter(0, about="share of contacts left in Wuhan and Hubei", low=0, high=1),
    "floor_other": Parameter(0.057, about="share of contacts left elsewhere", low=0, high=1),
    "flow_scale": Parameter(1, about="factor on all flows", low=0),
    # The outputs
    "capacity": Parameter(9, "people/day", "onsets that a city can trace", low=0),
    "normal_contacts": Parameter(16, "contacts/day", "contacts in normal life, κ0", above=0),
    "smoothing": Parameter(0, about="relative half-width given to the two thresholds", low=0, high=1),
    # The calendar
    "first_day": Setting(date(2019, 12, 8), about="day on which the epidemic is seeded"),
    "seed_city": Setting("Wuhan", about="code or unique name of the city where it is seeded"),
    "observed_from": Setting(date(2020, 1, 1), about="first day that uses its own flows"),
    "observed_until": Setting(date(2020, 2, 26), about="last day that uses its own flows"),
    "normal_week": Setting(date(2020, 1, 6), about="first day of the week used earlier and in scenarios"),
    "late_week": Setting(date(2020, 2, 17), about="first day of the week used later"),
    "balance_travel": Setting(True, about="make scenario flows equal in both directions"),
    "gamma_early": Setting(1.5, about="factor on the travel of the exposed at first, γ", low=0),
    "gamma_early_until": Setting(date(2020, 1, 20), about="last day of gamma_early"),
    "gamma_late": Setting(1.1, about="that factor next; afterwards it is 1", low=0),
    "gamma_late_until": Setting(date(2020, 1, 23), about="last day of gamma_late"),
    "infected_travel_until": Setting(date(2020, 1, 23), about="last day on which the infected travel"),
}

_BY_CITY = ("city",)
OUTPUTS = {
    "cases": Output("people", "infected on the last day"),
    "infected_cities": Output("cities", "cities with a case on the last day", smooth="smoothing"),
    "cost": Output("1", "share of output lost", smooth="smoothing"),
    "case_change": Output("1", "relative change in cases"),
    "city_change": Output("1", "relative change in infected cities", smooth="smoothing"),
    "case_change_per_cost": Output("1", "change in cases per unit of cost", smooth="smoothing"),
    "city_change_per_cost": Output("1", "change in infected cities per unit of cost", smooth="smoothing"),
    "new_cases": Output("people", "onsets within the scenario"),
    "deaths": Output("people", "deaths within the scenario"),
    "turning_day": Output("day", "day of the scenario on which cases peak", smooth="never"),
    "clearance_day": Output("day", "day from which under one person is exposed or infected", smooth="never"),
    "cases_at_start": Output("people", "infected at the end of the baseline", summary=False),
    "cities_at_start": Output("cities", "cities with a case then", summary=False, smooth="smoothing"),
    "cases_by_city": Output("people", "infected on the last day", _BY_CITY, summary=False),
    "cost_by_city": Output(
        "1", "share of the city's output lost", _BY_CITY, summary=False, smooth="smoothing"
    ),
    "arrival_day": Output("day", "first day with a case", _BY_CITY, summary=False, smooth="never"),
    **{
        f"{name}_city_gradient": Output(
            f"{unit} per contact/day",
            f"exact derivative of national {name} by one city's own contacts",
            ("city", "kappa"),
            summary=False,
            derivative_of=name,
        )
        for name, unit in (("cases", "people"), ("cost", "1"))
    },
}
