"""Unit 17, served by pymodbus over `tcp` or `rtu`. Prints the key that leads to it."""

import asyncio
import os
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


async def main() -> None:
    block = datastore.ModbusSequentialDataBlock
    unit = datastore.ModbusSlaveContext(
        hr=block(0, [0] * 100),
        ir=block(0, list(range(100))),
        co=block(0, [False] * 100),
        di=block(0, [False, True] * 50),
        zero_mode=True,
    )
    units = datastore.ModbusServerContext({17: unit}, single=False)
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
