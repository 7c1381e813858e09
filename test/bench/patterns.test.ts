// Finds each regular expression in the server's source whose time grows faster than its input.

import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';

const ROOT = join(import.meta.dirname, '../..');
const READS_NO_MAIL = /^lib\/(stack|console|config)\//;
const LITERAL = /(?<=(?:^|[(,=!?:[&|>]|return)\s{0,20})\/(?![*/])(?:\\.|\[(?:\\.|[^\]\\])*\]|[^/\\[])+\/[gimsuy]*/g;

/** By file: how many such patterns it has, and what keeps their input short. */
const BOUNDED = {
  'lib/access/identify.ts': [1, "a subject from the operator's provider"],
  'lib/access/passwords.ts': [1, 'our own base64'],
  'lib/mail/address-template.ts': [1, 'an address of 254 bytes'],
  'lib/mail/lines.ts': [1, 'three characters'],
  'lib/mail/originator.ts': [3, 'MAX_ORIGINATOR_BYTES'],
  'lib/transports/blame.ts': [1, 'MAX_READ'],
  'lib/transports/ses/errors.ts': [4, 'an error code, and MAX_LIST'],
  'ingress/imap/flags.ts': [1, 'our own base64'],
};

function patternsIn(file) {
  const code = readFileSync(join(ROOT, file), 'utf8')
    .split('\n')
    .filter((line) => !/^\s*(\/\/|\/?\*)/.test(line));
  return code
    .flatMap((line) => line.match(LITERAL) ?? [])
    .flatMap((literal) => {
      const end = literal.lastIndexOf('/');
      try {
        return [new RegExp(literal.slice(1, end), literal.slice(end + 1))];
      } catch {
        return [];
      }
    });
}

function timeOf(pattern, text) {
  const start = performance.now();
  text.replace(pattern, '');
  return performance.now() - start;
}

/** Tries a start, a repeated piece and an end that does not match, each made of what the pattern itself looks for. */
function grows(pattern) {
  const words = pattern.source.match(/[a-z:-]{3,}/gi) ?? [];
  const singles = new Set([...' a1\t\n\r\xe9', ...pattern.source.replace(/\w/g, '')]);
  const pieces = [...singles, ...[...singles].map((each) => `a${each}`), '\r\n ', '\\"', '=?', ...words];
  return ['', '1', 'a:', 'a@', '<', '"', '(', '[', ';a=', ...words.slice(0, 3)].some((start) =>
    pieces.some((piece) =>
      ['\x01', 'a\ra<<@@"'].some((end) => {
        const best = (count) => Math.min(...[1, 2, 3].map(() => timeOf(pattern, start + piece.repeat(count) + end)));
        return timeOf(pattern, start + piece.repeat(600) + end) > 0.1 && best(1800) > Math.max(1, 6 * best(600));
      }),
    ),
  );
}

test('a pattern takes linear time, or its input is short', { timeout: 600_000 }, () => {
  const files = ['lib', 'ingress']
    .flatMap((folder) => readdirSync(join(ROOT, folder), { recursive: true }).map((file) => `${folder}/${file}`))
    .filter((file) => file.endsWith('.ts') && !READS_NO_MAIL.test(file));
  expect(files.flatMap(patternsIn).length).toBeGreaterThan(300);
  const unexplained = files.flatMap((file) => {
    const slow = patternsIn(file).filter(grows);
    return slow.length > (BOUNDED[file]?.[0] ?? 0) ? slow.map((pattern) => `${file} ${pattern}`) : [];
  });
  expect(unexplained).toEqual([]);
});
