"""Each kernel on one core, packing included."""

import tracemalloc

from episweep.cli import workloads
from episweep.cli.bench import kernel_run, quickest

from .common import SCENARIOS, resolved, sample, write_network

GRADIENTS = {
    "network": {"gradients": ["kappa_i", "kappa_e", "travel_level"], "outputs": ["cases"]},
    "cohort": {"gradients": ["beta", "contact_reduction"]},
    "border": {"gradients": ["beta", "detection_days", "travel"], "outputs": ["cases", "max_icu"]},
}


class _Kernel:
    timeout = 300

    def prepare(self, spec):
        self.spec, self.run = spec, kernel_run(spec)
        self.run()

    def time_kernel(self, *_):
        self.run()


class Kernels(_Kernel):
    params, param_names = (list(SCENARIOS), [False, True]), ("model", "gradients")

    def setup(self, model, gradients):
        self.prepare(resolved(model, SCENARIOS[model], **GRADIENTS[model] if gradients else {}))


class Examples(_Kernel):
    """Models as users write them."""

    params, param_names = ["ages", "seasons", "places"], ("model",)

    def setup(self, model):
        self.prepare(resolved(model, 480))


class Network(_Kernel):
    CASES = {
        "by city": (480, {"outputs": ["cases_city_gradient"]}),
        "reduced": (8000, {"tolerance": 1e-6}),
        "a sample, reduced": (4096, {"tolerance": 1e-6, "grid": {}, "sample": sample(4096)}),
        # A year that ends among subnormal numbers should take no longer than one that does not.
        "a year": (160, {"fixed": {"days": 365}}),
        "a year, dying out": (160, {"fixed": {"days": 365, "alpha": 0.9, "beta_i": 1e-6, "beta_e": 1e-6}}),
    }
    params, param_names = list(CASES), ("case",)

    def setup(self, case):
        self.prepare(resolved("network", self.CASES[case][0], **self.CASES[case][1]))


class Scenarios(_Kernel):
    params, param_names = [10**3, 10**5], ("scenarios",)

    def setup(self, scenarios):
        self.prepare(resolved("border", scenarios))


class SmallCall:
    """16 scenarios for one day. The kernel then has next to nothing to do, and the rest should take under 20 µs."""

    params, param_names = ["border", "seasons", "ages"], ("model",)

    def setup(self, model):
        grid = {"beta": {"from": 0.1, "to": 0.2, "count": 16}}
        self.run = kernel_run(resolved(model, 16, grid=grid, fixed={"days": 1}))

    def track_call(self, model):
        return 1e6 * quickest({"call": self.run}, 5000)["call"]

    track_call.unit = "µs"


class Cities(_Kernel):
    """At 20 links a city."""

    params, param_names = [368, 3680], ("cities",)

    def setup_cache(self):
        return {cities: write_network(f"cities-{cities}", cities, 20) for cities in self.params}

    def setup(self, folders, cities):
        self.prepare(resolved("network", 480, folders[cities]))

    def track_memory(self, folders, cities):
        tracemalloc.start()
        kernel_run(resolved("network", 480, folders[cities]))()
        return tracemalloc.get_traced_memory()[1]

    track_memory.unit = "bytes"


def track_share_of_peak():
    spec, (limit, flops, _) = resolved("network", 480), workloads.peak()
    seconds = quickest({"peak": limit, "kernel": kernel_run(spec)}, 10)
    return 100 * (spec.space.size * workloads.flops(spec) / seconds["kernel"]) / (flops / seconds["peak"])


track_share_of_peak.unit = "%"
track_share_of_peak.timeout = 300
