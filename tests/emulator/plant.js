// The other masters, and a module. They count the token by themselves, and share no code with the
// firmware.

import { clock, script } from "./time.js";
import { Wire } from "./wire.js";

const MODULE = 57;
const SOURCE = 0x80;
const [LOAD, ANSWER_COMES_LATER] = [2, 5];

function sealed(bytes) {
  return [...bytes, -bytes.reduce((sum, byte) => sum + byte) & 0xff];
}

export class Plant {
  /** Whether master 1 leaves no pause long enough for anybody's turn. */
  isJammed = false;
  /** By address: the frames still to send, and whether an answer is awaited. */
  #masters = new Map();
  #counter = 1;
  #loads = 0;
  #seed = 1;
  #stop = () => {};

  constructor(options, report) {
    Object.assign(this, { count: options.masters, report, wire: new Wire(options, this) });
    options.others.forEach((address) => this.#masters.set(address, { queue: [], waits: false }));
    this.#stop = script(this.#takeTurns());
  }

  /** Queues a frame. After an acknowledge its master waits for the answer, unless it is `hasty`.
   * If it `jams`, the jam begins right after it. The rest is for the wire. */
  ask({ master, ...request }) {
    this.#masters.get(master).queue.push(request);
  }

  handleStart() {
    this.#stop();
  }

  handleFrame(frame) {
    this.report({ frame });
    const { bytes } = frame;
    this.#counter = (bytes.find((byte) => byte & SOURCE) ?? SOURCE + 1) & ~SOURCE;
    const master = this.#masters.get(bytes[0] & ~SOURCE);
    if (master && frame.driven) {
      const isAcknowledge = bytes[0] & SOURCE && (bytes[2] >> 4 & 7) === ANSWER_COMES_LATER;
      master.waits = isAcknowledge && bytes[2] & 7 && !master.isHasty;
    }
    this.#stop();
    const isGood = frame.intact && bytes.length > 4 && sealed(bytes).at(-1) === 0;
    const isForModule = isGood && bytes[0] === MODULE && bytes[1] & SOURCE;
    this.#stop = script(isForModule ? this.#respond(bytes) : this.#takeTurns());
  }

  /** As quickly as a node may. Each LOAD gets the number of those before it. */
  *#respond([, requester, control]) {
    yield clock.nanos + 11 * this.wire.bit;
    const count = Buffer.alloc(4);
    count.writeUInt32BE(this.#loads);
    const data = control === LOAD ? [...count] : [];
    this.#loads += control === LOAD;
    this.wire.send(sealed([requester, MODULE, control, data.length, ...data]));
  }

  *#takeTurns() {
    const idleSince = clock.nanos;
    const after = (bits) => idleSince + bits * this.wire.bit;
    if (this.isJammed) {
      yield after(33);
      return this.wire.send(sealed([SOURCE + 1, MODULE, 1, 0]));
    }
    for (let idle = 40; this.#masters.size > 0; idle += 10) {
      this.#counter = (this.#counter % this.count) + 1;
      // A third of the starts each: as early as may be, as late, and anywhere between.
      this.#seed = (this.#seed * 48271) % 0x7fffffff;
      yield after(idle + Math.min(Math.max((this.#seed % 2100) / 100 - 7, 0), 7));
      const master = this.#masters.get(this.#counter);
      if (master?.queue.length > 0 && !master.waits) {
        const { bytes, hasty, jams, ...manner } = master.queue.shift();
        master.isHasty = hasty;
        this.isJammed ||= jams;
        return this.wire.send(bytes, manner);
      }
      if (master && idle >= 360) return this.wire.send([SOURCE + this.#counter]);
    }
  }
}
