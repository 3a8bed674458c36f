// An RP2040 in rp2040js, with what that lacks: PIO in step with the clock, the flash's number, and
// the cost of an interrupt. It has no boot ROM, so it starts where the second boot stage would end.

import { GPIOPinState, RP2040 } from "rp2040js";
import { clock } from "./time.js";

const FLASH = 0x10000000;
const UNIQUE_NUMBER = [0xe6, 0x61, 0x41, 0x04, 0x03, 0x2f, 0x7a, 0x2b];
/** Entry and return together. */
const INTERRUPT_CYCLES = 32;
const HARD_FAULT = 3;
export const [TX, RX, DE] = [0, 1, 2];

export class Chip {
  /** Whether the processor has stopped, while the rest of the chip goes on. */
  isHung = false;
  /** The longest time for which interrupts were off while the chip was on USB. */
  longestDeafness = 0;
  #deafSince = null;
  #owedCycles = 0;
  #alarms = [];

  constructor(uf2, onPin, onWatchdog) {
    const mcu = (this.mcu = new RP2040(clock));
    const fail = (part, message) => {
      throw new Error(`${part}: ${message} at ${mcu.core.PC.toString(16)}`);
    };
    const warn = (part, message) => /RP2040|Core/.test(part) && fail(part, message);
    mcu.logger = { debug() {}, info() {}, warn, error: fail };
    for (let block = 0; block < uf2.length; block += 512) {
      const [address, length] = [12, 16].map((field) => uf2.readUInt32LE(block + field));
      mcu.flash.set(uf2.subarray(block + 32, block + 32 + length), address - FLASH);
    }
    mcu.core.VTOR = FLASH + 0x100;
    mcu.core.reset();
    const enter = mcu.core.exceptionEntry.bind(mcu.core);
    mcu.core.exceptionEntry = (number) => {
      this.#owedCycles += INTERRUPT_CYCLES;
      enter(number);
    };
    for (const pin of [TX, DE]) {
      mcu.gpio[pin].addListener((state) => onPin(pin, state === GPIOPinState.High));
    }
    const watchdog = mcu.findPeripheral(0x40058000);
    watchdog.onWatchdogTrigger = () => {
      watchdog.alarm.enable = false;
      onWatchdog();
    };
    this.#answerAsFlash(mcu.findPeripheral(0x18000000));
    mcu.pio[0].run = () => {};
    mcu.pio[0].machines.forEach((machine) => this.#clockMachine(mcu.pio[0], machine));
  }

  /** Gives the unique number, and then takes the flash away: the firmware has reset its port. */
  #answerAsFlash(ssi) {
    const [DATA, READ_UNIQUE_ID] = [0x60, 0x4b];
    const [read, write] = [ssi.readUint32.bind(ssi), ssi.writeUint32.bind(ssi)];
    let reply = [];
    ssi.readUint32 = (offset) => (offset === DATA ? reply.shift() : read(offset));
    ssi.writeUint32 = (offset, value) => {
      if (offset !== DATA) return write(offset, value);
      if (value === READ_UNIQUE_ID) {
        reply = [0xff, 0xff, 0xff, 0xff, 0xff, ...UNIQUE_NUMBER];
        this.mcu.flash.fill(0xff, 0, 1 << 18);
      }
    };
  }

  /** Steps a state machine at its divider's rate, and lets it sleep while it is stalled. */
  #clockMachine(pio, machine) {
    const period = () => ((machine.clockDivInt + machine.clockDivFrac / 256) * 1e9) / this.mcu.clkSys;
    const checkWait = machine.checkWait.bind(machine);
    let [isStepping, asleepSince] = [false, clock.nanos];
    const alarm = clock.createAlarm(() => {
      const [before, wasWaiting] = [machine.cycles, machine.waiting];
      isStepping = true;
      if (wasWaiting) checkWait();
      else machine.step();
      isStepping = false;
      pio.checkChangedPins();
      if (machine.waiting) asleepSince = clock.nanos;
      else clock.linkAlarm((machine.cycles - before + wasWaiting) * period(), alarm);
    });
    const wake = () => {
      if (asleepSince === null || !machine.enabled) return;
      clock.linkAlarm(period() - ((clock.nanos - asleepSince) % period()), alarm);
      asleepSince = null;
    };
    machine.checkWait = () => (isStepping ? checkWait() : wake());
    const write = pio.writeUint32.bind(pio);
    pio.writeUint32 = (offset, value) => {
      write(offset, value);
      if (!machine.waiting) wake();
      pio.checkChangedPins();
    };
    this.#alarms.push(alarm);
  }

  runUntil(end) {
    const { core } = this.mcu;
    const cycle = 1e9 / this.mcu.clkSys;
    while (clock.nanos < end) {
      if (core.waiting || this.isHung) {
        clock.tick(Math.min(clock.nanosToNextAlarm, end - clock.nanos));
        continue;
      }
      const cycles = core.executeInstruction() + this.#owedCycles;
      this.#owedCycles = 0;
      clock.tick(cycles * cycle);
      if (core.PM) {
        this.#deafSince ??= clock.nanos;
      } else if (this.#deafSince !== null) {
        this.longestDeafness = Math.max(this.longestDeafness, clock.nanos - this.#deafSince);
        this.#deafSince = null;
      }
    }
  }

  /** The firmware turns a fault into a panic. */
  fault() {
    this.mcu.core.exceptionEntry(HARD_FAULT);
    this.mcu.core.waiting = false;
  }

  switchOff() {
    this.isHung = true;
    this.#alarms.forEach((alarm) => alarm.cancel());
  }
}
