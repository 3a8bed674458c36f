"""Units 17 and 1, served by pymodbus over `tcp` or `rtu`. Prints the key that leads to them."""

import asyncio
import os
import struct
import sys
import tty

from pymodbus import datastore
from pymodbus.framer.rtu_framer import ModbusRtuFramer
from pymodbus.server.async_io import ModbusSerialServer, ModbusTcpServer


def null_modem() -> tuple[str, str]:
    """Join two pseudo-terminals, and return their names."""
    (a, a_device), (b, b_device) = os.openpty(), os.openpty()
    tty.setraw(a_device)
    tty.setraw(b_device)
    loop = asyncio.get_running_loop()
    loop.add_reader(a, lambda: os.write(b, os.read(a, 256)))
    loop.add_reader(b, lambda: os.write(a, os.read(b, 256)))
    return os.ttyname(a_device), os.ttyname(b_device)


def registers(*values: tuple[int, str, float]) -> datastore.ModbusSequentialDataBlock:
    """Make a table in which each value lies at its address, in its format."""
    table = bytearray(600)
    for address, form, value in values:
        struct.pack_into(f">{form}", table, 2 * address, value)
    return datastore.ModbusSequentialDataBlock(0, list(struct.unpack(">300H", table)))


async def main() -> None:
    block = datastore.ModbusSequentialDataBlock
    unit = datastore.ModbusSlaveContext(
        hr=block(0, [0] * 100),
        ir=block(0, list(range(100))),
        co=block(0, [False] * 100),
        di=block(0, [False, True] * 50),
        zero_mode=True,
    )
    # It has the addresses of both sheets in tests/inputs/maps.
    meter = datastore.ModbusSlaveContext(
        hr=registers((10, "h", -5), (100, "h", 353), (101, "H", 1), (102, "H", 42)),
        ir=registers(
            (0, "f", 230.5),
            (6, "f", 4.25),
            (72, "I", 3_000_000_000),
            (200, "Q", 2**64 - 3),
        ),
        co=block(0, [True, False]),
        zero_mode=True,
    )
    units = datastore.ModbusServerContext({1: meter, 17: unit}, single=False)
    if sys.argv[1] == "tcp":
        server = ModbusTcpServer(units, address=("127.0.0.1", 0))
        serving = asyncio.create_task(server.serve_forever())
        await server.serving
        port = server.server.sockets[0].getsockname()[1]
        print(f'ready: endpoint = "127.0.0.1:{port}"', flush=True)
        await serving
    else:
        ours, theirs = null_modem()
        line = ModbusSerialServer(units, ModbusRtuFramer, port=ours, baudrate=19200)
        await line.start()
        print(f'ready: device = "{theirs}"', flush=True)
        await asyncio.Event().wait()


asyncio.run(main())
