"""Turns gateways' MQTT batches into rows of CSV, and reports what is missing.

Usage: mosquitto_sub -q 1 -c -i shore -t 'pnet/+/batch' -F '%t %x' | python3 shore.py
"""

import csv
import gzip
import itertools
import json
import sys
from datetime import UTC, datetime

rows = csv.writer(sys.stdout)
last: dict[str, int] = {}
lost: dict[str, int] = {}
for line in sys.stdin:
    topic, payload = line.rsplit(maxsplit=1)
    ship = topic.removesuffix("/batch")
    batch = json.loads(gzip.decompress(bytes.fromhex(payload)))
    number = batch["sequence"]
    due = last.get(ship, number - 1) + 1
    if number > due:
        print(f"{ship}: batches {due} to {number - 1} are missing", file=sys.stderr)
    elif number < due:
        print(f"{ship}: back at batch {number}, so rows may come again", file=sys.stderr)
    if batch.get("lost", 0) > lost.get(ship, 0):
        print(f"{ship}: {batch['lost']} changes have been lost on board", file=sys.stderr)
    last[ship], lost[ship] = number, batch.get("lost", 0)
    for name, columns in batch["variables"].items():
        for millis, value in zip(itertools.accumulate(columns["time"]), columns["value"]):
            time = datetime.fromtimestamp(millis / 1000, UTC).isoformat(timespec="milliseconds")
            rows.writerow([ship, name, time, value, columns["unit"]])
    sys.stdout.flush()
