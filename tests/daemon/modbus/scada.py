"""Reads 120 registers and their quality with pymodbus's defaults, and clears coil 0."""

import struct
import sys

from pymodbus.client import ModbusTcpClient

client = ModbusTcpClient("127.0.0.1", port=int(sys.argv[1]))
registers = client.read_holding_registers(0, 120, slave=1).registers
values = struct.unpack(">60f", struct.pack(">120H", *registers))
print(*(f"{value:g}" for value in values))
print(*map(int, client.read_discrete_inputs(1000, 120, slave=1).bits))
assert not client.write_coil(0, False, slave=1).isError()
print(client.read_coils(0, 1, slave=1).bits[0])
