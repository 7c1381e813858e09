import { distance } from 'fastest-levenshtein';

const simplify = (word: string): string => word.toLowerCase().replace(/[-_ ]/g, '');

/** The choice that the word is one or two slips away from. */
export const didYouMeanAny = (word: string, choices: readonly string[]): string | undefined =>
  choices.find((choice) => distance(word, choice) <= (word.length > 3 && choice.length > 3 ? 2 : 0));

export function didYouMean(word: string, choices: readonly string[]): string {
  // Each comparison takes longer with the word, and no choice is nearly so long.
  const written = simplify(word.slice(0, 200));
  const cost = (choice: string): number => {
    const known = simplify(choice);
    const contained =
      Math.min(known.length, written.length) > 3 && (known.includes(written) || written.includes(known));
    return Math.min(distance(written, known), contained ? 2 : Number.POSITIVE_INFINITY);
  };
  const [closest] = choices.toSorted((a, b) => cost(a) - cost(b));
  if (closest === undefined) return 'None is defined.';
  const near = cost(closest) <= Math.min(2, Math.ceil(written.length / 2));
  return near ? `Did you mean "${closest}"?` : `The choices are: ${choices.join(', ')}.`;
}
