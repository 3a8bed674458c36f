// The emulator's clock, in nanoseconds, and scripts that run on it.

import { Simulator } from "rp2040js";

export const { clock } = new Simulator();
// Each run sees the chip's counter of microseconds wrap around.
clock.tick((2 ** 32 - 1e6) * 1000);

/** Runs a generator, which yields each moment that it wants to go on at. Gives a way to stop it. */
export function script(steps) {
  const alarm = clock.createAlarm(() => {
    const { done, value } = steps.next();
    if (!done) clock.linkAlarm(Math.max(value - clock.nanos, 0), alarm);
  });
  clock.linkAlarm(0, alarm);
  return () => alarm.cancel();
}
