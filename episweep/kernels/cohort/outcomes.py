"""A city's outputs, from its totals on the last day. Money is in USD."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from episweep.kernels.staged import Lane, Value, total

REPORTING_DELAY = (20, 20, 11)  # days, by age
_CONFIRMED = (0.095, 0.819, 1.0)
_TREATMENT = 4124.64
_NONFATAL, _FATAL = (395.82, 3951.24, 462.66), (2_069_041, 1_142_677, 291_130)
_STATED_WILLINGNESS = 30_792


class Totals(NamedTuple):
    """One age of one city, over all strata and cohorts."""

    asymptomatic: Lane  # A + RA
    symptomatic: Lane  # Y + RY
    dead: Lane
    reported: Lane


def _days(first: Lane, last: Lane) -> Lane:
    return (last - first.at_least(0.0) + 1.0).at_least(0.0)


def source_policy_cost(p: Any, last: Lane) -> Lane:
    only_distancing = _days(p.distancing_start, last.at_most(p.lockdown_start - 1.0))
    return p.lockdown_cost * _days(p.lockdown_start, last) + p.distancing_cost * only_distancing  # type: ignore[no-any-return]


def policy_cost(p: Any, last: Lane, daily_loss: Lane) -> Lane:
    return daily_loss * _days(p.distancing_start, last.at_most(p.distancing_end_adult))


def outcomes(
    p: Any, ages: Sequence[Totals], everyone: Lane, policy: Lane, caught: Value
) -> dict[str, list[Lane]]:
    worth = p.willingness_to_pay / _STATED_WILLINGNESS
    burden = total(
        *(
            x.symptomatic * confirmed * (_TREATMENT + worth * nonfatal) + x.dead * (worth * fatal)
            for x, confirmed, nonfatal, fatal in zip(ages, _CONFIRMED, _NONFATAL, _FATAL, strict=True)
        )
    )
    screening = p.screening_unit_cost * caught
    return {
        "deaths": [total(*(x.reported for x in ages))],
        "infections_per_10k": [
            total(*(x.asymptomatic + x.symptomatic + x.dead for x in ages)) / everyone * 1e4
        ],
        "disease_burden": [burden],
        "policy_cost": [policy],
        "screening_cost": [screening],
        "total_cost": [burden + policy + screening],
        "deaths_by_age": [x.reported for x in ages],
        "symptomatic_by_age": [x.symptomatic for x in ages],
    }
