// The cable and the adapter's transceiver. It reads the adapter's pins as an exact receiver would.

import { DE, RX, TX } from "./chip.js";
import { clock, script } from "./time.js";

const CHARACTER = 11;

export class Wire {
  /** Each change of a pin since the start, as [time, pin, level], if a trace is wanted. */
  trace = null;
  chip = null;
  #senders = 0;
  #others = true;
  #levels = { [TX]: false, [RX]: true, [DE]: false };
  /** The changes of TX since the driver was enabled, as [time, level]. */
  #edges = [];
  #enabledAt = 0;

  /** `listener` hears of the first start bit of each frame, and of the whole at its end. */
  constructor({ baud, echo }, listener) {
    Object.assign(this, { bit: 1e9 / baud, echo, listener });
  }

  get isDriven() {
    return this.#levels[DE];
  }

  connect(chip) {
    this.chip = chip;
    this.handlePin(DE, false);
    chip.mcu.gpio[RX].setInputValue(this.#levels[RX]);
  }

  #set(pin, level) {
    if (this.#levels[pin] === level) return false;
    this.#levels[pin] = level;
    this.trace?.push([clock.nanos, pin, level]);
    return true;
  }

  #updateReceiver() {
    const heard = this.#others && (!this.isDriven || this.#levels[TX]);
    const level = heard || (this.isDriven && !this.echo);
    if (this.#set(RX, level)) this.chip.mcu.gpio[RX].setInputValue(level);
  }

  handlePin(pin, level) {
    if (!this.#set(pin, level)) return;
    if (pin === DE && level) {
      [this.#enabledAt, this.#edges] = [clock.nanos, []];
    } else if (pin === DE) {
      this.listener.handleFrame(this.#read());
    } else if (this.isDriven && this.#edges.push([clock.nanos, level]) === 1) {
      this.listener.handleStart();
    }
    this.#updateReceiver();
  }

  /** What was sent while the driver was enabled. It is intact if each edge is within 1/20 bit of
   * where an exact sender would have put it. */
  #read() {
    const start = this.#edges[0]?.[0] ?? clock.nanos;
    const place = (time) => (time - start) / this.bit;
    const bits = Array(Math.round(place(clock.nanos))).fill(0);
    for (const [time, level] of this.#edges) bits.fill(+level, Math.round(place(time)));
    let intact = this.#edges.every(([time]) => Math.abs(place(time) - Math.round(place(time))) < 0.05);
    const bytes = [];
    for (let at = 0; at < bits.length; at += CHARACTER) {
      const word = bits.slice(at, at + CHARACTER).reduceRight((word, bit) => 2 * word + bit, 0);
      bytes.push((word >> 1) & 0xff);
      intact &&= word === character(bytes.at(-1), at === 0);
    }
    const driven = { enabled: this.#enabledAt / this.bit, released: clock.nanos / this.bit };
    return { ...this.#frame(start, bytes, intact), driven };
  }

  #frame(start, bytes, intact) {
    return { start: start / this.bit, end: start / this.bit + CHARACTER * bytes.length, bytes, intact };
  }

  /** Sends a frame for another node. `rate` is its clock's, as a share of the right one. */
  send(bytes, { rate = 1, words = bytes.map((byte, index) => character(byte, index === 0)) } = {}) {
    script(this.#send(bytes, words, this.bit / rate));
  }

  *#send(bytes, words, bit) {
    const start = clock.nanos;
    this.listener.handleStart();
    const intact = this.#senders++ === 0;
    for (let count = 0; count < CHARACTER * words.length; count++) {
      this.#others = ((words[Math.floor(count / CHARACTER)] >> count % CHARACTER) & 1) === 1;
      this.#updateReceiver();
      yield start + (count + 1) * bit;
    }
    this.#others = true;
    this.#updateReceiver();
    this.#senders--;
    this.listener.handleFrame({ ...this.#frame(start, bytes, intact), end: clock.nanos / this.bit });
  }
}

/** Start bit, data, address bit, stop bit: the first of them lowest. */
export function character(byte, isAddress) {
  return (byte << 1) | (isAddress << 9) | (1 << 10);
}
