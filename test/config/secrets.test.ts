import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { Secrets } from '../../lib/config/secrets.js';
import { tempDir } from '../support/basics.js';
import { postern, site } from '../support/cli.js';
import { emulators } from '../support/emulators.js';

test('a file is read relative to the configuration, without its line end', async () => {
  const directory = tempDir();
  writeFileSync(join(directory, 'password'), '\ufeffs3cret \r\n');
  expect(await new Secrets({ directory, env: {}, now: Date.now }).text({ file: 'password' })).toBe('s3cret ');
});

test('Secrets Manager is cached, refreshed, and outlived', async () => {
  const { values } = await emulators();
  let time = 0;
  const secrets = new Secrets({ directory: '.', env: {}, now: () => time });
  const readAt = (when) => {
    time = when;
    return secrets.text({ secret: 'mail/key' });
  };
  await expect(readAt(0)).rejects.toThrow('cannot read secret mail/key');
  values.set('mail/key', 'old');
  expect(await readAt(0)).toBe('old');
  values.set('mail/key', 'new');
  expect([await readAt(1000), await readAt(61_000)]).toEqual(['old', 'new']);
  values.delete('mail/key');
  expect(await readAt(200_000)).toBe('new');
});

test('config check names a secret that is missing', async () => {
  const cwd = site(
    'destinations: { out: { type: archive } }\nroutes: [{ deliver: out }]\nusers:\n  a: { password: { env: UNSET_HERE } }',
  );
  const stderr =
    'postern.yaml:4: users.a.password: cannot read environment variable UNSET_HERE: it is empty or not set\n';
  expect(await postern(['config', 'check'], { cwd })).toMatchObject({ code: 1, stderr });
});
