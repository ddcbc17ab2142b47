"""A spec's keys and their types. What the values mean is checked against the model."""

import datetime as dt
import os
import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, WrapValidator

from episweep.errors import suggest
from episweep.language.parameter import show
from episweep.sweeps.specs.plain import is_frame
from episweep.sweeps.specs.source import Keys, Source


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _path(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _or_frame(value: Any, otherwise: Callable[[Any], Any]) -> Any:
    return value if is_frame(value) else otherwise(value)


Names = Annotated[list[str], BeforeValidator(_listed)]
PathText = Annotated[str, BeforeValidator(_path)]
Rows = Annotated[PathText, WrapValidator(_or_frame)]  # a table's path, or a DataFrame


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)


class Tables(Strict):
    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None


class Range(Strict):
    first: Any = Field(alias="from")
    last: Any = Field(alias="to")
    step: Any = None
    count: int | None = Field(None, ge=1)
    log: bool = False


class Sample(Strict):
    method: Literal["latin", "sobol", "saltelli", "morris"]
    count: int = Field(ge=2)
    seed: int = Field(0, ge=0, lt=2**31)
    parameters: dict[str, Any]


class Common(Strict):
    """Of sweeps and calibrations."""

    model: Any
    data: PathText | None = None
    tables: dict[str, Any] = {}
    fixed: dict[str, Any] = {}


class Scenarios(Common):
    """Of sweeps and optimisations."""

    outputs: Names | None = None
    grid: dict[str, Any] = {}
    sample: dict[str, Any] | None = None
    scenarios: Rows | None = None
    draws: Rows | None = None


class Chance(Strict):
    """Of sweeps and simulations."""

    replicates: int | None = Field(None, ge=1, le=10_000_000)
    seed: int | None = Field(None, ge=0, lt=2**32)


class Sweep(Chance, Scenarios):
    keep_replicates: bool = True
    gradients: Names = []
    slopes: bool = True
    tolerance: float = Field(0, ge=0, lt=1)


Checked = TypeVar("Checked", bound=BaseModel)
_WANTED = {
    "bool_type": "true or false",
    "dict_type": "a table of keys",
    "model_type": "a table of keys",
    "float_type": "a number",
    "finite_number": "a finite number",
    "int_type": "a whole number",
    "list_type": "a list",
    "string_type": "text in quotes",
}


def _as_meant(value: Any, wanted: Any) -> Any:
    """A value whose quotes or case are not the expected ones, where it can mean only one thing."""
    kinds = [wanted] if get_origin(wanted) in (Literal, list) else [wanted, *get_args(wanted)]
    kinds = [get_args(kind)[0] if get_origin(kind) is Annotated else kind for kind in kinds]
    if not isinstance(value, str):
        return str(value) if str in kinds and isinstance(value, dt.time) else value
    word = value.strip().lower()
    if any(get_origin(kind) is Literal and word in get_args(kind) for kind in kinds):
        return word
    if int in kinds and re.fullmatch(r"[+-]?\d{1,18}", word):
        return int(word)
    if float in kinds and re.fullmatch(r"[+-]?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?", word):
        return float(word)
    return word == "true" if bool in kinds and word in ("true", "false") else value


def validate(schema: type[Checked], content: Any, source: Source, keys: Keys = ()) -> Checked:
    if isinstance(content, dict):
        wanted_at = {field.alias or name: field.annotation for name, field in schema.model_fields.items()}
        content = {key: _as_meant(value, wanted_at.get(key)) for key, value in content.items()}
    try:
        return schema.model_validate(content)
    except ValidationError as failure:
        # A misspelt key also makes one missing, and is the better thing to report.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    if error["type"] == "extra_forbidden":
        known = [field.alias or name for name, field in schema.model_fields.items()]
        problem = f"there is no such key. {suggest(str(error['loc'][-1]), known)}"
    elif error["type"] == "missing":
        problem = "it is missing. Add it."
    else:
        wanted = _WANTED.get(error["type"]) or re.sub("^(Input should be|Value error,) ", "", error["msg"])
        problem = f"{show(error['input'])[:80]} is not allowed. It must be {wanted}."
    raise source.error((*keys, *error["loc"]), problem)
