#!/usr/bin/env python3
"""Fifty gateways feed one mosquitto on loopback, which is then stopped and started again.

Usage: benches/fleet.py PATH-OF-PNET-GATEWAY

Each gateway polls 200 variables in a mock PLC, and every poll finds a new value. One subscriber takes
everything. The trial fails unless all are back within 30 s of the restart, with no change missing.
"""

import asyncio
import json
import os
import socket
import struct
import sys
import tempfile
import time
from asyncio.subprocess import Process
from collections import Counter, defaultdict
from collections.abc import Awaitable
from pathlib import Path

GATEWAYS = 50
VARIABLES = 200
POLL_SECONDS = 20
STEADY_SECONDS = 60
OUTAGE_SECONDS = 30
LIMIT_SECONDS = 30


async def serve_plc(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    """Gives each pair of registers the number of times that it has been read."""
    reads: Counter[int] = Counter()
    try:
        while True:
            number, unit, first, count = struct.unpack(">H4xBxHH", await reader.readexactly(12))
            registers = range(first, first + count, 2)
            reads.update(registers)
            data = b"".join(reads[register].to_bytes(4) for register in registers)
            writer.write(struct.pack(">HHHBBB", number, 0, 3 + len(data), unit, 3, len(data)) + data)
    except (asyncio.IncompleteReadError, ConnectionError):
        writer.close()


def configuration(number: int, plc_port: int, broker_port: int) -> str:
    """The file of one gateway."""
    variables = "".join(
        f'[[variable]]\nname = "tank{index}.level"\nroute = [4, 1]\nswno = {2 * index}\n'
        f'type = "long-integer"\nunit = "l"\npoll = "{POLL_SECONDS}s"\n'
        for index in range(VARIABLES)
    )
    return (
        f'[gateway]\nname = "ship{number}"\ntimeout = "10s"\n'
        f'[mqtt]\nbroker = "mqtt://127.0.0.1:{broker_port}"\n'
        f'[[modbus_client]]\nport = 4\nendpoint = "127.0.0.1:{plc_port}"\n{variables}'
    )


class Fleet:
    """The processes of the trial, and what the subscriber has heard."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.processes: list[Process] = []
        self.listening: asyncio.Task[None] | None = None
        self.online: set[str] = set()
        self.values: defaultdict[str, set[int]] = defaultdict(set)
        self.messages = 0
        self.size = 0
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]

    async def spawn(self, *command: str | Path, stdout: int | None = None, stderr: int | None = None) -> Process:
        """Starts a process that ends with the trial."""
        self.processes.append(await asyncio.create_subprocess_exec(*command, stdout=stdout, stderr=stderr))
        return self.processes[-1]

    async def start_broker(self) -> Process:
        """Starts mosquitto, which keeps the subscriber's session in its database."""
        file = self.directory / "mosquitto.conf"
        file.write_text(
            f"user root\nlistener {self.port} 127.0.0.1\nallow_anonymous true\nlog_dest none\n"
            f"persistence true\npersistence_location {self.directory}/\nmax_queued_messages 1000000\n"
        )
        return await self.spawn("/usr/sbin/mosquitto", "-c", file)

    async def listen(self) -> None:
        """Notes down all that is published."""
        flags = f"-h 127.0.0.1 -p {self.port} -V 5 -q 1 -c -i trial -v -t pnet/#"
        subscriber = await self.spawn("mosquitto_sub", *flags.split(), stdout=asyncio.subprocess.PIPE)
        assert subscriber.stdout is not None
        async for line in subscriber.stdout:
            topic, payload = line.decode().strip().split(" ", 1)
            self.messages += 1
            self.size += len(line)
            if topic.endswith("/status") and payload == "online":
                self.online.add(topic)
            elif "/value/" in topic and (value := json.loads(payload)["value"]):
                self.values[topic].add(value)

    async def until_all_are_online(self) -> float:
        """Gives the seconds that it took."""
        start = time.monotonic()
        while len(self.online) < GATEWAYS:
            if time.monotonic() > start + LIMIT_SECONDS:
                raise TimeoutError(f"only {len(self.online)} gateways are online")
            await asyncio.sleep(0.05)
        return time.monotonic() - start

    async def measure(self, title: str, broker: Process, work: Awaitable[object]) -> None:
        """Prints the broker's load during `work`."""
        start, messages, used = time.monotonic(), self.messages, processor_seconds(broker)
        await work
        took, messages = time.monotonic() - start, self.messages - messages
        used = processor_seconds(broker) - used
        status = Path(f"/proc/{broker.pid}/status").read_text()
        peak = int(status.split("VmHWM:")[1].split()[0]) / 1024
        print(
            f"{title}: {took:.1f} s, {messages} messages, {messages / took:.0f} a second; broker: "
            f"{100 * used / took:.1f} % of a core, {1e6 * used / messages:.0f} µs a message, "
            f"at most {peak:.1f} MiB; load average {os.getloadavg()[0]:.1f}"
        )


def processor_seconds(process: Process) -> float:
    """The time that a process has run so far."""
    fields = Path(f"/proc/{process.pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


async def trial(program: str, fleet: Fleet) -> bool:
    """Tells whether every change of every variable has arrived."""
    print(f"{os.cpu_count()} cores, load average {os.getloadavg()[0]:.1f} before the start")
    plc = await asyncio.start_server(serve_plc, "127.0.0.1", 0)
    broker = await fleet.start_broker()
    await asyncio.sleep(1)
    fleet.listening = asyncio.create_task(fleet.listen())
    for number in range(GATEWAYS):
        file = fleet.directory / f"{number}.toml"
        file.write_text(configuration(number, plc.sockets[0].getsockname()[1], fleet.port))
        await fleet.spawn(program, "run", "--config", file, stderr=asyncio.subprocess.DEVNULL)
    await fleet.until_all_are_online()
    await asyncio.sleep(POLL_SECONDS)
    await fleet.measure("steady", broker, asyncio.sleep(STEADY_SECONDS))

    broker.terminate()
    await broker.wait()
    await asyncio.sleep(OUTAGE_SECONDS)
    fleet.online.clear()
    broker = await fleet.start_broker()
    await fleet.measure("from the restart until all are online", broker, fleet.until_all_are_online())
    missing = sum(max(values) - len(values) for values in fleet.values.values())
    print(f"{len(fleet.values)} variables, {missing} changes missing, {fleet.size // fleet.messages} bytes a message")
    return missing == 0 and len(fleet.values) == GATEWAYS * VARIABLES


async def main(program: str) -> bool:
    """Runs the trial, and leaves no process behind."""
    with tempfile.TemporaryDirectory() as directory:
        fleet = Fleet(Path(directory))
        try:
            return await trial(program, fleet)
        finally:
            for process in reversed(fleet.processes):
                if process.returncode is None:
                    process.kill()
                await process.wait()


if __name__ == "__main__":
    sys.exit(__doc__ if len(sys.argv) != 2 else not asyncio.run(main(sys.argv[1])))
