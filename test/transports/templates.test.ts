import fc from 'fast-check';
import { expect, test } from 'vitest';
import { fill as fillInSlices, templateProblem } from '../../lib/mail/template.js';
import { fillBody as fillBodyInSlices, fillHeader, fillUrl } from '../../lib/transports/http/templates.js';

const fill = (...given) => [...fillInSlices(...given)].join('');
const fillBody = (...given) => ({ text: [...fillBodyInSlices(...given).text].join('') });

const TEXT = 'Camera: Gate 😀 at 10:42 [zone 3], end';

test.each([
  ['{8}', 'Gate 😀 at 10:42 [zone 3], end'],
  ['{13,1}', '😀'],
  ['{[at]}', 'at 10:42 [zone 3], end'.replace(/^/, 'ate 😀 ')],
  ['{[10:]+3,2}', '42'],
  ['{[ at ]-1,1}', '😀'],
  ['{[Gate],4}', 'Gate'],
  ['{[Gate],[ at ]}', 'Gate 😀'],
  ['{8,[😀]-1}', 'Gate'],
  ['{[[]+1,[],]}', 'zone 3'],
  ['{[missing]}', ''],
  ['{[Gate],[Camera]}', ''],
  ['{999}', ''],
  ['{[Camera]-5,3}', 'Cam'],
])('%s', (slice, expected) => {
  expect(
    [`$(body)${slice}`, `$(BODY${slice})`].map((template) => fill(template, (name) => (name === 'body' ? TEXT : ''))),
  ).toEqual([expected, expected]);
});

test('a broken token is a mistake in the configuration', () => {
  expect(['$(subject', '$(body){1,', '$(a b)'].map(templateProblem)).not.toContain(undefined);
  expect(fill('$$(a) $(a){b}', () => 'x')).toBe('$(a) x{b}');
});

const hostile = fc
  .array(
    fc.oneof(
      fc.constantFrom(
        '.',
        '..',
        '/',
        '\\',
        '?',
        '#',
        '&',
        '=',
        '%2e',
        '%',
        '@',
        '"',
        '\r\n',
        '\0',
        '$(other)',
        '<',
        '\ud83d',
      ),
      fc.string({ unit: 'binary', maxLength: 3 }),
    ),
    { maxLength: 6 },
  )
  .map((pieces) => pieces.join(''));
const holds = (check) =>
  fc.assert(
    fc.asyncProperty(hostile, async (value) =>
      check((name) => (name === 'v' ? value : 'EXPANDED'), value.toWellFormed()),
    ),
    { seed: 5, numRuns: 1000 },
  );

test('no value changes the host, climbs the path or adds to the query', () =>
  holds(async (values, value) => {
    const url = await fillUrl('https://api.test/a/$(v)/.$(v)?q=$(v)', { path: '$(v)/z', query: { r: '$(v)' } }, values);
    expect(url.origin).toBe('https://api.test');
    expect(url.pathname).toMatch(/^\/a(\/[^/]*){3}\/z$/);
    expect(decodeURIComponent(url.pathname.replace(/\/\./, '/')).split(/[/\\]/).slice(0, 3)).not.toContain('..');
    expect([[...url.searchParams], url.hash]).toEqual([
      [
        ['q', value],
        ['r', value],
      ],
      '',
    ]);
  }));

test('a value comes out of JSON and forms as it went in, and is never expanded', () =>
  holds((values, value) => {
    expect(JSON.parse(fillBody({ json: { a: ['$(v)', 1] } }, values).text)).toEqual({ a: [value, 1] });
    expect(JSON.parse(fillBody({ text: '{"a":"$(v)"}' }, values, 'application/json').text)).toEqual({ a: value });
    expect([...new URLSearchParams(fillBody({ form: { a: '$(v)' } }, values).text)]).toEqual([['a', value]]);
    expect(fillBody({ text: '<a b="$(v)"/>' }, values, 'text/xml').text).toMatch(/^<a b="[^<>"]*"\/>$/);
  }));

test('a header stays one line of ASCII', () =>
  holds(async (values) => void expect(await fillHeader('x $(v)', values)).toMatch(/^[ -~]+$/)));

test('a long value is escaped and searched as a short one is, wherever its slices end', async () => {
  const value = `=${'"😀<\x01É'.repeat(70_000)}Zone: 7`;
  const values = () => value;
  expect(fillBody({ json: { a: '$(v)', b: [null, 1.5, {}] } }, values).text).toBe(
    JSON.stringify({ a: value, b: [null, 1.5, {}] }),
  );
  expect(fillBody({ form: { a: '$(v)' } }, values).text).toBe(`a=${encodeURIComponent(value)}`);
  expect(fillBody({ text: '$(v)' }, values, 'text/csv').text).toBe(`"'${value.replaceAll('"', '""')}"`);
  expect(fill('$(v){[zONE: ]i+6,1}', values)).toBe('7');
  expect(fill('$(v){[ab],2}', () => `${'x'.repeat(2 ** 18 - 1)}ab`)).toBe('ab');
  const url = await fillUrl('https://api.test/?q=$(v)', {}, values);
  expect(url.searchParams.get('q')).toBe(value.slice(0, 100_000));
});
