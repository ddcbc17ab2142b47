"""Building a data folder from flows as researchers save them. docs/data.md has the layouts and the rules."""

PERSONS = 30_864  # in a unit of Baidu's scale index: Wang and Yan 2021, doi 10.12178/1001-0548.2020441
UNITS, DIRECTIONS = ("travellers", "index", "percent"), ("out", "in")
