import { dice } from './dice.js';

/** What the rig has done and seen. */
export function createWorld(seed) {
  const world = {
    ...dice(seed),
    calm: false,
    faults: {},
    steps: new Set(),
    /** By recipient, each of whom is sent one message. */
    copies: new Map(),
    events: new Map(),
    damaged: 0,
    crashes: [],
    strikes: (chance) => !world.calm && world.roll() < chance,
    count(fault, step) {
      world.faults[fault] = (world.faults[fault] ?? 0) + 1;
      if (step) world.steps.add(step);
    },
    arrive(recipients, lines) {
      if (lines.at(-1) !== `End of ${lines.length - lines.indexOf('') - 2}`) world.damaged++;
      for (const address of recipients) world.copies.set(address, (world.copies.get(address) ?? 0) + 1);
    },
    isFinal: (address) => world.events.get(address)?.some(({ status }) => status !== 'deferred'),
  };
  return world;
}
