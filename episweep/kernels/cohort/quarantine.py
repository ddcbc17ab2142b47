"""What becomes of a cohort in quarantine.

Nobody is infected there, so a cohort's state at release is a fixed matrix times its state at entry. The
cohorts therefore need no daily update: a ring buffer holds each until its day.
"""

from typing import NamedTuple

from episweep.kernels.cohort.disease import Course, People, load, save
from episweep.kernels.stage import Index, Stage
from episweep.kernels.staged import Lane, Mask, where


class Stay(NamedTuple):
    """What is left, at release, of one person who entered exposed, asymptomatic or symptomatic."""

    from_E: People
    from_A: People
    from_Y: People
    lasts: Mask  # at least a day; otherwise the symptomatic go free too

    def release(self, x: People) -> tuple[People, Lane]:
        """Those who go free, and the symptomatic who are held."""
        symptomatic = self.from_Y.Y * x.Y + self.from_E.Y * x.E
        held = where(self.lasts, symptomatic, 0.0)
        # The units' `alive` began at zero, so it is minus their deaths.
        alive = x.alive + self.from_E.alive * x.E + self.from_Y.alive * x.Y - held
        asymptomatic = self.from_A.A * x.A + self.from_E.A * x.E
        return People(
            x.S, self.from_E.E * x.E, asymptomatic, where(self.lasts, 0.0, symptomatic), alive
        ), held


def stay(stage: Stage, name: str, course: Course, days: Index) -> Stay:
    units = stage.record(name)
    for compartment in "EAY":
        save(units, compartment, [float(field == compartment) for field in People._fields])
    with stage.loop(days):
        for compartment in "EAY":
            save(units, compartment, course.after_a_day(load(units, compartment)))
    return Stay(load(units, "E"), load(units, "A"), load(units, "Y"), stage.number(days) > 0.0)
