// An adapter on a bus, for tests/daemon/adapter. It never runs ahead of the wall clock.
//
//     node main.js IMAGE.uf2 '{"baud":76800,"masters":8,"others":[1,2],"echo":false,"speed":1}'
//
// Standard input is the master of a pseudo-terminal, which stands for the USB serial port. Standard
// output is a socket: orders come in on it and events go out, as lines of JSON. Neither may block.

import fs from "node:fs";
import { Chip } from "./chip.js";
import { Plant } from "./plant.js";
import { clock, script } from "./time.js";
import { Usb } from "./usb.js";

const [PORT, CONTROL] = [0, 1];
/** How much time passes between two looks at those. */
const SLICE = 200e3;

const image = fs.readFileSync(process.argv[2]);
const options = JSON.parse(process.argv[3]);
let events = "";
const report = (event) => (events += JSON.stringify(event) + "\n");
const plant = new Plant(options, report);
const { wire } = plant;
let chip, usb;

function powerUp() {
  chip?.switchOff();
  usb?.unplug();
  chip = new Chip(image, wire.handlePin.bind(wire), () => {
    report({ watchdog: clock.nanos / wire.bit });
    powerUp();
  });
  wire.connect(chip);
  usb = new Usb(chip.mcu, (device) => {
    chip.longestDeafness = 0;
    report({ device });
  });
}

function after(milliseconds, action) {
  clock.createAlarm(action).schedule(milliseconds * 1e6);
}

function* inMidFrame(action) {
  for (let driven = 0; driven < 15; driven = wire.isDriven ? driven + 1 : 0) {
    yield clock.nanos + wire.bit;
  }
  report({ harmed: clock.nanos / wire.bit });
  action();
}

/** A value change dump, as logic analysers write. */
function dump(changes) {
  const names = ["tx", "rx", "de"].map((name, pin) => `$var wire 1 p${pin} ${name} $end`);
  const lines = changes.map(([time, pin, level]) => {
    return `#${Math.round((time - changes[0][0]) / 100) + 1000} ${+level}p${pin}`;
  });
  const head = ["$timescale 100 ns $end", ...names, "$enddefinitions $end", "#0 1p0 1p1 0p2"];
  return [...head, ...lines, ""].join("\n");
}

const orders = {
  ask: (request) => plant.ask(request),
  jam: (on) => (plant.isJammed = on),
  busy: (on) => (usb.isBusy = on),
  wedge: () => usb.unplug(),
  hang: () => script(inMidFrame(() => (chip.isHung = true))),
  // A panic ends in an empty loop, which need not be run for long.
  panic: () => script(inMidFrame(() => (chip.fault(), after(1, () => (chip.isHung = true))))),
  trace: () => (wire.trace = []),
  dump: (path) => fs.writeFileSync(path, dump(wire.trace)),
  wait: (milliseconds) =>
    after(milliseconds, () => {
      const [now, deaf] = [clock.nanos / wire.bit, chip.longestDeafness / 1000];
      const delivered = Buffer.from(usb.delivered).toString("hex");
      report({ waited: { now, deaf, filler: usb.filler, delivered } });
    }),
};

/** Gives the count of bytes, 0 if it would have had to wait, or null if the far end is closed. */
function attempt(transfer) {
  try {
    return transfer() || null;
  } catch (error) {
    if (error.code === "EAGAIN") return 0;
    if (["EIO", "EPIPE", "ECONNRESET"].includes(error.code)) return null;
    throw error;
  }
}

const buffer = Buffer.alloc(1 << 16);
const nap = new Int32Array(new SharedArrayBuffer(4));
let [unread, due] = ["", performance.now()];
Error.stackTraceLimit = 0;
powerUp();
for (let slice = 0; ; slice++) {
  chip.runUntil(clock.nanos + SLICE);

  // Time that was lost is not made up for, but for the little that a nap overshoots.
  due = Math.max(due + SLICE / 1e6 / options.speed, performance.now() - 0.3);
  Atomics.wait(nap, 0, 0, Math.max(due - performance.now(), 0));

  const fromHost = attempt(() => fs.readSync(PORT, buffer, 0, 1024));
  usb.isOpen = fromHost !== null;
  usb.toDevice.push(...buffer.subarray(0, fromHost ?? 0));
  if (usb.fromDevice.length > 0) {
    usb.fromDevice.splice(0, attempt(() => fs.writeSync(PORT, Buffer.from(usb.fromDevice))) ?? Infinity);
  }
  if (slice % 5 > 0) continue;

  const length = attempt(() => fs.readSync(CONTROL, buffer));
  if (length === null) break;
  const lines = (unread + buffer.toString("latin1", 0, length)).split("\n");
  unread = lines.pop();
  for (const [name, argument] of lines.flatMap((line) => Object.entries(JSON.parse(line)))) {
    orders[name](argument);
  }
  if (events) events = events.slice(attempt(() => fs.writeSync(CONTROL, events)) ?? 0);
}
