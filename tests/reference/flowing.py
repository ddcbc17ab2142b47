"""A day under error control, by SciPy and brute force. It knows nothing of switches, and finds events by looking."""

import numpy as np
from scipy.integrate import solve_ivp

LOOKS = 64  # a day


class Flowing:
    """`z` is a pair of dicts, the states and the integrals. A lag must be a day or more."""

    def __init__(self, events, first):
        self.events, self.first = events, first
        self.was_true, self.paths = None, []

    def lagged(self, name, time):
        begun = [path for start, path in self.paths if start <= time]
        return begun[-1](time)[0][name] if begun else self.first[name]

    def _truths(self, m):
        return [bool(event.when(m)) for event in self.events]

    def _fired(self, z, t, scope):
        due = [False] * len(self.events)
        while True:
            now = self._truths(scope(z, t))
            due = [a or (b and not c) for a, b, c in zip(due, now, self.was_true or now, strict=True)]
            self.was_true = now
            if not any(due):
                return z
            event, due[due.index(True)] = self.events[due.index(True)], False
            z = z[0] | {k: v + 0 * z[0][k] for k, v in event.do(scope(z, t)).items()}, z[1]

    def _path(self, slopes, z, span):
        keys = [(j, k) for j, each in enumerate(slopes(z, span[0])) for k in each]
        ends = np.cumsum([np.size(z[j][k]) for j, k in keys])

        def packed(parts):
            return np.concatenate([np.broadcast_to(parts[j][k], np.shape(z[j][k])).ravel() for j, k in keys])

        def unpacked(x):
            parts = [dict(each) for each in z]
            for (j, k), own in zip(keys, np.split(x, ends), strict=False):
                parts[j][k] = own.reshape(np.shape(z[j][k]))
            return parts

        def rates(t, x):
            return packed(slopes(unpacked(x), t))

        path = solve_ivp(rates, span, packed(z), "DOP853", dense_output=True, rtol=1e-13, atol=1e-15)
        return lambda t: unpacked(path.sol(t)), path.t

    def day(self, slopes, z, t, scope, look):
        """`scope(z, t)` is m, and `look(m)` is called often."""
        end = t + 1
        while (z := self._fired(z, t, scope)) and t < end:
            path, steps = self._path(slopes, z, (t, end))
            self.paths.append((t, path))
            for later in np.union1d(np.linspace(t, end, LOOKS + 1), steps):
                has_turned = self._truths(scope(path(later), later)) != self.was_true
                while has_turned and t < (middle := (t + later) / 2) < later:
                    is_same = self._truths(scope(path(middle), middle)) == self.was_true
                    t, later = (middle, later) if is_same else (t, middle)
                t, z = later, path(later)
                look(scope(z, t))
                if has_turned:
                    break
        return z
