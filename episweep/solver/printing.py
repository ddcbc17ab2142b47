"""A model's IR after any pass, for whoever works on the compiler."""

from episweep.errors import InputError, suggest
from episweep.ir import listing, program
from episweep.ir.program import Over
from episweep.language.equations import Equations
from episweep.solver import base
from episweep.solver.bound import Bound
from episweep.solver.forward import Wrt, seeds
from episweep.solver.space import Space
from episweep.transforms import coupling, driver, flattening, forks, forward, resident, reverse

TRACED = "tracing"  # before any pass


def _run_passes(model: Bound, space: Space, name: str) -> None:
    """Derivatives are by the first parameter that is a number."""
    numbers = [x for x, each in model.parameters.items() if each.kind == "number" and not each.dims]
    wrt = [Wrt(x, x, (), 0) for x in numbers[: name in ("forward", "reverse")]]
    outputs = tuple(x for x, each in model.outputs.items() if each.summary)
    compiled = model.compiled(space, outputs, frozenset(each.parameter for each in wrt))
    whole = compiled.program(compiled.form(None, space.fixed))
    if name == "coupling":
        driver.apply(name, coupling.reduced, whole, coupling.sites(whole, (Over.HISTORY, Over.DAYS)))
    elif name == "forward":
        driver.apply(name, forward.differentiate, whole, seeds(wrt), False)
    elif name in ("flattening", "reverse"):
        whole = driver.apply("flattening", flattening.flattened, whole)
        results = [compiled.result(x) for x in outputs]
        driver.apply(
            "reverse", reverse.differentiate, whole, [x.variable for x in wrt], results, False, False, {}
        )
    whole = driver.finish(whole, compiled.lowered.results)
    if name == "legs":
        driver.apply(name, forks.resumable, whole)
    driver.for_kernel(whole, resident.find(whole))


def ir_after(model: base.Model, space: Space, name: str) -> str:
    """By default, after the last."""
    assert isinstance(model, Bound)
    names = [TRACED, *driver.PASSES]
    if (name := name or names[-1]) not in names:
        raise InputError(f"--ir: {name} is not a pass. {suggest(name, names)}")
    after: dict[str, Equations | program.Program] = {TRACED: model.equations}
    with driver.watching(lambda name, before, ir: after.update({name: ir})):
        _run_passes(model, space, name)
    ir = after[name]
    return ir.listing() if isinstance(ir, Equations) else listing.statements(ir)
