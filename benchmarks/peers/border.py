"""`border` without the four states that no output reads, and with what depends only on the day tabulated."""

import numpy as np

from benchmarks.peers import rk4
from episweep.dates import to_day

OUTPUTS = ("cases", "deaths", "max_new_cases", "max_quarantined", "max_beds", "max_icu")
STATES = 14  # S0 S2 S3 I0 I2 I3 Im Q0 Q2 Q3 Qm C0 C2 C3


class Border:
    def __init__(self, p, xp=np):
        """Where the parameters that it tabulates differ between scenarios, `today` picks each day's inputs."""
        self.p, self.xp, day, n, origin = p, xp, np.arange(365), p["population"], to_day("2022-01-01")
        busy = (day >= p["peak_start"] - origin) & (day < p["peak_start"] - origin + 14)
        self.periods = busy, day < p["switch_date"] - origin, day < 181
        self.choices = (
            (p["peak_arrivals"], p["base_arrivals"]),
            (self.leak(p["stay_before"]), self.leak(p["stay_after"])),
            (
                (p["booster_midyear"] * n - p["boosted_at_start"]) / 181,
                (p["booster_yearend"] - p["booster_midyear"]) * n / 184,
            ),
        )
        self.inputs = self.today(self.periods) if xp is np else self.periods
        two = p["two_dose_share"] * n
        susceptible = [n - two, (1 - p["efficacy_2"]) * two, (1 - p["efficacy_3"]) * p["boosted_at_start"]]
        self.first = xp.stack(susceptible + [0 * n] * (STATES - 3))

    def leak(self, stay):
        first_week, later = self.xp.minimum(stay / 7, 1), self.xp.maximum(stay / 7 - 1, 0)
        return self.p["leak_7"] ** first_week * (self.p["leak_14"] / self.p["leak_7"]) ** later

    def today(self, periods):
        return tuple(self.xp.where(x, *pair) for x, pair in zip(periods, self.choices, strict=True))

    def constants(self, beta, detection_days, travel, arrivals, leak, boosters):
        p, arrivals = self.p, travel * arrivals
        imported, e2 = p["infected_arrivals"] * arrivals, p["efficacy_2"]
        return (
            beta / p["population"],
            1 / detection_days,
            arrivals / p["population"],
            (1 - e2) * (arrivals - imported - boosters),
            (1 - p["efficacy_3"]) * (1 - e2) * boosters + 0 * beta,
            leak * imported,
            (1 - leak) * imported,
        )

    def rates(self, y, constants):
        s0, s2, s3, i0, i2, i3, im, q0, q2, q3, qm, *_ = y
        beta, mu, departing, joining, boosted, leaked, held = constants
        force, delta = beta * (i0 + i2 + i3 + im), 1 / self.p["isolation_days"]
        new = force * s0, force * s2, force * s3
        return (
            -new[0] - departing * s0,
            joining - new[1],
            boosted - new[2],
            new[0] - mu * i0,
            new[1] - mu * i2,
            new[2] - mu * i3,
            leaked - mu * im,
            mu * i0 - delta * q0,
            mu * i2 - delta * q2,
            mu * i3 - delta * q3,
            held + mu * im - delta * qm,
            *new,
        )

    @staticmethod
    def loads(y):
        q0, q2, q3, qm = y[7:11]
        beds = 0.09 * q0 + 0.043 * q2 + 0.003 * q3 + 0.039 * qm
        return q0 + q2 + q3 + qm, beds, 0.0312 * q0 + 0.0039 * q2 + 0.0003 * q3 + 0.0036 * qm

    @staticmethod
    def totals(y):
        return y[11] + y[12] + y[13], 0.014 * y[11] + 0.008 * y[12] + 0.0015 * y[13]

    def __call__(self, xp, scan, beta, detection_days, travel, **others):
        if others:
            return Border(self.p | others, xp)(xp, scan, beta, detection_days, travel)

        def day(state, today):
            (y, peaks), (arrivals, leak, boosters) = state, today if self.xp is np else self.today(today)
            left = (
                y[1]
                * (1 / (1 - self.p["efficacy_2"]))
                * (1 - beta / self.p["population"] * sum(y[4:7], y[3]))
            )
            boosters = xp.maximum(xp.minimum(boosters, left), 0)
            constants = self.constants(beta, detection_days, travel, arrivals, leak, boosters)
            after = rk4(lambda y, _: self.rates(y, constants), y)
            now = (self.totals(after)[0] - self.totals(y)[0], *self.loads(after))
            return after, tuple(xp.maximum(a, b) for a, b in zip(peaks, now, strict=True))

        zero = 0 * beta
        y, peaks = scan(day, (tuple(x + zero for x in self.first), (zero,) * 4), self.inputs)
        return (*self.totals(y), *peaks)


def build(spec):
    return Border(spec.space.fixed)
