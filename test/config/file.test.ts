import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { findConfig } from '../../lib/config/file.js';
import { configJsonSchema } from '../../lib/config/json-schema.js';
import { parseConfig } from '../../lib/config/parse.js';
import { tempDir } from '../support/basics.js';
import { ROOT } from '../support/cli.js';

const BASE = 'destinations: { out: { type: archive } }\nroutes: [{ deliver: out }]\n';

function load(content, platform = 'standalone') {
  const file = join(tempDir(), 'postern.yaml');
  writeFileSync(file, content);
  const { input, locate } = findConfig(file);
  return parseConfig(input, platform, locate);
}

test.each([
  [`${BASE}limits:\n  mesageSize: 1MB`, 'postern.yaml:4: limits.mesageSize: unknown key. Did you mean "messageSize"?'],
  [
    `${BASE}limits: { messageSize: huge }`,
    ':3: limits.messageSize: expected a size such as 512KB or 50MB, but found "huge"',
  ],
  [`${BASE}log: { level: debgu }`, 'log.level: "debgu" is not valid here. Did you mean "debug"?'],
  [`${BASE}users: { a: { password: hunter2 } }`, 'never as its value'],
  [`${BASE}listeners: { a: { port: 25, tls: starttls } }`, 'starttls needs a certificate'],
  [`${BASE}listeners: { a: { port: 25 }, b: { port: 25 } }`, 'listener "a" already has port 25'],
  [`${BASE}routes: []`, ':3: Map keys must be unique'],
  ['destinations: { out: { type: smpt } }\nroutes: [{ deliver: out }]', 'Did you mean "smtp"?'],
  ['destinations: { out: { type: smtp } }\nroutes: [{ deliver: out }]', 'destinations.out.host: is required'],
  [
    'destinations: { out: { type: archive } }\nroutes:\n  - deliver: uot',
    ':3: routes[0].deliver: there is no destination "uot". Did you mean "out"?',
  ],
  ['routes:\n  - match: { to: *@example.com }', 'A value that starts with * needs quotes.'],
  [Buffer.from(`${BASE}# caf\xe9`, 'latin1'), 'line 3 is neither UTF-8 nor UTF-16'],
])('mistake %#: %s', (content, message) => {
  expect(() => load(content)).toThrow(message);
});

test.each([
  ['{ host: 0.0.0.0, port: 25 }', 'standalone'],
  ['{ port: 25, allow: 0.0.0.0/0 }', 'standalone'],
  ['{ port: 25, allow: [0.0.0.0/1, 128.0.0.0/1] }', 'standalone'],
  ['{ port: 25, allow: "::/0" }', 'standalone'],
  ['{ port: 25 }', 'aws'],
])('%s is an open relay on %s', (listener, platform) => {
  expect(() => load(`${BASE}listeners: { a: ${listener} }`, platform)).toThrow('open relay');
});

test('a file reads the same however it was saved or spelled', () => {
  const text = `${BASE}limits: { messageSize: 20MB }\nlisteners: { a: { port: 587 } }\n`;
  const utf16 = Buffer.from(`\ufeff${text}`, 'utf16le');
  const json =
    '{\n\t"destinations": {"out": {"type": "archive"}}, "routes": [{"deliver": ["out"]}],\n\t"limits": {"messageSize": 20971520}, "listeners": {"a": {"port": 587}}\n}';
  const spellings = [text.replace('20MB', '20 MB'), text.replace('20MB', '20mb'), text.replace('587', '"587"')];
  for (const variant of [
    `\ufeff${text}`,
    text.replaceAll('\n', '\r\n'),
    utf16,
    Buffer.from(utf16).swap16(),
    json,
    ...spellings,
  ]) {
    expect(load(variant)).toEqual(load(text));
  }
});

test('postern.schema.json is up to date (npm run schema)', () => {
  expect(JSON.parse(readFileSync(join(ROOT, 'postern.schema.json'), 'utf8'))).toEqual(configJsonSchema());
});
