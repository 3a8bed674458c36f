"""Validates the API's description, and the exchanges in a file against it.

The answer of the first exchange is the description.
"""

import json
import sys
from pathlib import Path
from urllib.parse import urljoin

from jsonschema import Draft202012Validator
from openapi_spec_validator import validate

recorded = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
description = recorded["exchanges"][0]["answer"]
validate(description)

# A field that the description leaves out is a mistake too. A part of another schema is judged
# together with the rest of that.
schemas = description["components"]["schemas"]
parts = {
    part["$ref"].split("/")[-1]
    for schema in schemas.values()
    for part in schema.get("allOf", [])
    if "$ref" in part
}
for name, schema in schemas.items():
    if name not in parts and ("properties" in schema or "allOf" in schema):
        schema["unevaluatedProperties"] = False


def check(value, schema):
    """Raises an error unless the value fits the schema."""
    whole = {**schema, "components": description["components"]}
    Draft202012Validator(whole).validate(value)


def schema_of(message):
    """The schema of a request's or a response's JSON."""
    return message["content"]["application/json"]["schema"]


# Under a proxy's path, too, the server is where the description is.
server = description["servers"][0]["url"]
assert urljoin("/plant/api/v1/openapi.json", server) == "/plant/api/v1"
base = urljoin("/api/v1/openapi.json", server)

untried = set(description["paths"])
for exchange in recorded["exchanges"]:
    head, body = exchange["request"].split("\r\n\r\n")
    method, target = head.split()[:2]
    path = target.removeprefix(base).split("?")[0]
    untried.discard(path)
    operation = description["paths"][path][method.lower()]
    if body:
        check(json.loads(body), schema_of(operation["requestBody"]))
    status = str(exchange["status"])
    responses = operation["responses"]
    key = next(key for key in (status, f"{status[0]}XX", "default") if key in responses)
    check(exchange["answer"], schema_of(responses[key]))

check(recorded["event"], {"$ref": "#/components/schemas/Reading"})
if untried:
    sys.exit(f"no exchange tries {untried}")
