"""The OpenAPI document, drawn from the operation table."""

import inspect
from collections.abc import Iterable
from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter

from tarry_bridge.operation import Operation

_ERROR = {
    "type": "object",
    "required": ["error"],
    "properties": {
        "error": {
            "type": "object",
            "required": ["code", "message"],
            "properties": {name: {"type": "string"} for name in ("code", "message", "field")},
        }
    },
}
_KEY = {"name": "Idempotency-Key", "in": "header", "schema": {"type": "string"}}
_EVENTS = {
    "operationId": "runs.events",
    "summary": "Stream a run's events: its history, then live.",
    "parameters": [
        {"name": "id", "in": "path", "required": True, "schema": {"type": "string"}},
        {"name": "Last-Event-ID", "in": "header", "schema": {"type": "integer"}},
    ],
    "responses": {
        "200": {"description": "Server-sent events", "content": {"text/event-stream": {}}},
        "204": {"description": "The run has ended, and the caller has all of its events"},
    },
}


def document(operations: Iterable[Operation]) -> dict[str, Any]:
    schemas: dict[str, Any] = {"Error": _ERROR}
    paths: dict[str, Any] = {"/runs/{id}/events": {"get": _EVENTS}}
    for operation in operations:
        if operation.route:
            paths.setdefault(operation.path, {})[operation.verb.lower()] = _described(
                operation, schemas
            )
    return {
        "openapi": "3.1.0",
        "info": {"title": "Tarry", "version": version("tarry")},
        "paths": paths,
        "security": [{"bearer": []}],
        "components": {
            "schemas": schemas,
            "securitySchemes": {
                "bearer": {"type": "http", "scheme": "bearer", "bearerFormat": "JWT"}
            },
        },
    }


def _described(operation: Operation, schemas: dict[str, Any]) -> dict[str, Any]:
    body = _schema(operation.params, schemas)
    members, required = body.setdefault("properties", {}), body.setdefault("required", [])
    parameters = []
    for name in list(members):
        in_path = f"{{{name}}}" in operation.path
        if in_path or operation.verb == "GET" or operation.body not in (None, name):
            place = {"in": "path" if in_path else "query", "required": in_path or name in required}
            parameters.append({"name": name, **place, "schema": members.pop(name)})
    body["required"] = [name for name in required if name in members]
    described: dict[str, Any] = {
        "operationId": operation.method,
        "summary": inspect.getdoc(operation.handler) or operation.method,
        "parameters": parameters if operation.verb == "GET" else [*parameters, _KEY],
        "responses": {
            str(operation.status): _json("The reply", _schema(operation.reply, schemas)),
            "default": _json("A named error", {"$ref": "#/components/schemas/Error"}),
        },
    }
    if members:
        described["requestBody"] = {
            **_json("The parameters", members[operation.body] if operation.body else body),
            "required": bool(body["required"]),
        }
    if operation.scope is None:
        described["security"] = []
    return described


def _schema(annotation: Any, schemas: dict[str, Any]) -> dict[str, Any]:
    schema = TypeAdapter(annotation).json_schema(ref_template="#/components/schemas/{model}")
    schemas.update(schema.pop("$defs", {}))
    return schema


def _json(description: str, schema: dict[str, Any]) -> dict[str, Any]:
    return {"description": description, "content": {"application/json": {"schema": schema}}}
