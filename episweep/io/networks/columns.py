"""The usual names of the columns of cities and flows. Of two that a table has, the earlier here is taken."""

import re
from collections.abc import Iterable, Mapping, Sequence

from episweep.io import cells

Roles = Mapping[str, Sequence[str]]


def _keys(*names: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(cells.column_key(name) for each in names for name in each.split()))


_PLACES = "city place county state region area zone district municipality province location node patch"
_IDS = "code id geoid fips subpop"


def _of_places(endings: str) -> str:
    return " ".join(place + ending for ending in endings.split() for place in _PLACES.split())


def _end(words: str, marks: str) -> tuple[str, ...]:
    """Such as origin, origin_code, from_city, geoid_o and OFIPS. Codes come before names."""
    kinds = f"{_IDS} {_of_places('code id fips')} {_PLACES} name {_of_places('name')}".split()
    joined = (f"{word}{kind} {kind}{word}" for kind in kinds for word in f"{words} {marks}".split())
    return _keys(words, *joined, marks)


CITIES: Roles = {
    "code": _keys(
        "code geoid fips subpop fipscode geocode adcode",
        _of_places("code fips id"),
        "id nuts nutsid iso3 iso 代码",
    ),
    "name": _keys(
        "name", _of_places("name"), _PLACES.replace("region", ""), "usps label town country 名称 城市"
    ),
    "population": _keys(
        "population pop totalpopulation totalpop poptotal inhabitants residents people popestimate estimate 人口"
    ),
    "region": ("region",),
    "lat": _keys("lat latitude intptlat 纬度"),
    "lon": _keys("lon longitude long lng intptlong intptlon 经度"),
}
WHEN: Roles = {
    "date": _keys(
        "date day 日期 daterange startdate datestart daterangestart periodstart fromdate datefrom datetime timestamp",
        "weekstart weekstarting weekbeginning weekof week weeknumber daynumber dayindex dayofyear doy",
    ),
    "until": _keys("enddate dateend daterangeend periodend todate dateto weekending weekenddate"),
    "year": ("year",),
    "month": ("month",),
    # A day's number, or something else, such as a trip's length.
    "step": _keys("t time step timestep period"),
}
FLOWS: Roles = {
    "origin": _end("origin from source ori orig src home residence 迁出地 出发地", "o start"),
    "destination": _end("destination to target dest dst des work workplace 迁入地 目的地", "d end"),
    "travellers": _keys(
        "travellers travelers trips flow count value num percent 人数 比例 commuters passengers popflows flows amount",
        "counts workers persons people volume movements journeys ntrips numtrips tripcount weight number n",
    ),
    "date": _keys("date day 日期 daterange datetime timestamp week weekstart"),
}
SHARES = ("percent", "比例")  # which only `import` can make travellers of


def candidates(header: Sequence[str], roles: Roles) -> dict[str, list[str]]:
    """The titles that each role could have, the likeliest first. A population's may end in a year, if only one does."""
    titles = {cells.column_key(title): title for title in header}
    yearless = cells.index(re.sub(r"(19|20)\d\d$", "", key) for key in titles)
    by_role = {role: [titles[key] for key in keys if key in titles] for role, keys in roles.items()}
    if by_role.get("population") == []:
        dated = (yearless.get(key, []) for key in roles["population"])
        by_role["population"] = [list(titles.values())[each[0]] for each in dated if len(each) == 1]
    return by_role


def find(header: Sequence[str], roles: Roles) -> dict[str, str]:
    """The title of each role that the header has."""
    return {role: titles[0] for role, titles in candidates(header, roles).items() if titles}


def lacking(header: Sequence[str], roles: Roles, needed: Iterable[str]) -> list[str]:
    present = find(header, roles)
    return [role for role in needed if role not in present]
