import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { join } from 'node:path';
import { setImmediate } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { openEmbedded } from '../../lib/backend/embedded/index.js';
import { bytesOf, collect } from '../../lib/util/bytes.js';
import { tempDir } from '../support/basics.js';

function watchFlushes() {
  const spy = vi.spyOn(fs, 'fdatasync');
  syncBuiltinESMExports();
  onTestFinished(() => {
    spy.mockRestore();
    syncBuiltinESMExports();
  });
  return spy;
}

function open(folder) {
  const backend = openEmbedded(folder, Date.now);
  onTestFinished(() => backend.close());
  return backend;
}

test('a burst of jobs shares one flush, and none is confirmed before it ends', async () => {
  const { queue } = open(tempDir());
  let confirmed = 0;
  const fdatasync = watchFlushes();
  const flush = new Promise((resolve) => fdatasync.mockImplementationOnce((_file, done) => resolve(done)));
  const sends = Array.from({ length: 100 }, (_, job) => queue.send('route', [`${job}`]).then(() => confirmed++));
  const endFlush = await flush;
  await setImmediate();
  expect(confirmed).toBe(0);
  endFlush(null);
  await Promise.all(sends);
  expect(fdatasync).toHaveBeenCalledTimes(1);
});

test('after a failed flush, the next write that succeeds does not depend on the log', async () => {
  const [folder, withoutLog] = [tempDir(), tempDir()];
  const { blobs, queue } = open(folder);
  await blobs.put('mail/a', bytesOf(Buffer.from('Hello')));
  watchFlushes().mockImplementationOnce((_file, done) => done(new Error('EIO')));
  await expect(queue.send('other', ['first'])).rejects.toThrow('EIO');
  await queue.send('route', ['second']);

  fs.copyFileSync(join(folder, 'postern.db'), join(withoutLog, 'postern.db'));
  const survivor = open(withoutLog);
  expect(await survivor.queue.receive('route', 10, 1000)).toMatchObject([{ body: 'second' }]);
  expect(String(await collect(survivor.blobs.get('mail/a')))).toBe('Hello');
});
