"""What surrounds the kernels: reading flows, writing HDF5, Dask, and memory."""

import tempfile
import time
from pathlib import Path

import episweep
from episweep.cli import workloads
from episweep.cluster.runner import Runner
from episweep.cluster.where import Where
from episweep.io.files import Conventions
from episweep.io.networks.tables import read_network
from episweep.io.pieces import Pieces
from episweep.sweeps.running import assemble
from episweep.sweeps.running.job import Job
from episweep.sweeps.running.plan import lay_out

from .common import resolved, write_network


class _Scratch:
    timeout = 300

    def setup(self, *_):
        self.scratch = tempfile.TemporaryDirectory()
        self.folder = Path(self.scratch.name)

    def teardown(self, *_):
        self.scratch.cleanup()


class Reading:
    params, param_names, timeout = [6, 60], ("days",), 300

    def setup_cache(self):
        return {days: write_network(f"days-{days}", 368, 120, days) for days in self.params}

    def time_flows(self, folders, days):
        read_network(Path(folders[days], "cities.csv"), Path(folders[days], "flows.csv"), None, Conventions())

    def peakmem_flows(self, folders, days):
        self.time_flows(folders, days)


class Writing(_Scratch):
    """200,000 scenarios with eight outputs and their slopes."""

    def setup(self):
        super().setup()
        spec = resolved("border", 200_000)
        self.plan = lay_out(spec)
        self.pieces = Pieces(self.folder, self.plan.fingerprint)
        for block in range(len(self.plan.blocks)):
            Job(spec.solver, spec.space, self.plan, self.pieces)(block, True)

    def time_hdf5(self):
        assemble.write(self.folder / "out.h5", self.plan, self.pieces, self.pieces.present())


class Memory(_Scratch):
    params, param_names = [10**5, 10**6], ("scenarios",)

    def peakmem_run(self, scenarios):
        episweep.run(
            workloads.spec("border", scenarios, outputs=["cases"]), self.folder / "out.h5", workers=1
        )


class Dask(_Scratch):
    def run(self, count, seconds):
        times = []
        with Runner(Where(workers=2), self.folder, self.folder / "out.h5") as runner:
            runner.run(
                workloads.Nothing(), range(count), count * seconds, lambda *_: times.append(time.monotonic())
            )
        return (count - 1) / (times[-1] - times[0]) if count > 2 else 0

    def time_start_and_stop(self):
        self.run(2, 1)

    def track_blocks_a_second(self):
        """With one block a task."""
        return self.run(1000, 1)

    def track_batched_blocks_a_second(self):
        """With 200 blocks a task, as when 10,000 cores each take a second a block."""
        return self.run(100_000, 2 / 10_000)

    track_blocks_a_second.unit = track_batched_blocks_a_second.unit = "blocks/s"
