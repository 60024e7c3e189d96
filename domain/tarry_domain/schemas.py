"""Answers checked against JSON Schema.

`jsonschema` is imported on first use: it is slow to load, and most pauses have no schema.
"""

from collections.abc import Iterator
from typing import Any

from tarry_domain.errors import InvalidAnswer, InvalidRequest
from tarry_domain.values import Json, dotted


def check_schema(schema: Json) -> None:
    from jsonschema import SchemaError
    from referencing import Registry
    from referencing.exceptions import Unresolvable
    from referencing.jsonschema import DRAFT202012

    if not isinstance(schema, dict | bool):
        raise InvalidRequest("schema must be a JSON Schema object", field="schema")
    try:
        _dialect(schema).check_schema(schema)
        root = DRAFT202012.create_resource(schema)
        for resolver, reference in _references(Registry().resolver_with_root(root), root):
            _dialect(schema).check_schema(resolver.lookup(reference).contents)
    except SchemaError as error:
        field = dotted("schema", error.absolute_path)
        raise InvalidRequest(f"{field}: {error.message:.300}", field=field) from None
    except Unresolvable as error:
        message = f"schema refers to {error.ref!r}, which is not within it; nothing is fetched"
        raise InvalidRequest(message, field="schema") from None
    except Exception as error:
        raise InvalidRequest(f"schema is malformed: {error!s:.300}", field="schema") from None


def check_answer(schema: Json, payload: Json) -> None:
    from jsonschema.exceptions import best_match
    from referencing import Registry

    dialect = _dialect(schema)
    validator = dialect(schema, registry=Registry(), format_checker=dialect.FORMAT_CHECKER)
    try:
        error = best_match(validator.iter_errors(payload))
    except Exception as fault:  # such as a schema that refers to itself for ever
        message = f"the pause's schema cannot judge this answer: {type(fault).__name__}"
        raise InvalidAnswer(message, field="payload") from None
    if error is not None:
        field = dotted("payload", [*error.absolute_path, *_culprit(error)])
        raise InvalidAnswer(f"{field}: {error.message:.300}", field=field)


def _dialect(schema: Json) -> Any:
    from jsonschema import Draft202012Validator, validators

    declared = isinstance(schema, dict) and isinstance(schema.get("$schema"), str)
    return (
        validators.validator_for(schema, Draft202012Validator) if declared else Draft202012Validator
    )


def _references(resolver: Any, resource: Any) -> Iterator[tuple[Any, str]]:
    if isinstance(resource.contents, dict):
        for keyword in ("$ref", "$dynamicRef"):
            if keyword in resource.contents:
                yield resolver, resource.contents[keyword]
        for part in resource.subresources():
            yield from _references(resolver.in_subresource(part), part)


def _culprit(error: Any) -> list[str]:
    """The member at fault, where `jsonschema` blames the object around it."""
    if error.validator == "required":
        return [name for name in error.validator_value if name not in error.instance][:1]
    if error.validator == "additionalProperties" and "patternProperties" not in error.schema:
        return [name for name in error.instance if name not in error.schema.get("properties", ())][
            :1
        ]
    return []
