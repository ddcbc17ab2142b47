"""Each line here is run twice, on a model's symbols and on NumPy's arrays, and must give the same."""

# ruff: noqa: E501

import datetime as dt
import math
from types import SimpleNamespace

import numpy as np
import pytest

from episweep import Model, Parameter, Table, final
from episweep.models import registry
from tests.language.helpers import assert_close, solved

AGES = ["young", "adult", "old"]
# Each length has one dimension, so any result can be an output.
DIMS = {"dose": 2, "age": AGES, "place": 7} | {f"n{k}": k for k in range(1, 50) if k not in (2, 3, 7)}
ALONG = {
    "v": ("age",),
    "p": ("place",),
    "A": ("age", "age"),
    "B": ("place", "age"),
    "C": ("dose", "place", "age"),
}
TABLES = {
    "T": Table(("place", "place"), np.random.default_rng(0).random((7, 7))),
    "weights": Table("age", [0.5, 0.25, 2.0]),
    "age_of": Table("place", [2, 0, 1, 1, 0, 2, 2]),
    "is_old": Table("age", [False, False, True]),
}

FUNCTIONS = """
v // 0.3; -v // 0.3; 2 // v; v % 0.3; -v % 0.3; v % -0.3; 2 % v; divmod(a, 0.3)[1]; 2**v; v**v; v**0; v**-2; (-v)**3
np.log1p(v); np.expm1(-v); np.round(10 * v); np.round(v, 2); np.round(90 * v, -1); round(10 * a); round(a, 1); v.round(1)
np.round(k + 0.5); np.isnan(np.log(v - 1)); np.sign(v - 1); np.isfinite(1 / (k - 1.0 + 0 * v)); np.log2(v)
np.nan_to_num(np.log(v - 1), nan=-9); np.fmax(np.log(v - 1), -1); np.fmin(a, np.log(v - 1)); np.isinf(1 / (k - 1.0))
np.clip(B, v - 0.5, 1); np.clip(v, None, 1); np.clip(1, a, None); v.clip(0.5, 1); v.clip(max=1); (5 * v - 4).astype(int)
np.where(v > 1, B, 0); np.where([True, False, True], v, a); np.where(a > 1, [1, 2, 3], v); np.where(k, a, b)
(v > 1) & (v < 1.5); (v > 1) | is_old; (v > 1) ^ (a > 1); ~is_old * v; (v > 1).any(); (B > 0.5).all(axis=0); v != v[0]
B.sum(); B.sum(0); B.sum(axis=-1); C.sum(axis=(0, 2)); np.sum(C, 1, keepdims=True); np.sum(a); (B > 1).sum(axis=1)
B.mean(); C.mean(axis=(1, 2)); np.mean(B, axis=1, keepdims=True); np.mean(B > 1); v[:0].sum(); B.sum(dtype=float)
B.max(); (-B).max(axis=0); np.min(C, axis=(0, 1)); B.min(1); np.max(a); np.max(B > 1, axis=0); v.max(initial=1.5)
(v + 0 * p[:, None]).sum(axis=0); (np.ones((7, 1)) * v).sum(axis=0); (np.ones((7, 1)) * v).mean(); (m.zeros("place") + a).sum()
sum(v); sum(B); sum(x * y for x, y in zip(v, weights)); max(v); min(a, *v); len(B) + B.shape[1] + C.ndim + C.size
np.stack([row.sum() for row in B]); np.stack(list(reversed(v))); np.stack([x * n for n, x in enumerate(B.T)])
v @ v; A @ v; v @ A; B @ A; C @ v; C @ A; p @ C; T @ C; T @ p; p @ T; T.T @ B; T @ T @ p; [1, 2, 3] @ A; A @ [a, b, 1]
(a * T + 1) @ p; (T / T.sum(axis=0)) @ B; (T * p) @ p; (T - np.diag(p)) @ p; np.exp(-a * T) @ p; p @ T @ p; B.T @ B
np.dot(v, v); np.dot(B, v); np.dot(a, B); np.dot(C, A); np.dot(T, C); B.dot(A); np.dot([1, 2, 3], v); np.matmul(T, B)
np.einsum("pa,ab->pb", B, A); np.einsum("aa", A); np.einsum("aa->a", A); np.einsum("pa->ap", B); np.einsum("ba", A)
np.einsum("dpa,qp,ab->dqb", C, T, A); np.einsum("...a,a", C, v); np.einsum("a,b", v, v); np.einsum("d...,d...->...", C, C)
np.einsum("p,pq,q->", p, T, p, optimize=True); np.einsum(",a", a, v); np.einsum("pp,p->p", T, p); np.einsum("pq,p->p", T, p)
np.einsum(B, [0, 1], v, [1], [0]); np.einsum("pq,a->pa", T, v); np.einsum("pq,qa,pa->p", T, B, B)
np.outer(v, p); np.outer(v, [1, 2]); np.outer(A, v); np.outer(a, v); np.multiply.outer(p, v); np.subtract.outer(v, v)
C.T; v.T; np.transpose(C, (1, 0, 2)); C.transpose(2, 0, 1); C.transpose((-1, 0, 1)); np.moveaxis(C, 0, -1); C.swapaxes(0, 1)
np.stack([v, 2 * v]); np.stack([B, B**2], axis=-1); np.stack([B, B], 1); np.stack([a, 1, b]); np.stack([v, [1, 2, 3]])
np.stack(B, axis=1); np.stack([v > 1, is_old]); np.array([a, b, 1]) * v; np.array([[a, 0], [1, b]]) @ C[:, 0]
np.concatenate([v, p]); np.concatenate([[a], v[:-1]]); np.concatenate([B, p[:, None]], axis=1); np.concatenate(C)
np.concatenate([v[:0], v]); np.concatenate([A, v], axis=None); np.concatenate((np.zeros((1, 3)), B[1:])); np.append(v, a)
np.cumsum(p); np.cumsum(B); B.cumsum(axis=1); np.cumsum(C, -2); np.cumsum(v > 1); np.cumsum(p[::-1])[::-1]; np.cumsum(a)
np.cumsum(m.zeros("age") + a); np.cumsum(np.ones((7, 1)) * v, axis=0); np.cumsum(weights)
np.roll(p, 1); np.roll(p, -9); np.roll(B, 2); np.roll(B, 1, axis=1); np.roll(C, (1, 2), (0, 1)); np.roll(p, k); np.roll(B, -k, 0)
np.roll(B, (1, 2), axis=0); np.roll(B, k); np.roll(a, 1)
np.diag(v); np.diag(A); np.diag(v, 1); np.diag(v, -2); np.diag(A, 1); np.diag(B); np.diag(B, -5); np.diag(v) @ A; np.diag(T)
np.zeros_like(B); np.ones_like(v) * a; np.ones_like(a); np.full_like(v, 2.5); np.zeros_like(v, dtype=float, shape=(2, 3))
np.linalg.matrix_power(A, 0); np.linalg.matrix_power(A, 5); np.linalg.matrix_power(A, k); np.linalg.matrix_power(T, k + 1) @ p
np.linalg.matrix_power(np.stack([A, A.T]), 2 * k); np.linalg.matrix_power(A / 4, 40 * k)
np.interp(a, [0, 1, 1.5], [3, 1, 2]); np.interp(B, [0.5, 1, 1.5], v); np.interp(v, np.cumsum(p) / 4, p); np.interp(k, [1], [4])
np.interp(B, [0.5, 1], [1, 2], left=-1, right=a); np.interp(k, [0, 1, 2], [5, 7, 6]); np.interp(9 * a, [1, 3], [0, 1], period=4)
np.interp(1.2, [0, 1, 2], v); np.interp(k, [0, 1, 1, 2], [0, 1, 5, 6]); np.interp(a, [0, 1, 2], [b, 1, a]); np.interp(day, [0, 4], [a, b])
B.reshape(3, 7); B.reshape(-1); C.reshape((7, -1)); B.T.ravel(); B.flatten(); np.reshape(p, (7, 1)); B.ravel(order="F")
np.prod(v); np.diff(p); np.tril(A); np.trace(A); np.tile(v, 2); np.hstack([v, a]); np.vstack([v, v]); np.add.reduce(B); np.flip(B, 0)
"""
INDICES = """
p[2]; p[-1]; p[np.int64(3)]; B[1][2]; B[1, -2]; p[1:4]; p[::-1]; p[5:1:-2]; p[-3:]; p[2:99]; p[1:][::2][1:]; B[::-1].T[1:]
v[None]; v[:, None]; a[None]; a[...]; B[None, :, None, 1]; C[..., 0]; C[1, ...]; C[0, ..., None]; B[()]
p[[0, 0, -1]]; p[np.array([[1, 2], [3, 4]])]; B[[0, 6], [1, 2]]; C[[0, 1], :, [2, 0]]; C[:, [1, 2], [0, 1]]; C[0, :, [1, 2]]
C[:, [1, 2], ..., [0, 1]]; B[np.ix_([1, 2], [0, 2])]; v[[True, False, True]]; B[np.arange(21).reshape(7, 3) % 4 == 0]
C[..., np.array([True, False, True])]; p[range(2, 5)]; p[[]].sum()
v[age_of]; A[age_of]; A[:, age_of]; A[age_of[:, None], age_of]; B[np.arange(7), age_of]; weights[age_of] * p; v[age_of[k]]
C[1, :, age_of[:2]]; v[2 - age_of]; v[age_of][::-1][k]; v[(age_of + k) % 3]; v[age_of[age_of]]; T[k] @ p; T[age_of] @ p
p[k]; p[2 * k + 1]; p[(k + 5) % 7]; p[k // 2]; p[np.clip(k - 1, 0, 6)]; p[np.minimum(9 * k, 6)]; p[abs(k - 2)]; p[max(k - 1, 0)]
B[k, 2 - k]; B[:, k]; C[:, k, None]; p[k + np.arange(3)]; p[[k, 0]]; p[np.where(k > 0, k - 1, 6)]; p[k - 1] if k else a
p[day]; p[day - when + 3]; weights[k]; p[::-1][k]; p[1::2][k]; (2 * B)[k][k]; C[k % 2, :, k]; C[k % 2, :, [k, 0]]
"""
# Statements are joined by |, and x is the result.
CHANGES = """
x = m.zeros("age") | x[1] = a; x = m.zeros("place", "age") | x[2:4] = v | x[:, 0] += p; x = np.zeros_like(B) | x[...] = v
x = 2 * p | x[1:] = x[:-1]; x = p.copy() | x[::-1] = x; x = p * 1 | x[1:] += x[:-1]; x = p + 0 | x[k] = 9 | x[k + 1] -= a
x = B.copy() | x[1][2] = a; x = B.copy() | y = x[1] | y *= 2; x = B.copy() | x.T[0] = p; y = B.copy() | x = y[2] | y[2, 0] = 5
x = v.copy() | y = x | y += 1; x = v.copy() | y = x.copy() | y += 1; x = v.copy() | y = x[[0, 1]] | y += 1
x = 9 * v | y = x | y //= 2 | y %= 3; x = A.copy() | y = x | y @= A; x = v > 1 | y = x | y &= v < 1.5; x = a | y = x | y += 1
x = p.copy() | x[[0, 3]] = [a, b]; x = v.copy() | x[age_of] = p; x = v.copy() | x[age_of] += 1; x = v.copy() | x[[1, 1]] = [a, b]
x = B.copy() | x[x > 1] = 0; x = B.copy() | x[p > 1] = a; x = v.copy() | x[np.array([True, False, True])] = [a, b]
x = m.zeros("age") | x[x < 0] = 5; x = m.zeros("age") | x[x >= 0] = a; x = v.copy() | x[is_old] = 0; x = B.copy() | x[:, is_old] = a
x = B.copy() | x[:, v > 1] = 0; x = B.copy() | x[p > 1] = v
x = A.copy() | x[range(3), range(3)] = 0; x = A.copy() | np.fill_diagonal(x, a); x = v.copy() | x.fill(a); x = v.copy() | np.copyto(x, A[0])
x = m.zeros("age") | np.add.at(x, [0, 2, 0], v); x = A.copy() | x.ravel()[4] = 0; x = A.copy() | x.flat[::4] = a; x = A.copy() | x.flatten()[0] = 9
x = v.copy() | np.multiply(x, a, out=x); x = m.zeros("age") | np.sum(B, axis=0, out=x); x = v.copy() | x[0], x[1] = x[1], x[0]
x = B.copy() | [row.__imul__(n) for n, row in enumerate(x)]; x = m.zeros("dose", "age") | x[k % 2, k] = a | x[0] = x[1] + 1
x = m.zeros("age") | x[:] = v > 1; x = np.ones_like(T) | x[0] = p | x = x @ p; x = m.zeros("place") | x[:3] = a | x = T @ x
m.own = m.zeros("age") | m.own[1] = a | m.own += v | x = m.own; y = m.zeros("age") | m.own = y | y[0] = a | x = m.own
"""
# With no dims, as models were first written: v, w and A are a number times a plain array.
OBJECTS = """
v.prod(); v.cumprod(); v.reshape(3, 1) * w; v.tolist()[1]; v.item(2); A.trace(); A.diagonal(); v.repeat(2); v.take([2, 0])
np.sort(v - w); np.argmax(v - w); (v - w).argmin(); v[np.argsort(v - w)]; np.ptp(v); np.median(v - w); v.var(); np.average(v, weights=[1, 2, 3])
np.add.reduce(v); np.add.accumulate(v); np.maximum.reduce(v - w); np.multiply.outer(v, w); np.frompyfunc(max, 2, 1)(v, w)
np.kron(v, [1, 2]); np.inner(v, w); np.tensordot(A, v, 1); np.cross(v, w); np.convolve(v, [1, 2]); np.polyval(v, b); np.vdot(v, w)
np.array([v, w]); np.asarray(v) * 2; np.r_[v, a]; np.column_stack([v, w]); np.delete(v, 1); np.insert(v, 0, b); np.split(v, 3)[1]
np.sum([v, w], axis=0); v.sum(dtype=object); v.max(initial=b); np.sum(v, where=[True, False, True], initial=0); v.astype(object)
v[v > w].sum(); np.count_nonzero(v > w); len(np.where(v > w)[0]); np.flatnonzero(v > 1).sum(); (v > w).sum(); np.array([1, 2, 3])[v > w].sum()
np.select([v > 2, v > 1], [w, v], 0); any(v > w); all(v > w); sorted(v - w)[1]; max(v - w); max(a, b, key=lambda x: -x); int(bool(a > b))
np.vectorize(lambda x: x * 2, otypes=[object])(v); np.apply_along_axis(sum, 0, A); np.moveaxis(A, [0, 1], [1, 0]); np.expand_dims(v, (0, 2))
np.exp(np.array([a, b])); np.maximum(np.array([a, b]), 1); np.array([a, b]).dot([1, 2]); np.linalg.norm(v); np.linalg.multi_dot([A, A, v])
x = v - w | x.sort(); x = v - w | x[x < 0] = 0; x = v.copy() | x[v > w] = w[v > w]; x = np.zeros(3, object) | x += v | x[0] = b
x = np.empty(3, object) | x[:] = v; x = v * 1 | y = x | y *= b; x = A * 1 | x.reshape(-1)[1] = b; x = list(v) | x.append(b) | x = np.array(x)
m.a = 2 * m.a | x = m.a; m.kept = v | m.kept[0] = b | x = v; m.helper = lambda y: y * b | x = m.helper(a); x = math.prod(v) + math.floor(a)
"""


def lines(text):
    return [each.strip() for each in text.replace("\n", ";").split(";") if each.strip()]


def worked_out(line, m, names):
    names = {"np": np, "math": math, "m": m, **names}
    is_statements = " = " in line
    exec(line.replace(" | ", "\n") if is_statements else f"x = {line}", names)
    return names["x"]


def points(count=5):
    random = np.random.default_rng(1)
    for k in range(count):
        arrays = {
            name: random.uniform(0.2, 2, [len(labels(dim)) for dim in dims]) for name, dims in ALONG.items()
        }
        yield {"a": random.uniform(0.2, 2), "b": random.uniform(0.2, 2), "k": k % 3} | arrays


def labels(dim):
    return AGES if dim == "age" else range(DIMS[dim])


def with_arrays(outputs):
    """The arrays are states, so that nothing is worked out before the kernel."""
    return Model(
        "arrays",
        dims=DIMS,
        tables=TABLES,
        parameters={"a": 1.0, "b": 1.0, "k": Parameter(0, whole=True), "when": dt.date(2020, 1, 3)}
        | {"who": Parameter("old", labels=("old", "young"))}
        | {f"first_{name}": Parameter(1.0, dims=dims) for name, dims in ALONG.items()},
        states=lambda m: {name: m[f"first_{name}"] for name in ALONG},
        update=lambda m: {name: m[name] for name in ALONG},
        outputs=outputs,
        days=2,
    )


def traced(line):
    names = ["a", "b", "k", "day", "when", *ALONG, *TABLES]
    return final(lambda m: worked_out(line, m, {name: m[name] for name in names}))


def plain(line, point):
    m = SimpleNamespace(zeros=lambda *dims: np.zeros([len(labels(dim)) for dim in dims]))
    names = {name: np.array(x)[()] for name, x in point.items()} | {"day": 1, "when": 2}
    with np.errstate(all="ignore"):
        return worked_out(line, m, names | {name: np.array(table.values) for name, table in TABLES.items()})


def at_points(outputs):
    rows = [
        {f"first_{k}" if k in ALONG else k: np.array(x).tolist() for k, x in point.items()}
        for point in points()
    ]
    return solved({"model": with_arrays(outputs), "grid": {"point": dict(enumerate(rows))}})


def assert_numpys(found, expected, line):
    assert found.shape == np.shape(expected), line
    assert_close(found, np.array(expected, float), 1e-12, line)


@pytest.mark.parametrize("text", [FUNCTIONS, INDICES, CHANGES], ids=["functions", "indices", "changes"])
def test_arrays_are_numpys(text):
    found = at_points({f"y{n}": traced(line) for n, line in enumerate(lines(text))})
    for n, line in enumerate(lines(text)):
        assert_numpys(found[f"y{n}"], [plain(line, point) for point in points()], line)


def test_labels_and_what_numpy_does_otherwise():
    meanings = {
        'v["adult"]': "v[1]",
        'B[:, "old"]': "B[:, 2]",
        'A["old", "young"]': "A[2, 0]",
        'v[["old", "young"]]': "v[[2, 0]]",
        'v["adult":]': "v[1:]",
        'v[:"old"]': "v[:2]",
        'np.stack([a, b, a * b])["adult"]': "b",
        'x = m.zeros("place", "age") | x[0, "old"] = a': 'x = m.zeros("place", "age") | x[0, 2] = a',
        "v[m.who]": "v[2]",
        'v * (m.who == "old")': "v",
        "(v > 1) + (v > 0.5) - (a > 1)": "1 * (v > 1) + (v > 0.5) - (a > 1)",
        "y = m.v | y += 1 | x = m.v + y": "2 * v + 1",
        "y = m.B[0] | y *= 2 | x = m.B": "B",
        "y = 2 * v | m.own = y | y += 1 | x = m.own": "2 * v",
    }
    found = at_points({f"y{n}": traced(line) for n, line in enumerate(meanings)})
    for n, (line, meaning) in enumerate(meanings.items()):
        assert_numpys(found[f"y{n}"], [plain(meaning, point) for point in points()], line)


def with_objects(line, m):
    v, w = m.a * np.array([1.0, 2.0, 0.5]), np.array([2.0, 0.7, 1.0]) * m.b
    names = {"a": m.a, "b": m.b, "v": v, "w": w, "A": m.a * np.arange(9.0).reshape(3, 3) + m.b}
    found = np.ravel(worked_out(line, m, names))
    return sum(x * math.sqrt(n + 2) for n, x in enumerate(found))


def test_a_model_with_no_dims_may_use_any_of_numpy():
    outputs = {
        f"y{n}": final(lambda m, line=line: with_objects(line, m)) for n, line in enumerate(lines(OBJECTS))
    }
    model = Model(
        "objects", parameters={"a": 1, "b": 1}, states={}, rates=lambda m: {}, outputs=outputs, days=1
    )
    a, b = np.random.default_rng(2).uniform(0.2, 2, (2, 5))
    found = solved({"model": model, "grid": {"a": a, "b": b}})
    for n, line in enumerate(lines(OBJECTS)):
        expected = [with_objects(line, SimpleNamespace(a=x, b=y)) for x in a for y in b]
        assert_numpys(found[f"y{n}"], expected, line)


@pytest.mark.parametrize(
    ("line", "dims"),
    [
        ("B.T", ("age", "place")),
        ("np.outer(v, v)", ("age", "age_2")),
        ("np.ones(3) * v[::-1] + weights", ("age",)),
        ("np.stack([p, p], axis=1)", ("place", "dose")),
        ("v[age_of]", ("place",)),
        ("p[:3]", ("age",)),
        ('np.einsum("dpa,ab->bd", C, A)', ("age", "dose")),
    ],
)
def test_an_outputs_axes_become_its_dimensions(line, dims):
    assert registry.bind(with_arrays({"y": traced(line)}), None).outputs["y"].dims == dims
