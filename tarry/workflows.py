"""How an application declares workflows."""

from tarry_programs.catalog import Catalog


class DeclaresWorkflows:
    def __init__(self, catalog: Catalog) -> None:
        self._catalog = catalog
