"""Teaches schemathesis to send a batch: one JSON object is one line of JSON Lines."""

import schemathesis

schemathesis.serializer.alias("application/x-ndjson", "application/json")
