"""Finding users' files, and saying plainly why one cannot be read or written."""

import contextlib
import os
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from episweep.errors import InputError, RunError
from episweep.io import activity, disk

_DELIMITED = [kind + packing for kind in (".csv", ".tsv", ".txt") for packing in ("", ".gz")]
_SUFFIXES = (*_DELIMITED, ".xlsx", ".parquet", ".gz.parquet", ".parquet.gz")
MAX_LINE = 4 << 20
MAX_RATIO, _RATIO_FROM = 200, 64 << 20  # Tables pack about 5 to 1.


@dataclass(frozen=True)
class Conventions:
    """What settles a table that could be read in two ways."""

    date_order: Literal["dmy", "mdy"] | None = None
    decimal: Literal[".", ","] | None = None
    encoding: str | None = None
    sheet: str | None = None  # of any workbook that has one of this name


def option(name: str, *choices: str) -> str:
    """The mend that sets one of `Conventions`."""
    flags = " or ".join(f"--{name.replace('_', '-')} {choice}" for choice in choices)
    return f"Say which with {flags} (in a spec: {name} under [tables])."


def may_unpack_to(path: Path) -> int:
    return max(_RATIO_FROM, MAX_RATIO * path.stat().st_size)


def too_large(path: Path, what: str) -> InputError:
    return InputError(
        f"{path}: {what}. Check that it is the right file, or keep only the days and places needed."
    )


@contextlib.contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        with activity.doing(f"reading {path}"):
            yield
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the path.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder, where a file is needed. Name the file.") from None
    except (EOFError, zlib.error) as error:
        raise InputError(f"{path}: it is cut short or damaged ({error}). Copy or save it again.") from None
    except OSError as error:
        if error.errno in disk.FULL:  # No fault of the input.
            raise RunError(f"{path}: the disk is full ({error.strerror}). Free some space.") from None
        raise InputError(f"{path}: it cannot be read ({error.strerror or error}). Check the file.") from None


def check_writable(path: Path) -> None:
    """Refuse a path that is plainly no place for a new file."""
    if os.path.isdir(path):
        raise InputError(f"{path}: this is a folder. Name a file to write.")
    if os.path.exists(path) and not os.path.isfile(path):
        raise InputError(f"{path}: this is not an ordinary file. Name a file to write.")
    if not os.path.isdir(path.parent):
        raise InputError(f"{path}: the folder {path.parent} does not exist. Make it, or choose another.")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: the folder {path.parent} is not writable. Choose another.")


@dataclass(frozen=True)
class Folder:
    """A data folder. It serves as a path too, since a model's `prepare` is given it."""

    path: Path
    conventions: Conventions = Conventions()

    def __fspath__(self) -> str:
        return str(self.path)

    def __truediv__(self, name: str) -> Path:
        return self.path / name

    def find(self, stem: str) -> Path | None:
        """The table of this name, in whichever form it was saved."""
        if not self.path.is_dir():
            cause = "this is a file, not a folder" if self.path.exists() else "there is no such folder"
            raise InputError(f"{self.path}: {cause}. Name the folder that holds the data's tables.")
        names = {stem + suffix for suffix in _SUFFIXES}
        with reading(self.path):
            paths = sorted(path for path in self.path.iterdir() if path.name.lower() in names)
        if len(paths) > 1:
            both = " and ".join(path.name for path in paths)
            raise InputError(
                f"{self.path}: it holds {both}, and only one can be the {stem}. Move the other away."
            )
        return paths[0] if paths else None

    def need(self, stem: str) -> Path:
        if (path := self.find(stem)) is None:
            raise InputError(f"{self.path / stem}.csv: there is no such file. Add it to the data folder.")
        return path
