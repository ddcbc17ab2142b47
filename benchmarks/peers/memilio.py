"""`ages` as MEmilio's age-structured SEIR (Kühn et al., `memilio-simulation`), with its adaptive Runge–Kutta solver.

Its own dampings fade in over a day, so the contacts are changed between three stretches instead. One model is kept
and changed for each scenario, and only the last day is read.
"""

import memilio.simulation as mio
import numpy as np
from memilio.simulation import oseir

from benchmarks.peers import tables

OUTPUTS = ("attack_rate",)


def runner(spec, tolerance):
    table, fixed = tables(spec), spec.space.fixed
    people, states = table["people"], oseir.InfectionState
    model, ages = oseir.Model(len(people)), [mio.AgeGroup(k) for k in range(len(people))]
    mio.set_log_level(mio.LogLevel.Off)
    for age, count in zip(ages, people, strict=True):
        model.populations[age, states.Susceptible], model.populations[age, states.Infected] = count - 1, 1
        model.parameters.TimeExposed[age] = fixed["latent_days"]
        model.parameters.TimeInfected[age] = fixed["infectious_days"]
        model.parameters.TransmissionProbabilityOnContact[age] = fixed["susceptibility"]

    def one(beta, closure, closing_day):
        simulation = oseir.Simulation(model, 0, 1)
        simulation.integrator = mio.RungeKuttaCashKarp54IntegratorCore()
        simulation.integrator.set_rel_tolerance(tolerance)
        simulation.integrator.set_abs_tolerance(tolerance)
        contacts = simulation.model.parameters.ContactPatterns.cont_freq_mat[0]
        ends = (closing_day, closing_day + fixed["closed_days"], fixed["days"])
        for end, attending in zip(ends, (1, 1 - closure, 1), strict=True):
            contacts.baseline = beta * (table["home"] + attending * table["school"])
            simulation.advance(end)
        return simulation.result.get_last_value()[3::4] / people

    return lambda *columns: (np.array([one(*row) for row in np.transpose(columns).tolist()]).T,)
