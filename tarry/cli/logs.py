"""The server's log."""

import logging

from tarry.settings import Settings


def configure(settings: Settings) -> None:
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)-7s %(message)s")
    logging.getLogger("tarry").setLevel(settings.log_level.upper())
