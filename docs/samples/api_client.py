"""Writes a value by the HTTP API, tries again safely if the connection fails, and follows the events.

Usage, beside `pnet-gateway demo` and with the token that it prints: TOKEN=... python3 api_client.py
"""

import http.client
import json
import os
import time
import urllib.error
import urllib.request
import uuid

API = "http://127.0.0.1:9378/api/v1"


def write(name: str, value: float) -> str:
    # Every try has the same key and the same time, so the node is written at most once.
    body = json.dumps({"name": name, "value": value, "time": time.time()})
    request = urllib.request.Request(f"{API}/write", body.encode(), {
        "Authorization": f"Bearer {os.environ['TOKEN']}",
        "Content-Type": "application/json",
        "Idempotency-Key": str(uuid.uuid4()),
    })
    for attempt in range(3):
        try:
            return str(json.load(urllib.request.urlopen(request, timeout=5))["outcome"])
        except urllib.error.HTTPError as refusal:
            result = json.load(refusal)
            print(result["error"])
            # An earlier try may have got through.
            return str(result.get("outcome", "not_done")) if attempt == 0 else "unknown"
        except (OSError, http.client.HTTPException):
            time.sleep(1)
    return "unknown"


outcome = write("silo.high_level", 95)
print(outcome)
if outcome == "done":
    for line in urllib.request.urlopen(f"{API}/events", timeout=10):
        if line.startswith(b"data:"):
            reading = json.loads(line[5:])
            if reading["name"] == "silo.high_level" and reading["value"] == 95:
                print(reading["name"], reading["value"], reading["unit"])
                break
