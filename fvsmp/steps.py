"""Steps of long work, which lie within each other. What `progress` says holds until a step begins or ends."""

from collections.abc import Iterator
from contextlib import contextmanager
from logging import DEBUG, INFO

from fvsmp.progress import LOGGER

BEGINS, ENDS = "begins_step", "ends_step"
"""The attributes by which a handler knows their records."""


@contextmanager
def step(text: str = "") -> Iterator[None]:
    """One with no text only puts an end to what is said within it."""
    LOGGER.log(INFO if text else DEBUG, text, extra={BEGINS: True})
    try:
        yield
    finally:
        LOGGER.debug("", extra={ENDS: True})
