"""The limits on a model's size. docs/limits.md lists them."""

DAYS = 366_000
STEPS_A_DAY = 10_000
STEPS, STEPS_EACH_DAY = 100_000, 100  # tried under error control: so many, and more for each day passed
FIRINGS = 1000  # of events at one instant
LABELS = 1_000_000  # of one dimension
ELEMENTS = 100_000  # of one parameter
AXES = 12  # of one array
SCENARIO_NUMBERS = 2_000_000  # in all the states and their delays, or in any other array of one scenario
TABLE_NUMBERS = 100_000_000  # in a table that is held whole
OPERATIONS = 50_000  # in one function
UNROLLED = 4096  # elements, for a function of NumPy's that is done one by one
INFECTED = 1000  # numbers, in a reproduction number
WAYS = 4096  # through one function's ifs
