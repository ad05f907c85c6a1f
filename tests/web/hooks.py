"""Teaches schemathesis batches of one write, for which JSON Lines is plain JSON."""

import json

import schemathesis

JSON_LINES = "application/x-ndjson"

schemathesis.serializer.alias(JSON_LINES, "application/json")


@schemathesis.deserializer(JSON_LINES)
def read_line(_context: object, response: schemathesis.Response) -> object:
    """Returns the one line of a batch's reply."""
    return json.loads(response.content)
