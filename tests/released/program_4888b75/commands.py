"""A user's commands for 4888b75, in the folder that library.py describes. Never edit them."""

import shutil
import tomllib
from pathlib import Path

import pytest

import episweep

from .library import own_client
from .shell import command

OWN = "--model-file models.py"
TABLES = "--date-order dmy --decimal , --encoding cp1252 --sheet March"
POINTS = TABLES.replace(",", ".")
DRAWS = "--draws kept/imis-targets.h5"


def looking():
    assert episweep.__version__ in command("--version")
    assert "cases" in command("show kept/grid.h5")
    assert "unusual" in command("show kept/failures.h5")
    assert tomllib.loads(command("show kept/grid.h5 --spec"))["model"] == "sir"
    assert "Port" in command(f"models towns {OWN} --data towns")
    assert "Model(" in command("models chance --source")
    assert "border" in command("models")
    assert tomllib.loads(command("examples renewal"))["model"] == "renewal"


def running():
    for verb, name, more in [
        ("run", "views", "--data views"),
        ("run", "posterior", DRAWS),
        ("calibrate", "laplace-views", "--data views"),
        ("optimise", "least-by-town", "--data towns"),
        ("optimise", "robust", "--draws kept/laplace-targets.h5"),
    ]:
        line, out = f"{verb} kept/{name}.h5 {OWN} {POINTS} {more}", f"commanded/{name}.h5"
        shutil.copy("kept/grid.h5", out)
        command(f"{line} -o {out} --overwrite --scheduler {own_client().scheduler.address} --wait 200")
        command(f"{line} --out {out} --workers 1")
        command(f"{line} --out {out} --cluster lsf.toml")  # It is there already, so nothing is submitted.


def planning():
    assert "Scenarios" in command(f"plan kept/posterior.h5 {OWN} {TABLES} {DRAWS} --workers 4 -o planned.h5")
    assert "Scenarios" in command(f"plan kept/least-by-town.h5 {OWN} --data towns --out planned.h5")
    assert not Path("planned.h5").exists()


def job_scripts():
    script = command(f"run kept/grid.h5 {OWN} --cluster slurm.toml --print-job-script")
    for part in (
        "#SBATCH",
        "compute",
        "epi-1",
        "--constraint=fast",
        "module load python",
        "/opt/python",
        "02:00:00",
    ):
        assert part in script, part
    for kind, mark in {"pbs": "#PBS", "sge": "#$", "lsf": "#BSUB"}.items():
        assert mark in command(f"optimise kept/least.h5 {OWN} --cluster {kind}.toml --print-job-script")


def shards():
    for verb, name in {"run": "grid", "optimise": "least"}.items():
        out = f"commanded/{name}.h5"
        for shard in ("1/2", "2/2"):
            command(f"{verb} kept/{name}.h5 {OWN} -o {out} --shard {shard} --workers 1")
        assert "100" in command(f"status {out} --snapshot {name}-snapshot.h5 --overwrite")
        with episweep.open(out, partial=True) as partial, episweep.open(f"{name}-snapshot.h5") as snapshot:
            command(f"merge {out} --overwrite")
            with episweep.open(out) as whole:
                assert partial.cases.values == pytest.approx(whole.cases.values, rel=0, abs=0)
                assert snapshot.cases.values == pytest.approx(whole.cases.values, rel=0, abs=0)


def importing():
    long = "--columns a,b,n,when --period 1 --direction out --unit travellers --aliases aliases.csv"
    command(f"import trips.csv --cities cities.csv -o commanded/dated {long} {TABLES} --overwrite")
    indexed = "--date 2020-01-13 --scale-index index.csv --persons 20000"
    command(f"import shares.csv --cities cities.csv --out commanded/indexed {indexed}")


def tables():
    axes = "kept/named-axes.h5"
    for name, line in {
        "elasticities": "elasticities kept/grid.h5 cases --at cut=0.1 --at beta=0.3",
        "steps": "steps kept/grid.h5 cases --at cut=0.1",
        "sensitivity": "sensitivity kept/sampled-gradients.h5 cases --method gradient --at cut=0.1",
        "best": f"best {axes} cases --maximise cases --where 'seeded < 900' --by start --at response=firm",
        "front": "best kept/grid.h5 cases beta --maximize beta",
        "export": "export kept/towns.h5 cases reported --at town=Hill",
        "stringency": f"stringency --policies policies.csv --testing testing.xlsx --date 2020-04-07 {TABLES}",
    }.items():
        command(f"{line} -o made/command-{name}.csv")
        picture = " --plot groups.pdf" if name == "stringency" else ""
        command(f"{line} --out made/command-{name}.csv --overwrite{picture}")
    assert Path("groups.pdf").read_bytes().startswith(b"%PDF")


def pages():
    command("plot kept/grid.h5 cases -o grid.svg --kind surface -x beta -y cut")
    command("plot kept/towns.h5 cases --out grid.svg --x beta --y 'local[Hill]' --at town=Port --overwrite")
    assert "<svg" in Path("grid.svg").read_text("utf-8")
    command("report kept/failures.h5 -o page.html --at stay=4")
    assert "unusual" in Path("page.html").read_text("utf-8")
    command("report kept/least.h5 --out page.html --overwrite")
    assert "cost" in Path("page.html").read_text("utf-8")


def spec_file():
    command(
        f"run sampled-gradients.toml {OWN} -o made/sampled-gradients.h5 --scheduler {own_client().scheduler.address}"
    )


STEPS = [spec_file, looking, running, planning, job_scripts, shards, importing, tables, pages]
