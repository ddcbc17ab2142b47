"""A user's program for 4888b75, in Python. Never edit it.

It runs in a folder of given tables. What it writes to made/ is compared with what the release wrote there, and kept/
holds the release's own copy of that.
"""

import functools
import shutil
from datetime import date
from pathlib import Path

import distributed
import pandas as pd
import pytest

import episweep

from .models import ALL, aged, language, outbreak, sir, towns, views, wards

TABLES = {"date_order": "dmy", "decimal": ",", "encoding": "cp1252", "sheet": "March"}
# It is named only where the result is there already, so that nothing is submitted.
QUEUE = {"kind": "lsf", "jobs": 1, "cores": 1, "memory": "1GB", "walltime": "00:10:00", "host": "127.0.0.1"}
RANGES = {"beta": {"from": 0.2, "to": 0.4}, "recovery": {"from": 0.1, "to": 0.2, "log": True}}
BETAS = {"beta": {"from": 0.2, "to": 0.4, "count": 5}}


@functools.cache
def own_client():
    """One serves every run, since starting a worker takes longer than any of them."""
    return distributed.Client(
        processes=False,
        n_workers=1,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        threads_per_worker=1,
        set_as_default=False,
    )


def sweep(name, model, **keys):
    episweep.run({"model": model, **keys}, f"made/{name}.h5", client=own_client()).close()


def fit(name, model, **keys):
    with episweep.calibrate({"model": model, **keys}, f"made/{name}.h5", client=own_client()) as result:
        assert result.attrs["converged"] == 1


def grids():
    sweep("grid", sir, grid=BETAS | {"cut": {"from": 0, "to": 0.4, "step": 0.1}})
    sweep("one-scenario", sir, fixed={"beta": 0.25, "integrator": "euler", "steps_per_day": 500, "days": 9})
    sweep(
        "named-axes",
        aged,
        outputs=["attack", "cases", "seeded", "alarm", "well", "funds", "pairs"],
        fixed={"β": 0.035, "cut": [0.5, 0.2, 0.1], "susceptibility": 0.9, "susceptibility[75+]": 1.3},
        grid={
            "start": {"from": date(2021, 1, 10), "to": date(2021, 1, 17), "step": 7},
            "susceptibility[young]": {"from": 0.25, "to": 1, "count": 3, "log": True},
            "response": {"none": {"policy": "open"}, "firm": {"policy": "masks", "closing": "2021-01-20"}},
        },
    )
    sweep("failures", aged, outputs=["cases"], grid={"limit": [100, 1e9], "stay": [4, 25]})
    sweep("language", language, grid={"a": [0.7, 1.6], "k": [0, 1, 2], "group": ["a", "b"]}, slopes=False)
    sweep("tolerance", sir, outputs=["cases"], slopes=False, tolerance=1e-4, grid={
        "beta": {"from": 0.2, "to": 0.4, "count": 64}, "cut": {"from": 0, "to": 0.4, "count": 64}
    })  # fmt: skip


def gradients():
    sweep("forward", sir, gradients=["beta", "recovery"], grid=BETAS)
    arrays = ["susceptibility", "cut", "beta", "stay"]
    sweep("reverse", aged, outputs=["strain"], gradients=arrays, grid={"beta": [0.03, 0.035]})


def samples():
    shapes = {"beta": {"normal": [0.3, 0.02]}, "recovery": {"gamma": [30, 0.005]}, "cut": {"beta": [2, 9]}}
    listed = {"beta": {"lognormal": [0.3, 0.1]}, "cut": [0, 0.1, 0.3]}
    sweep("latin", sir, sample={"method": "latin", "count": 12, "seed": 1, "parameters": shapes})
    sweep("sobol", sir, sample={"method": "sobol", "count": 8, "parameters": listed})
    sweep("saltelli", sir, sample={"method": "saltelli", "count": 32, "seed": 2, "parameters": RANGES})
    sweep("morris", sir, sample={"method": "morris", "count": 8, "seed": 3, "parameters": RANGES})
    by_age = {"susceptibility": {"from": 0.5, "to": 1.5}}
    sweep(
        "sampled-array", aged, outputs=["cases"], sample={"method": "latin", "count": 6, "parameters": by_age}
    )


def listed_scenarios():
    sweep("scenarios", sir, scenarios="plans.csv", tables=TABLES, grid={"recovery": [0.1, 0.2]})
    frame = pd.DataFrame({"beta": [0.25, 0.3, 0.32, 0.4]})
    sweep("table-draws", sir, draws=frame, grid={"cut": [0, 0.2]}, slopes=False)


def replicates():
    everything = ["cases", "calls", "tests", "noise", "wait", "share"]
    sweep("kept-replicates", outbreak, outputs=everything, replicates=10, seed=7, grid={"beta": [0.3, 0.5]})
    reduced = {"replicates": 50, "keep_replicates": False, "slopes": False}
    sweep("reduced-replicates", outbreak, **reduced, grid={"beta": [0.3, 0.5]})


def data_folders():
    sweep("towns", towns, data="towns", grid={"beta": [0.35, 0.45], "local[Hill]": [0.5, 1]})
    sweep("views", views, data="views", grid={"beta": [0.4, 0.6]})
    sweep("prepared", wards, data="wards", fixed={"factor": 2}, grid={"rate": [0.1, 0.2]})
    sweep("own-hash", wards, data="wards", fixed={"factor": 2, "digest": "own"}, grid={"rate": [0.1, 0.2]})
    sweep("no-folder", wards, grid={"rate": [0.1, 0.2]})
    sweep("cohort", "cohort", data="cohort", outputs=["deaths"], fixed={"last_day": "2020-02-10"})


def imports():
    Path("made/dated").mkdir()
    summary = episweep.import_flows(
        files=["trips.csv"],
        cities="cities.csv",
        out="made/dated",
        columns=["a", "b", "n", "when"],
        period=1,
        direction="out",
        unit="travellers",
        aliases="aliases.csv",
        tables=TABLES,
        overwrite=True,
    )
    assert isinstance(summary, str)
    episweep.import_flows(
        "shares.csv",
        "cities.csv",
        "made/indexed",
        date=date(2020, 1, 13),
        scale_index="index.csv",
        persons=2e4,
    )
    episweep.import_flows("matrix.csv", "cities.csv", "made/undated")
    outputs = ["cases", "deaths", "cases_by_city"]
    sweep("network", "network", data="kept/undated", outputs=outputs, grid={"kappa_i": [2, 6]})


def shipped_models():
    sweep("shipped-border", "border", outputs=["cases"], fixed={"days": 30})
    sweep("shipped-places", "places", outputs=["infected"], fixed={"days": 5})
    sweep("shipped-cities", "cities", outputs=["cases"], fixed={"days": 5})


def calibrations():
    targets = [
        {"output": "cases", "value": 1500},
        {"output": "ill", "value": 260, "date": "2021-03-15", "likelihood": "normal", "sd": 20},
        {"output": "ill", "value": 120, "date": date(2021, 3, 8), "likelihood": "lognormal", "sd": 0.2},
    ]
    counts = {"file": "counts.csv", "output": "cases", "counts": "new", "column": "onsets"}
    for method in ("imis", "laplace", "fit"):
        common = {"method": method, "priors": {"beta": RANGES["beta"]}, "draws": 40, "seed": 1}
        fit(f"{method}-targets", sir, **common, targets=targets)
        fit(f"{method}-observations", sir, **common, observations=counts)
    sweep("posterior", sir, draws="kept/imis-targets.h5", grid={"cut": [0, 0.2]}, slopes=False)
    loose = {"output": "cases", "value": 60, "likelihood": "normal", "sd": 30}
    fit(
        "imis-chance",
        outbreak,
        priors={"beta": {"from": 0.3, "to": 0.5}},
        targets=[loose],
        draws=40,
        replicates=60,
    )


def calibration_by_place():
    reports = {
        "file": "reports.csv",
        "output": "cases",
        "column": "confirmed",
        "counts": "cumulative",
        "by": {"town": "place", "date": "day"},
        "where": {"source": "clinic"},
        "from": "2021-03-05",
        "to": "2021-03-26",
        "every": 7,
        "delay": 1,
        "likelihood": "negative_binomial",
        "dispersion": "k",
        "reporting": 0.5,
    }
    level = {
        "file": "beds.csv",
        "output": "reported",
        "at": {"town": "Port"},
        "likelihood": "normal",
        "sd": 20,
    }
    target = {"output": "cases", "at": {"town": "Hill"}, "date": "2021-03-20", "value": 95, "reporting": 0.5}
    fit(
        "laplace-towns",
        towns,
        data="towns",
        tables={"date_order": "dmy"},
        fixed={"beta": 0.35},
        method="laplace",
        draws=20,
        priors={"local": {"lognormal": [1, 0.2]}, "k": {"lognormal": [20, 0.3]}},
        observations=[reports, level],
        targets=[target | {"likelihood": "negative_binomial", "dispersion": 10}],
    )
    early = {"output": "sick_days", "value": 150, "likelihood": "normal", "sd": 10}
    prior = {"beta": {"from": 0.05, "to": 1.5}}
    fit("laplace-views", views, data="views", method="laplace", draws=20, priors=prior, targets=[early])
    sweep("towns-posterior", towns, data="towns", draws="kept/laplace-towns.h5", fixed={"beta": 0.35})


def optimisations():
    common = {"model": sir, "controls": {"cut": {"from": 0, "to": 0.8}}}
    least = {"minimise": "cost", "grid": {"beta": [0.28, 0.32]}, "starts": 2, "outputs": ["cost", "cases"]}
    episweep.optimise(
        common | least | {"fixed": {"recovery": 0.14}}, "made/least.h5", None, own_client()
    ).close()
    most = {
        "maximise": "cases",
        "where": ["ill <= 300"],
        "scenarios": "rates.csv",
        "tables": {"decimal": "."},
    }
    episweep.optimise(common | most, "made/constrained.h5", None, own_client()).close()
    sample = {"method": "latin", "count": 2, "parameters": {"recovery": RANGES["recovery"]}}
    robust = {"minimise": "cost", "sample": sample, "draws": "kept/laplace-targets.h5"}
    episweep.optimise(common | robust, "made/robust.h5", None, own_client()).close()
    by_town = {"model": towns, "data": "towns", "controls": {"local": {"from": [0.5, 0.6, 0.7], "to": 1}}}
    spec = by_town | {"minimise": "all_cases", "outputs": ["all_cases"], "fixed": {"days": 20}, "starts": 1}
    episweep.optimise(spec, "made/least-by-town.h5", None, own_client()).close()


def places_to_run():
    """Stored files are the specs, and each result is compared with its file."""
    for function, name, more in [
        (episweep.run, "views", {"data": "views"}),
        (episweep.run, "posterior", {"draws": "kept/imis-targets.h5"}),
        (episweep.calibrate, "laplace-views", {"data": "views"}),
        (episweep.optimise, "least-by-town", {"data": "towns"}),
        (episweep.optimise, "robust", {"draws": "kept/laplace-targets.h5"}),
    ]:
        given = {"spec": f"kept/{name}.h5", "out": f"again/{name}.h5", "models": ALL, **more}
        shutil.copy("kept/grid.h5", given["out"])
        function(**given, client=own_client(), overwrite=True).close()
        function(**given, workers=1).close()
        function(**given, cluster=QUEUE).close()
    with episweep.open(path="kept/grid.h5", partial=True) as whole:
        assert whole.attrs["complete"] == 1
    with pytest.raises(episweep.InputError, match="it is a chance"):
        episweep.run({"model": aged, "fixed": {"beta": 2}})


def simulations():
    for name, result in {
        "sir": episweep.simulate(model=sir, beta=0.35, days=10),
        "aged": episweep.simulate(aged, days=5, cut=[0.1, 0.2, 0.3], policy="masks"),
        "wards": episweep.simulate(wards, data="wards", tables={"decimal": "."}, factor=2),
        "outbreak": episweep.simulate(outbreak, replicates=3, seed=7),
    }.items():
        result.to_netcdf(f"made/simulate-{name}.nc", engine="h5netcdf")


def analyses():
    grid, axes = "kept/grid.h5", "kept/named-axes.h5"
    at = {"response": "firm"}
    tables = {
        "best": episweep.best(
            result=axes, output="cases", maximise=True, where=["seeded < 900"], at=at, by=["start"]
        ),
        "pareto": episweep.pareto(
            result=axes,
            first="cases",
            second="well",
            maximise=["cases", "well"],
            where=["seeded > 1"],
            at=at,
            by=["start"],
        ),
        "elasticities": episweep.elasticities(result="kept/forward.h5", output="cases", at={"beta": 0.3})
        .to_dataframe()
        .reset_index(),
        "steps": episweep.steps(result=grid, outputs=["cases", "ill"], at={"cut": 0.1}),
        "sobol": episweep.sensitivity(result="kept/saltelli.h5", outputs=["cases"], method="sobol", at={}),
        "morris": episweep.sensitivity("kept/morris.h5"),
        "stringency": episweep.stringency(
            policies="policies.csv",
            testing="testing.xlsx",
            date="2020-04-07",
            tables=TABLES,
            plot="groups.svg",
            overwrite=True,
        ),
    }
    for name, table in tables.items():
        table.to_csv(f"made/{name}.csv", index=False)
    assert "<svg" in Path("groups.svg").read_text("utf-8")
    episweep.export(result=axes, out="made/export-axes.csv", variables=["attack"], at=at, overwrite=True)
    for name in ("failures", "forward", "kept-replicates", "laplace-towns", "least", "posterior"):
        episweep.export(f"kept/{name}.h5", f"made/export-{name}.csv")


def pictures():
    episweep.plot(
        result="kept/grid.h5",
        outputs=["cases"],
        out="surface.png",
        kind="surface",
        x="cut",
        y="beta",
        at={},
        overwrite=True,
    )
    assert Path("surface.png").read_bytes().startswith(b"\x89PNG")
    for name, outputs, kind in [
        ("posterior", ["cases"], "curves"),
        ("prepared", ["taken"], "map"),
        ("latin", ["cases"], "scatter"),
        ("morris", ["cases"], "sensitivity"),
        ("grid", ["cases", "cost"], "pareto"),
        ("towns", ["homes_hit"], "matrix"),
        ("reverse", ["strain_gradient"], "gradient"),
        ("kept-replicates", ["cases"], "distribution"),
    ]:
        episweep.plot(f"kept/{name}.h5", outputs, f"{kind}.svg", kind=kind)
        assert "<svg" in Path(f"{kind}.svg").read_text("utf-8")
    episweep.report(result="kept/imis-observations.h5", out="fit.html", at={}, overwrite=True)
    assert "beta" in Path("fit.html").read_text("utf-8")


def declarations():
    """What a model, a parameter and a table say of themselves."""
    assert episweep.__version__[0].isdigit()
    assert (aged.name, aged.first_day, aged.aliases) == ("aged", date(2021, 1, 1), {"β": "beta"})
    assert (aged.about, list(aged.signed)) == ("Three ages, with a history and a closure", ["balance"])
    assert (aged.prepare, aged.check.__name__) == (None, "_aged_check")
    assert (list(aged.dims["age"]), list(sir.outputs)) == (
        ["young", "adult", "75+"],
        ["cases", "ill", "cost"],
    )
    beta, cut, policy, closing = (aged.parameters[name] for name in ("beta", "cut", "policy", "closing"))
    assert (beta.default, beta.unit, beta.about, beta.kind) == (0.03, "1", "chance at a contact", "number")
    assert (cut.low, cut.high, cut.whole, cut.dims) == (0, 1, False, ("age",))
    assert sir.parameters["recovery"].above == 0
    assert (policy.labels, closing.follows) == (("open", "masks"), "start")
    homes = towns.tables["homes"]
    assert (homes.dims, homes.values, homes.fill) == (("town", "age"), None, None)
    assert (homes.file, homes.column) == ("census.csv", "homes")


STEPS = [
    grids,
    gradients,
    samples,
    listed_scenarios,
    replicates,
    data_folders,
    imports,
    shipped_models,
    calibrations,
    calibration_by_place,
    optimisations,
    places_to_run,
    simulations,
    analyses,
    pictures,
    declarations,
]
