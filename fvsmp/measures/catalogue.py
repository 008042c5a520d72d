"""All measures by their name, and by the topic under which the docs list them."""

from fvsmp.errors import unknown
from fvsmp.measures import contracts, long_run, over_time, plants
from fvsmp.measures.definition import MEASURES, Definition

__all__ = ["MEASURES", "TOPICS", "definition_of"]

TOPICS = {"over time": over_time, "long run": long_run, "promises": contracts, "systems": plants}
"""Importing these modules enters their measures."""


def definition_of(name: object) -> Definition:
    if not isinstance(name, str) or name not in MEASURES:
        raise unknown("measure", name, MEASURES)
    return MEASURES[name]
