from hashlib import sha256

from hypothesis import given

from tarry_domain import events as e
from tarry_store.codec import decode, encode
from tests.harness.strategies import json_values

BY = {"tenant": "t", "user": "u", "session": "s"}


@given(json_values, json_values)
def test_a_record_encodes_to_the_same_bytes_after_a_round_trip(payload, schema):
    event = e.PauseRequested(
        token="t", reason="await_input", payload=payload, schema=schema, approvers=("user:a",)
    )
    row = encode(
        e.Record("s", 2, 1.25, event, BY, e.CommandId("k", "f"), e.Standing("paused", True, None)),
        "h",
    )
    assert repr(decode(row, "h").event.payload) == repr(payload)
    assert encode(decode(row, "h"), "h") == row


def test_the_format_is_as_documented():
    row = encode(e.Record("s", 2, 1.25, e.RunCompleted({"b": 1, "a": 0}), BY), "previous")
    head = (
        b'{"format_version":1,"at":1.25,"by":{"tenant":"t","user":"u","session":"s"},'
        b'"data":{"output":{"b":1,"a":0}}'
    )
    digest = sha256(b"previous\ns\n2\nrun.completed\n" + head).hexdigest().encode()
    assert row == ("s", 2, "run.completed", head + b',"hash":"' + digest + b'"}')
