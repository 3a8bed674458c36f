"""A simulated cable at 300 bit/s between two gateways, for the guide "From bus to bus".

Usage: python3 cable.py LINK LINK

Each link is the `device` of one gateway, with `driver = "virtual"`. Every telegram is printed.
"""

import os
import pty
import re
import sys
import threading
import time
import tty
from pathlib import Path

CHARACTER_SECONDS = 11 / 300
# On a virtual line, FF 00 X is X with the address bit, and FF FF is FF.
CHARACTER = re.compile(rb"\xff\x00.|\xff\xff|.", re.DOTALL)


def make_end(link: Path) -> int:
    ours, gateways = pty.openpty()
    tty.setraw(gateways)
    if link.is_symlink():
        link.unlink()
    link.symlink_to(os.ttyname(gateways))
    return ours


def carry(source: int, sink: int) -> None:
    """A gateway writes a frame at once. The other must get each character as its stop bit ends."""
    while True:
        characters = CHARACTER.findall(os.read(source, 4096))
        due = time.monotonic()
        for character in characters:
            due += CHARACTER_SECONDS
            time.sleep(max(0, due - time.monotonic()))
            os.write(sink, character)
        is_sync = len(characters) == 1
        if not is_sync:
            print(" ".join(f"{character[-1]:02X}" for character in characters), flush=True)


if len(sys.argv) != 3:
    sys.exit(__doc__)
first, second = (make_end(Path(link)) for link in sys.argv[1:])
print("The cable is there until Ctrl-C.", flush=True)
threading.Thread(target=carry, args=(first, second), daemon=True).start()
try:
    carry(second, first)
except KeyboardInterrupt:
    pass
