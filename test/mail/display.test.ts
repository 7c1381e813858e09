import { expect, test } from 'vitest';
import { unmaskAuthor } from '../../lib/mail/display.js';

test.each([
  ['"ceo@example.com" <z@example.net>', 'z@example.net, calling itself “ceo@example.com”'],
  ['"ceo@example.com" <ceo@example.co>', 'ceo@example.co, calling itself “ceo@example.com”'],
  ['"ceo@example.com" <eo@example.com>', 'eo@example.com, calling itself “ceo@example.com”'],
  ['ceo＠example.com <z@example.net>', 'z@example.net, calling itself “ceo＠example.com”'],
  ['"ceo@example.com" <>', 'no address, calling itself “ceo@example.com”'],
  ['Mail Delivery <>', undefined],
  ['"Jo@Example.com" <jo@example.com>', undefined],
  ["'jo@example.com' (Jo) <jo@example.com>", undefined],
])('%s is shown as %s', (author, shown) => {
  expect(unmaskAuthor(author, undefined)).toBe(shown);
});
