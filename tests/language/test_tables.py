"""Tables by date, from files, and sparse."""

import tracemalloc
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from episweep import InputError, Model, Parameter, Table, final, total
from tests.helpers import write
from tests.language.helpers import assert_close, solved, still

PRODUCTS = [
    "m.F @ m.x",
    "m.x @ m.F",
    "m.F.T @ m.x",
    "(m.a * m.F) @ m.x",
    "(m.F / m.people[:, None]) @ m.x",
    "(m.F * m.x).sum(axis=1)",
    "(m.F * m.x[:, None] / m.people).sum(axis=0)",
    "(m.F + m.F.T) / 2 @ m.x",
    "(m.F - m.a * m.G) @ m.x",
    "(m.F * m.G.T + m.G**2) @ m.x",
    "(m.F - np.diag(m.F.sum(axis=1))) @ m.x",
    "(m.F / (1 + m.F.sum(axis=0))) @ m.x",
    "np.where(m.day > 1, m.F, m.a * m.G) @ m.x",
    "np.where(m.F > 0.5, m.F, 0) @ m.x",
    "(m.F > 0) @ m.x",
    "np.sqrt(m.F) @ m.x",
    "m.F.sum(axis=0) * m.x + m.F.sum() + m.F.mean(axis=1)",
    "m.F @ (m.G @ m.x)",
    "np.einsum('pq,q,p->p', m.F, m.x, m.people)",
    "(m.F @ np.stack([m.x, m.people], axis=1))[:, 0]",
    "m.F[3] * m.x + m.F[:, 4] + np.diag(m.F) + m.F[1, 1]",
    "m.F[::-1] @ m.x",
    "(m.F[2, 3] + (0 * m.G)[1, 1] + (m.F + m.G)[5, 0]) * m.x + (m.stack.mean(axis=0) + m.G).T @ m.x",
    "m.stack[1] @ m.x",
    "m.stack[m.k] @ m.x",
    "m.stack[m.pick].T @ m.x",
    "m.stack[(m.day + m.k) % 3].sum(axis=1) * m.x",
    "(m.stack[m.pick].sum(axis=0) - m.stack[m.pick].sum(axis=1)) * m.x",
    "m.stack.sum(axis=0) @ m.x",
    "(m.stack @ m.x).sum(axis=0)",
    "m.daily @ m.x",
    "m.x @ (m.daily / m.people[:, None]) - m.x * m.daily.sum(axis=1)",
    "(m.daily * m.pick + m.a * m.F) @ m.x",
    "(m.stack[m.k] + m.daily.T) @ m.x",
]
PICKS, DAYS = [2, 0, 1], 4


def network(count):
    random = np.random.default_rng(count)
    F, G, *more = (sparse.random_array((count, count), density=4 / count, rng=random) for _ in range(7))
    return {
        "F": F,
        "G": G.tocsc(),
        "stack": more[:3],
        "daily": more[3:],
        "people": random.uniform(1, 2, count),
    }


def on_a_network(given, lines):
    square = ("place", "place")
    dims = {
        "F": square,
        "G": square,
        "stack": ("kind", *square),
        "daily": ("date", *square),
        "people": "place",
    }

    def update(m):
        for n, line in enumerate(lines):
            m[f"flow{n}"] = eval(line, {"np": np, "m": m})
        return {"x": m.x + m.a}

    return Model(
        "links",
        dims={"place": len(given["people"]), "kind": 3},
        tables={name: Table(dims[name], x) for name, x in given.items()} | {"pick": Table("date", PICKS)},
        parameters={"a": 0.5, "k": Parameter(0, whole=True)},
        states=lambda m: {"x": m.a / m.people},
        update=update,
        outputs={f"y{n}": total(f"flow{n}") for n in range(len(lines))},
        days=DAYS,
    )


def test_sparse_tables_give_what_dense_arrays_do():
    given = network(40)
    found = solved({"model": on_a_network(given, PRODUCTS), "grid": {"a": [0.3, 0.8], "k": [0, 2]}})
    F, G, people = given["F"].toarray(), given["G"].toarray(), given["people"]
    stack, daily = (np.array([each.toarray() for each in given[name]]) for name in ("stack", "daily"))

    def on(day, a, k):
        today = {"daily": daily[min(day, 1)], "pick": PICKS[min(day, 2)], "x": a / people + a * day}
        return SimpleNamespace(F=F, G=G, stack=stack, people=people, a=a, k=k, day=day, **today)

    for n, line in enumerate(PRODUCTS):
        expected = [
            sum(eval(line, {"np": np, "m": on(day, a, k)}) for day in range(DAYS))
            for a in (0.3, 0.8)
            for k in (0, 2)
        ]
        assert_close(found[f"y{n}"], expected, 1e-12, line)


def test_thousands_of_places_are_never_built_dense():
    """So many that one dense matrix outweighs the states, even in the widest vectors."""
    solved({"model": on_a_network(network(40), PRODUCTS[:1])})  # so that imports are not counted
    given = network(6000)
    tracemalloc.start()
    try:
        found = solved({"model": on_a_network(given, PRODUCTS)})
        most = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert most < 8 * 6000**2
    assert_close(found["y0"][0], given["F"] @ (2 / given["people"] + 3), 1e-12)


def test_pandas_tables_are_matched_by_label():
    frame = pd.DataFrame([[1, 2], [3, 4]], index=["b", "a"], columns=["b", "a"])
    tables = {"both": Table(("place", "place"), frame), "one": Table("place", 10 * frame["a"])}
    model = still(dims={"place": ["a", "b"]}, tables=tables, outputs={"y": final(lambda m: m.both + m.one)})
    assert_array_equal(solved({"model": model})["y"], [[[44, 23], [42, 21]]])


def visits(**more):
    return Model(
        "visits",
        dims={"place": "people"},
        tables={
            "people": Table("place"),
            "open": Table(("date", "place")),
            "trips": Table(("place", "place"), **more),
        },
        parameters={},
        states=lambda m: {"x": 0 * m.people},
        update=lambda m: {"x": m.x + m.open * (m.people @ m.trips)},
        outputs={"x": final("x")},
        first_day="2020-03-01",
        days=5,
    )


@pytest.fixture
def folder():
    Path("data").mkdir()
    write("data/people.csv", "place,people\nb,10\na,100\n")
    write("data/open.csv", "date,a,b\n2020-03-04,0,2\n2020-02-01,9,9\n2020-02-20,1,1\n")
    write("data/trips.csv", "origin,destination,trips\na,b,2\nb,a,3\nb,b,0\na,a,0\n")
    return Path("data")


def test_files_are_matched_by_label_and_a_dated_row_holds_until_the_next(folder):
    assert_array_equal(solved({"model": visits()}, data=folder)["x"], [[200 * (3 + 2 * 2), 30 * 3]])
    write("data/moves.csv", "from,to,trips,cars\nb,a,3,1\n")
    model = visits(file="moves.csv", column="cars", fill=0)
    assert_array_equal(solved({"model": model}, data=folder)["x"], [[0, 10 * 3]])


@pytest.mark.parametrize(
    ("file", "text", "message"),
    [
        (
            "trips.csv",
            "origin,destination,trips\na,b,2\nb,a,3\nb,b,0\n",
            r"trips\.csv: the entry for place a, place_2 a is missing",
        ),
        ("trips.csv", "origin,destination,trips\na,c,2\n", r"trips\.csv, line 2.* c "),
        ("open.csv", "date,a,b\n2020-03-02,1,1\n", r"open\.csv: it begins on 2020-03-02, after"),
        ("open.csv", None, r"open\.csv: there is no such file, and the table open"),
        ("people.csv", None, r"people\.csv: there is no such file, and the dimension place"),
    ],
)
def test_a_mistake_in_a_file_names_it(folder, file, text, message):
    write(folder / file, text) if text else (folder / file).unlink()
    with pytest.raises(InputError, match=message):
        solved({"model": visits()}, data=folder)
