"""Where a spec comes from, and pointing at a place in it."""

import bisect
import contextlib
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from episweep.errors import InputError, ParameterError, closest
from episweep.printing import log
from episweep.sweeps.specs import outline
from episweep.sweeps.specs.plain import plain

Keys = tuple[str | int, ...]
SpecLike = str | os.PathLike[str] | Mapping[str, Any]
_EXAMPLES = Path(__file__).with_name("examples")
_LARGEST = 16 << 20


def examples() -> dict[str, Path]:
    return {path.stem: path for path in sorted(_EXAMPLES.glob("*.toml"))}


def _holds(content: Any, keys: Keys) -> bool:
    try:
        for key in keys:
            content = content[key]
    except (LookupError, TypeError):
        return False
    return True


@dataclass(frozen=True)
class Source:
    name: str
    content: Mapping[str, Any]
    folder: Path = Path()  # what its paths are relative to
    text: str = ""
    result: Path | None = None  # the file that it was stored in

    def _line(self, keys: Keys) -> int | None:
        """tomllib keeps no positions, so find the shortest run of lines that holds the key."""
        while keys and not _holds(self.content, keys):
            keys = keys[:-1]
        if not (keys and self.text):
            return None
        ends = outline.ends(self.text)
        first = bisect.bisect(ends, False, key=lambda end: _holds(tomllib.loads(self.text[:end]), keys))
        return self.text.count("\n", 0, ends[first - 1]) + 1 if first < len(ends) else None

    def error(self, keys: Keys, problem: str) -> InputError:
        line = self._line(keys)
        path = ".".join(key for key in keys if isinstance(key, str))
        place = ", ".join(filter(None, [self.name, f"line {line}" if line else "", path]))
        return InputError(f"{place}: {problem}")

    def locate(self, error: ParameterError, places: Mapping[str, Keys]) -> InputError:
        """A model's complaint, with the place where the parameter was set."""
        if error.parameter in places:
            return self.error(places[error.parameter], error.problem)
        return InputError(f"{self.name}, {error.parameter} (left at its default): {error.problem}")

    @contextlib.contextmanager
    def at(self, *keys: str | int) -> Iterator[None]:
        """Put this place in front of any ValueError that has none."""
        try:
            yield
        except InputError:
            raise
        except ValueError as error:
            raise self.error(keys, str(error)) from None

    def path(self, *keys: str | int, written: str | os.PathLike[str]) -> Path:
        if "\0" in str(written):
            raise self.error(keys, "it is not a path. Remove the control character.")
        return self.folder / os.path.expanduser(written)


def parse(name: str, text: str, folder: Path, result: Path | None = None) -> Source:
    if line := outline.too_deep(text):
        raise InputError(
            f"{name}, line {line}: keys or brackets nest deeper than the limit of {outline.DEEPEST}. "
            "Check the dots and brackets there."
        )
    try:
        return Source(name, tomllib.loads(text), folder, "" if result else text, result)
    except (ValueError, RecursionError) as error:
        located = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
        cause, place = (located[1], f", line {located[2]}") if located else (str(error), "")
        mend = (
            "Check the quotes, brackets and commas there; text needs quotes and dates look like 2020-01-23."
        )
        if "overwrite" in cause or "twice" in cause or "Duplicate" in cause:
            mend = "A key or a table is given twice: keep one."
        raise InputError(f"{name}{place}: it is not valid TOML ({cause}). {mend}") from None


def read_toml(path: Path, name: str | None = None) -> Source:
    from episweep.io import files, text

    with files.reading(path), path.open("rb") as file:
        stored = file.read(_LARGEST + 1)
    if len(stored) > _LARGEST:
        raise InputError(
            f"{path}: it is larger than the limit of {_LARGEST >> 20} MiB. Check that it is a spec."
        )
    if (encoding := text.guess_encoding(stored)) in text.GUESSED:
        log.warning(f"{path}: it is not UTF-8, and was read as {encoding}. Check its labels.")
    try:
        written = stored.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
    except UnicodeError:
        raise InputError(f"{path}: it is not text. Save it as UTF-8.") from None
    # TOML wants quotes around a key like κ_I, which nobody expects.
    quoted = re.sub(
        r"(^[ \t]*|[{,][ \t]*|^\[[\w.]*\.)(κ\w*)(?=[ \t]*[=\]])",
        r'\1"\2"',
        outline.as_typed(written),
        flags=re.MULTILINE,
    )
    return parse(name or str(path), quoted, path.parent)


def load(spec: SpecLike | Source) -> Source:
    """A spec from a dict, a TOML file, a result file or an example's name."""
    from episweep.io import result

    if isinstance(spec, Source):  # A pipe can be read only once.
        return spec
    if isinstance(spec, Mapping):
        return Source("spec", plain(spec))
    if not isinstance(spec, str | os.PathLike):
        raise InputError(
            f"spec: {type(spec).__name__} is not a spec. Give a path, an example's name or a dict."
        )
    path, known = Path(spec), examples()
    if str(spec) in known and not os.path.isfile(path):
        return read_toml(known[str(spec)], str(spec))
    if not os.path.exists(path):
        near = closest(str(spec), known) if not path.suffix else None
        mend = f"Did you mean the example {near}?" if near else "Check the path, or see `episweep examples`."
        raise InputError(f"{spec}: there is no such file or example. {mend}")
    if path.is_file() and result.is_hdf5(path):
        return parse(str(path), result.stored_spec(path), path.parent, path)
    return read_toml(path)
