"""Long work says where it is. The command line shows that, and so does `logging` at the level INFO."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

LOGGER = logging.getLogger("fvsmp.progress")
BEGINS, ENDS = "begins_step", "ends_step"
"""The attributes by which a handler knows the records of a step."""


def progress(text: str) -> None:
    """It holds until a step begins or ends."""
    LOGGER.info(text)


@contextmanager
def step(text: str = "") -> Iterator[None]:
    """Steps lie within each other. One with no text only puts an end to what is said within it."""
    LOGGER.log(logging.INFO if text else logging.DEBUG, text, extra={BEGINS: True})
    try:
        yield
    finally:
        LOGGER.debug("", extra={ENDS: True})
