"""Workers that serve a calibration's many stages keep nothing of those that are over."""

import gc
from pathlib import Path

from episweep.cluster.runner import Runner
from episweep.cluster.where import Where


class Census:
    """Work that counts its own kind in the process that runs it."""

    def warm(self):
        pass

    def __call__(self, item, shared):
        gc.collect()
        return sum(type(each) is Census for each in gc.get_objects())


def test_a_worker_holds_one_stage_at_a_time():
    counts = []
    with Runner(Where(workers=1), Path.cwd(), Path("out.h5"), in_stages=True) as runner:
        for _ in range(4):
            runner.run(Census(), [0], 1, lambda item, count: counts.append(count))
    assert counts == [1] * 4
