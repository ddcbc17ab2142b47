"""What it means for today's answer to be the one that a release gave."""

import re

import numpy as np


def assert_same_numbers(new, old, rtol=1e-8):
    """To `rtol`, or to a tenth of that of the variable's largest value."""
    for name, variable in old.variables.items():
        assert new[name].dims == variable.dims, name
        assert new[name].attrs.get("units") == variable.attrs.get("units"), name
        if variable.dtype == np.float64:
            largest = np.nan_to_num(abs(variable.values), posinf=0).max()
            np.testing.assert_allclose(new[name], variable, rtol=rtol, atol=rtol / 10 * largest, err_msg=name)
        elif name == "failure":
            now, then = (np.array(x.attrs["flag_meanings"].split())[x.values] for x in (new[name], variable))
            np.testing.assert_array_equal(now, then)
        elif name != "spec":
            assert new[name].variable.equals(variable), name


def assert_same_arguments(now, then):
    by_name = {argument: (kind, default) for argument, kind, default in now}
    for place, (argument, kind, default) in enumerate(then):
        assert by_name[argument][0] in (kind, "POSITIONAL_OR_KEYWORD")
        assert default in (None, by_name[argument][1])
        assert kind != "POSITIONAL_OR_KEYWORD" or now[place][0] == argument
    added = by_name.keys() - {argument for argument, *_ in then}
    assert all(by_name[each][1] is not None or by_name[each][0].startswith("VAR") for each in added)


def changes(result):
    """Its notices that the model or the data is not what a stored file was made with."""
    notices = result.attrs.get("notices", "").splitlines()
    return [line for line in notices if re.search("was (made|calibrated) with|changed since", line)]
