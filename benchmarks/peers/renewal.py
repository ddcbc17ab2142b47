"""`renewal` with each week's reproduction number, and the spending, worked out before the loop."""

from benchmarks.peers import tables

OUTPUTS = ("cost",)


def build(spec):
    interval = tables(spec)["interval"]

    def model(xp, scan, r0, people, price, cut):
        def step(state, today):
            (recent, susceptible, infected), (rate,) = state, today
            new = rate * susceptible * (interval @ recent)
            return xp.concatenate([new[None], recent[:-1]]), susceptible - new, infected + new

        zero = xp.zeros(len(r0))
        first = 10.0 * (xp.arange(len(interval)) == 0)[:, None] + zero, people - 10, zero
        *_, infected = scan(step, first, (xp.repeat(r0 / people * (1 - cut), 7, axis=0),))
        return (7 * (cut**2).sum(axis=0) + price * infected,)

    return model
