#!/usr/bin/env python3
"""A ship's gateway polls twenty noisy reals in a mock PLC, and feeds mosquitto through a relay.

Usage: benches/ship.py bytes|week PATH-OF-PNET-GATEWAY

bytes: what a day costs on the line, with TLS and headers, for a few settings.
week:  seven days without a line, and then a round trip of 1.2 s, with cuts and kills. It fails unless
       every change arrives, in order, with its time. It needs libfaketime.
"""

import asyncio
import contextlib
import glob
import gzip
import itertools
import json
import os
import random
import socket
import struct
import sys
import tempfile
import time
from asyncio.subprocess import Process
from collections import defaultdict
from pathlib import Path

VARIABLES = 20
DAY = 86_400
CERTIFICATES = Path(__file__).resolve().parent.parent / "tests/daemon/mqtt/certificates"
# IPv4, and TCP with time stamps.
HEADERS = 52
SEGMENT = 1400
MEASURED_SECONDS = 300
QUIET = 'refresh = "1h"\nkeep_alive = "5m"'
# Each is the keys of [mqtt], and those of every variable.
SETTINGS = [
    ("", ""),
    (f'batch = "10s"\n{QUIET}', ""),
    ('batch = "1m"', ""),
    (f'batch = "1m"\n{QUIET}', ""),
    (f'batch = "1m"\n{QUIET}', "deadband = 1.0"),
]
# Each of the week's days is one run of the gateway, which polls fast until it has so many.
POLLS_A_DAY = 2000
ROUND_TRIP = 1.2


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as free:
        return int(free.getsockname()[1])


class Ship:
    """A gateway, its PLC and its line."""

    def __init__(self, directory: Path, stack: contextlib.AsyncExitStack, broker_port: int) -> None:
        self.directory = directory
        self.stack = stack
        self.broker_port = broker_port
        self.delay = 0.0
        self.is_cut = False
        self.line: asyncio.StreamWriter | None = None
        # How far the gateway's clock is ahead, in seconds.
        self.ahead = 0
        # For each variable: the time of each poll by that clock, and its value.
        self.polls: list[list[tuple[float, bytes]]] = [[] for _ in range(VARIABLES)]

    async def serve_plc(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Gives levels from 20 up, with a noise of 0.3 that reaches the last digit."""
        with contextlib.suppress(asyncio.IncompleteReadError, ConnectionError), contextlib.closing(writer):
            while True:
                number, unit, first, count = struct.unpack(">H4xBxHH", await reader.readexactly(12))
                data = b""
                for index in range(first // 2, (first + count) // 2):
                    data += struct.pack(">f", random.gauss(20 + 3 * index, 0.3))
                    self.polls[index].append((time.time() + self.ahead, data[-4:]))
                writer.write(struct.pack(">HHHBBB", number, 0, 3 + len(data), unit, 3, len(data)) + data)

    async def serve_line(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self.is_cut:
            writer.close()
            return
        self.line = writer
        from_broker, to_broker = await asyncio.open_connection("127.0.0.1", self.broker_port)
        await asyncio.gather(self.carry(reader, to_broker), self.carry(from_broker, writer))

    async def carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def deliver(data: bytes) -> None:
            if not writer.is_closing():
                writer.write(data)

        later = asyncio.get_running_loop().call_later
        with contextlib.suppress(ConnectionError):
            while data := await reader.read(1 << 16):
                later(self.delay, deliver, data)
        writer.close()

    def bytes_on_the_line(self) -> int:
        """Both ways, by the kernel's counts. Each segment of the gateway is taken to get an answer."""
        assert self.line
        info = self.line.get_extra_info("socket").getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, 144)
        sent, received, segments_out, segments_in = struct.unpack_from("QQII", info, 120)
        return int(sent + received + HEADERS * (segments_in + max(segments_in, segments_out)))

    async def configure(self, mqtt_keys: str, variable_keys: str) -> None:
        plc = await asyncio.start_server(self.serve_plc, "127.0.0.1", 0)
        listener = socket.create_server(("127.0.0.1", 0))
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_MAXSEG, SEGMENT)
        line = await asyncio.start_server(self.serve_line, sock=listener)
        self.stack.callback(plc.close)
        self.stack.callback(line.close)
        port = listener.getsockname()[1]
        variables = "".join(
            f'[[variable]]\nname = "tank{index:02}.level"\nroute = [4, 1]\nswno = {2 * index}\n'
            f'type = "real"\nunit = "%"\n{variable_keys}\n'
            for index in range(VARIABLES)
        )
        self.file = self.directory / f"ship{port}.toml"
        self.file.write_text(
            f'[gateway]\nname = "ship{port}"\ntimeout = "10s"\n'
            f'[mqtt]\nbroker = "mqtts://localhost:{port}"\nca = "{CERTIFICATES}/authority.pem"\n{mqtt_keys}\n'
            f'[[modbus_client]]\nport = 4\nendpoint = "127.0.0.1:{plc.sockets[0].getsockname()[1]}"\n{variables}'
        )

    async def start(self) -> Process:
        environment = dict(os.environ)
        if self.ahead:
            [library] = glob.glob("/usr/lib/*/faketime/libfaketimeMT.so.1")
            environment |= {"LD_PRELOAD": library, "FAKETIME": f"+{self.ahead}", "FAKETIME_DONT_FAKE_MONOTONIC": "0"}
        return await spawn(self.stack, sys.argv[2], "run", str(self.file), env=environment)


async def spawn(
    stack: contextlib.AsyncExitStack, *command: str, env: dict[str, str] | None = None, stdout: int | None = None
) -> Process:
    """Starts a process that ends with the trial."""
    process = await asyncio.create_subprocess_exec(*command, env=env, stdout=stdout, limit=1 << 22)

    async def end() -> None:
        if process.returncode is None:
            process.kill()
        await process.wait()

    stack.push_async_callback(end)
    return process


async def bytes_a_day(ships: list[Ship]) -> None:
    for ship, (mqtt_keys, variable_keys) in zip(ships, SETTINGS, strict=True):
        await ship.configure(mqtt_keys, f'poll = "1s"\n{variable_keys}')
        await ship.start()
    await asyncio.sleep(25)
    before = [ship.bytes_on_the_line() for ship in ships]
    await asyncio.sleep(MEASURED_SECONDS)
    for ship, start, keys in zip(ships, before, SETTINGS, strict=True):
        megabytes = (ship.bytes_on_the_line() - start) * DAY / MEASURED_SECONDS / 1e6
        print(f"{megabytes:7.1f} MB a day, and {start} bytes in the first 25 s: {keys}")


async def week(ship: Ship, plain_port: int) -> None:
    await ship.configure(f'batch = "5s"\n{QUIET}', 'poll = "10ms"')
    options = f"-h 127.0.0.1 -p {plain_port} -V 5 -q 1 -t pnet/+/batch -F %x".split()
    shore = await spawn(ship.stack, "mosquitto_sub", *options, stdout=asyncio.subprocess.PIPE)
    ship.is_cut = True
    # The gateway may stop before their replies have come.
    last_polls: set[float] = set()
    for day in range(1, 8):
        ship.ahead = (day - 1) * DAY
        gateway = await ship.start()
        while len(ship.polls[0]) < day * POLLS_A_DAY:
            await asyncio.sleep(0.1)
        gateway.terminate()
        await gateway.wait()
        last_polls.update(polls[-1][0] for polls in ship.polls)
    owed = len(ship.polls[-1])
    ship.ahead, ship.delay, ship.is_cut = 7 * DAY, ROUND_TRIP / 2, False
    gateway, began = await ship.start(), time.time()
    rows: defaultdict[str, list[tuple[int, bytes]]] = defaultdict(list)
    sequence = 0
    assert shore.stdout
    while not rows or min(row[-1][0] for row in rows.values()) < (began + ship.ahead) * 1000:
        batch = json.loads(gzip.decompress(bytes.fromhex((await shore.stdout.readline()).decode())))
        if batch["sequence"] <= sequence:
            continue
        assert batch["sequence"] == sequence + 1 and "lost" not in batch
        sequence += 1
        for name, columns in batch["variables"].items():
            pairs = zip(itertools.accumulate(columns["time"]), columns["value"], strict=True)
            rows[name] += [(at, struct.pack(">f", value)) for at, value in pairs if value is not None]
        if sequence % 20 == 10 and ship.line:
            ship.line.transport.abort()
        elif sequence % 20 == 0:
            gateway.kill()
            await gateway.wait()
            gateway = await ship.start()
    took = time.time() - began
    for index, polls in enumerate(ship.polls):
        heard = iter(rows[f"tank{index:02}.level"])
        row, last = next(heard), b""
        for at, value in polls[:owed]:
            if row[1] == value and abs(row[0] / 1000 - at) < 1:
                row = next(heard)
            else:
                assert value == last or at in last_polls, f"variable {index} lacks its poll at {at}"
            last = value
    print(f"{sum(map(len, rows.values()))} changes in {sequence} batches and {took:.0f} s, in order and none missing")


async def main() -> None:
    async with contextlib.AsyncExitStack() as stack:
        directory = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        tls_port, plain_port = free_port(), free_port()
        (directory / "mosquitto.conf").write_text(
            f"user root\nlog_type error\nallow_anonymous true\nlistener {plain_port} 127.0.0.1\n"
            f"listener {tls_port} 127.0.0.1\ncertfile {CERTIFICATES}/broker.pem\nkeyfile {CERTIFICATES}/broker.key\n"
        )
        await spawn(stack, "/usr/sbin/mosquitto", "-c", str(directory / "mosquitto.conf"))
        await asyncio.sleep(2)
        ships = [Ship(directory, stack, tls_port) for _ in SETTINGS]
        await (bytes_a_day(ships) if sys.argv[1] == "bytes" else week(ships[0], plain_port))


if __name__ == "__main__":
    if len(sys.argv) != 3 or sys.argv[1] not in ("bytes", "week"):
        sys.exit(__doc__)
    asyncio.run(main())
