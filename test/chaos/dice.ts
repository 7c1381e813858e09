/** Seeded (a linear congruential generator). Timing still differs from run to run. */
export function dice(seed) {
  let state = (seed * 2_654_435_761) % 2 ** 32;
  const roll = () => {
    state = (state * 1_664_525 + 1_013_904_223) % 2 ** 32;
    return state / 2 ** 32;
  };
  return { roll, pick: (...choices) => choices[Math.floor(roll() * choices.length)] };
}
