import enum

import orjson
import pytest
from hypothesis import given

from tarry_domain.errors import TarryError, Unserializable
from tarry_domain.values import storable
from tests.harness.strategies import json_values


@given(json_values)
def test_what_is_accepted_comes_back_exactly(value):
    assert repr(orjson.loads(orjson.dumps(storable(value, "v")))) == repr(value)


def circular():
    value = []
    value.append(value)
    return value


@pytest.mark.parametrize(
    ("value", "field"),
    [
        ({"items": [0, 1, 2, {"price": float("inf")}]}, "payload.items[3].price"),
        ({"a": {1: "b"}}, "payload.a.1"),
        ({"\udc80": 1}, "payload.\\udc80"),
        ([-(2**63) - 1], "payload[0]"),
        (enum.StrEnum("Colour", "red").red, "payload"),
        (circular(), "payload" + "[0]" * 200),
    ],
    ids=range(6),
)
def test_what_is_refused_is_named_by_its_path(value, field):
    with pytest.raises(Unserializable) as refusal:
        storable(value, "payload")
    assert refusal.value.field == field


def test_an_error_crosses_the_wire_as_itself_and_an_unknown_one_keeps_its_code():
    again = TarryError.from_json(Unserializable("no", field="a").to_json())
    assert (type(again), str(again), again.field) == (Unserializable, "no", "a")
    assert (
        TarryError.from_json({"code": "from_the_future", "message": "m"}).code == "from_the_future"
    )
