/** Thirty combining marks with more to follow. The halfwidth voicing marks become such marks under NFKC. */
const LONG_RUN = /[\p{M}\uff9e\uff9f]{30}(?=[\p{M}\uff9e\uff9f])/gu;

/** Normalizing sorts each run of marks, in quadratic time. A grapheme joiner ends a run (Unicode Annex 15 §13). */
export const normalize = (text: string, form: 'NFC' | 'NFKC'): string =>
  text.replace(LONG_RUN, '$&\u034f').normalize(form);
