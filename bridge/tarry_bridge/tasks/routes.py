"""Its routes that are more than one operation's reply."""

from starlette.routing import BaseRoute

from tarry_bridge.gateway import Gateway


def routes(gateway: Gateway) -> list[BaseRoute]:
    return []
