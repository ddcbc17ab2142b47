"""What `call.py` tells the loops of `walk.py`: records of whole numbers, in which an array is its address."""

from typing import NamedTuple


class Move(NamedTuple):
    """Between an array by scenario, and the room in which a kernel has one tile of it."""

    values: int  # `[row, time, element]`
    row_of: int  # `[scenario]`; or 0, if there is only one row
    room: int  # `[stop, vector, element, lane]`
    times: int
    size: int  # in elements
    vectors: int  # This and the width are 1 where the lanes of a tile agree.
    width: int
    stops: int  # of the room; or 0, if it has just one row for all of them


class Walk(NamedTuple):
    """A kernel, and all that it is run on."""

    kernel: int
    arrays: int  # `[array, field]`, as `memory.FIELDS` says
    first_rows: int  # `[array]`: the address of its first row for each tile
    array_count: int
    scratch: int
    tiles: int
    lanes: int  # of a tile
    width: int  # of a vector
    scenarios: int
    in_lane: int  # These three are those of `call.Seats`.
    lane_of: int
    stop_of: int
    by_lane: int  # the scenarios, in the order of their lanes
    moves: int  # those that fill, and then those that gather
    fills: int
    gathers: int
