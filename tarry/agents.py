"""How an application declares agents."""

from tarry_programs.catalog import Catalog


class DeclaresAgents:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
