"""The aims that the product misses, on the reporting seed. Delete a row once its aim is met."""

from typing import NamedTuple


class Shortfall(NamedTuple):
    """One place at which one limit is missed."""

    limit: str
    place: str
    held: dict[str, float]
    """For each estimator that misses it: the worst value that `--check` lets pass there."""
    cause: str


SHORTFALLS: tuple[Shortfall, ...] = ()
