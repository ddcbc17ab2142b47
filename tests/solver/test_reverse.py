import pytest
from hypothesis import given, strategies as st

from episweep.ir.program import Role
from episweep.kernels.kernel import Kernel
from episweep.solver import backward
from episweep.sweeps.specs.spec import Overrides, resolve
from episweep.transforms import checkpoints
from tests.helpers import cli, write
from tests.language.helpers import solved


def follow(days, stretch, slots):
    """The days taken back, in order, and how many were run forwards."""
    at, saved, taped, back, forwards = 0, {}, [], [], 0
    there, after = checkpoints.schedule(days, stretch, slots)
    for restore, save, forth, undo in [*(leg._replace(days_back=0) for leg in there), *after]:
        at = saved[restore] if restore >= 0 else at
        saved |= {save: at} if save >= 0 else {}
        assert max(saved, default=0) < slots
        assert forth <= stretch
        taped, at, forwards = [*range(at, at + forth)] or taped, at + forth, forwards + forth
        back += [taped.pop() for _ in range(undo)]
    return back, forwards


@given(st.integers(0, 200), st.integers(1, 30), st.integers(1, 12))
def test_a_schedule_takes_back_every_day_within_its_memory(days, stretch, slots):
    back, forwards = follow(days, stretch, slots)
    assert back == [*reversed(range(days))]
    assert forwards <= 2 * days or slots < days / stretch


def test_repeats_grow_slowly():
    assert follow(10_000, 1, 20)[1] < 6 * 10_000


def test_tapes_stay_within_the_cap_and_change_no_bit(monkeypatch):
    spec = {
        "model": "ages",
        "outputs": ["cases"],
        "gradients": ["susceptibility"],
        "grid": {"days": [40, 3000]},
    }
    whole, rooms, room = solved(spec), {}, Kernel.room
    monkeypatch.setattr(backward, "CAP", 4 << 20)
    monkeypatch.setattr(
        Kernel, "room", lambda kernel, x, rows: rooms.setdefault(x.data, room(kernel, x, rows))
    )
    assert solved(spec)["cases_gradient"].tobytes() == whole["cases_gradient"].tobytes()
    assert (
        0 < sum(x.nbytes for name, x in rooms.items() if name.role in (Role.TAPE, Role.KEPT)) <= backward.CAP
    )


@pytest.mark.parametrize(
    ("outputs", "wrt", "way"),
    [
        (["cases"], ["beta"], "forward"),
        (["cases"], ["susceptibility"], "reverse"),
        (["attack_rate"], ["susceptibility"], "forward"),
    ],
)
def test_the_way_follows_from_the_counts(outputs, wrt, way):
    assert (
        resolve({"model": "ages", "outputs": outputs, "gradients": wrt}, Overrides()).solver.gradients.way
        == way
    )


def test_plan_says_which():
    spec = write("s.toml", 'model = "renewal"\noutputs = ["cost"]\ngradients = ["cut"]')
    assert "reverse mode, for about 4 plain runs" in cli("plan", spec).stdout
