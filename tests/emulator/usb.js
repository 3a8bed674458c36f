// A full-speed USB host with a driver like Linux's cdc-acm. It works on the chip's buffers, since
// the host in rp2040js loses an endpoint that was ready before the bus reset.

import { clock, script } from "./time.js";

/** The time that a packet of 64 bytes takes. */
const SLOT = 53e3;
const PACKET = 64;
const [AVAILABLE, FULL, LENGTH] = [1 << 10, 1 << 15, 0x3ff];
const [SIE_CTRL, PULL_UP] = [0x4c, 1 << 16];
const [DEVICE, CONFIGURATION, STRING, ENDPOINT] = [1, 2, 3, 5];
const BULK = 2;

export class Usb {
  toDevice = [];
  fromDevice = [];
  /** The last bytes that have reached the device. */
  delivered = [];
  /** Whether a program has the port open. */
  isOpen = false;
  /** Whether to fill all free time with packets of zeros and with control transfers. */
  isBusy = false;
  /** How many packets that has come to. */
  filler = 0;

  constructor(mcu, onReady) {
    this.mcu = mcu;
    mcu.usbCtrl.DPRAMUpdated = () => {};
    this.unplug = script(this.#run(onReady));
  }

  /** Moves a packet to or from an endpoint, if that is ready. */
  #transfer(endpoint, packet) {
    const { usbCtrl, usbDPRAM, usbDPRAMView } = this.mcu;
    const isOut = packet !== undefined;
    const register = 0x80 + 8 * endpoint + (isOut ? 4 : 0);
    const control = usbDPRAMView.getUint32(register, true);
    if (!(control & AVAILABLE)) return null;
    const buffer = usbDPRAM.subarray(usbCtrl.getEndpointBufferOffset(endpoint, isOut));
    if (isOut) buffer.set(packet);
    const after = isOut ? (control & ~LENGTH) | FULL | packet.length : control & ~FULL;
    usbDPRAMView.setUint32(register, after & ~AVAILABLE, true);
    usbCtrl.indicateBufferReady(endpoint, isOut);
    return packet ?? Array.from(buffer.subarray(0, control & LENGTH));
  }

  *#until(attempt) {
    for (;;) {
      yield clock.nanos + SLOT;
      const result = attempt();
      if (result) return result;
    }
  }

  *#control(type, request, value, index = 0, length = 0) {
    const words = [value, index, length].flatMap((word) => [word & 0xff, word >> 8]);
    yield clock.nanos + 4 * SLOT;
    this.mcu.usbCtrl.sendSetupPacket(Uint8Array.of(type, request, ...words));
    const data = [];
    for (let packet; packet?.length === PACKET || !packet; data.push(...packet)) {
      packet = yield* this.#until(() => this.#transfer(0));
    }
    if (length > 0) yield* this.#until(() => this.#transfer(0, []));
    return data;
  }

  #descriptor(kind, index = 0) {
    return this.#control(0x80, 6, (kind << 8) | index, kind === STRING ? 0x409 : 0, 255);
  }

  *#run(onReady) {
    yield* this.#until(() => this.mcu.usbCtrl.readUint32(SIE_CTRL) & PULL_UP);
    this.mcu.usbCtrl.resetDevice();
    yield clock.nanos + 12e6;
    yield* this.#control(0, 5, 1);
    const device = Buffer.from(yield* this.#descriptor(DEVICE));
    const names = [];
    for (const index of [device[15], device[16]]) {
      names.push(Buffer.from(yield* this.#descriptor(STRING, index)).toString("utf16le", 2));
    }
    const bulk = {};
    for (const parts = yield* this.#descriptor(CONFIGURATION); parts.length > 0; ) {
      const [, kind, address, transfers] = parts.splice(0, parts[0]);
      if (kind === ENDPOINT && transfers === BULK) bulk[address & 0x80 ? "in" : "out"] = address & 15;
    }
    yield* this.#control(0, 9, 1);
    const [vendor, id] = [8, 10].map((at) => device.readUInt16LE(at).toString(16).padStart(4, "0"));
    onReady({ vendor, id, class: device[4], product: names[0], serial: names[1] });
    yield* this.#serve(bulk);
  }

  *#serve(bulk) {
    let [wasOpen, control, isBetweenPackets] = [false, null, true];
    for (;;) {
      yield clock.nanos + SLOT;
      if (!control && wasOpen !== this.isOpen) {
        wasOpen = this.isOpen;
        control = this.#control(0x21, 0x22, wasOpen ? 3 : 0);
      }
      if (!control && this.isBusy) control = this.#descriptor(STRING, 3);
      if (control?.next().done) control = null;

      if (this.isOpen && this.fromDevice.length < 4 * PACKET) {
        this.fromDevice.push(...(this.#transfer(bulk.in) ?? []));
      }
      if (this.toDevice.length > 0) {
        const packet = this.#transfer(bulk.out, this.toDevice.slice(0, PACKET)) ?? [];
        this.delivered = [...this.delivered, ...this.toDevice.splice(0, packet.length)].slice(-1024);
        if (packet.length > 0) isBetweenPackets = packet.at(-1) === 0;
      } else if (this.isBusy && isBetweenPackets) {
        this.filler += this.#transfer(bulk.out, Array(PACKET).fill(0)) ? 1 : 0;
      }
    }
  }
}
