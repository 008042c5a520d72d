"""Long work says where it is. The command line shows that, and so does `logging` at the level INFO."""

import logging

LOGGER = logging.getLogger("fvsmp.progress")


def progress(text: str) -> None:
    LOGGER.info(text)
