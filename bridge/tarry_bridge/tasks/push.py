"""Push notifications of a task's life cycle."""

from tarry_bridge.gateway import Gateway
from tarry_bridge.notify.notifier import Channel


def channels(gateway: Gateway) -> list[Channel]:
    return []
