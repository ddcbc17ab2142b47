"""A lockdown that begins at the instant when too many are ill, and ends when few are; and one round of vaccination."""

from typing import Any

from episweep import Event, Model, Parameter, final, peak, total

PEOPLE = 1e6


def rates(m: Any) -> dict[str, Any]:
    m.infections = m.beta * (1 - m.cut * m.closed) * m.S * m.I / PEOPLE
    onsets = m.E / 3
    return {"S": -m.infections, "E": m.infections - onsets, "I": onsets - m.I / 5}


model = Model(
    "lockdown",
    parameters={
        "beta": Parameter(0.5, "1/day", low=0),
        "cut": Parameter(0.75, about="share of contacts that a lockdown stops", low=0, high=1),
        "trigger": Parameter(10_000, "people", "the ill at whom a lockdown begins", above=0),
        "release": Parameter(0.25, about="share of the trigger at which it ends", above=0, high=0.99),
        "dose_time": Parameter(180, "day", "time of the vaccination", low=0),
        "uptake": Parameter(0.6, about="share of the susceptible whom it protects", low=0, high=1),
    },
    states={"S": PEOPLE - 10, "E": 0, "I": 10, "closed": 0, "rounds": 0},
    rates=rates,
    events={
        "close": Event(
            when=lambda m: (m.I > m.trigger) & (m.closed == 0),
            do=lambda m: {"closed": 1, "rounds": m.rounds + 1},
        ),
        "reopen": Event(when=lambda m: m.I < m.release * m.trigger, do={"closed": 0}),
        "vaccinate": Event(
            when=lambda m: m.t >= m.dose_time, do=lambda m: {"S": (1 - m.uptake) * m.S}, at_first=True
        ),
    },
    outputs={
        "cases": total("infections", "people"),
        "worst": peak("I", "people"),
        "days_closed": total("closed", "day"),
        "lockdowns": final("rounds"),
    },
)
