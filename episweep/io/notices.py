"""Reasons to doubt a result's numbers. They are logged when it is made, and kept in its attribute `notices`."""

from collections.abc import Iterable, Mapping
from typing import Any

from episweep.printing import log

NAME = "notices"


def _lines(notices: Iterable[str]) -> list[str]:
    """Each once, on one line, in characters that HDF5 can hold. A notice may quote a user's text."""
    held = (each.replace("\0", " ").encode(errors="backslashreplace").decode() for each in notices)
    return list(dict.fromkeys(" ".join(each.splitlines()) for each in held if each.strip()))


def tell(notices: Iterable[str]) -> None:
    for line in _lines(notices):
        log.warning(line)


def attribute(notices: Iterable[str]) -> dict[str, str]:
    """What to add to a result's attributes: nothing, if there is no notice."""
    return {NAME: "\n".join(lines)} if (lines := _lines(notices)) else {}


def of(attributes: Mapping[str, Any]) -> list[str]:
    """From the attributes of a layout, an h5py file or an xarray dataset."""
    text = attributes.get(NAME, "")
    return (text.decode() if isinstance(text, bytes) else str(text)).splitlines()
