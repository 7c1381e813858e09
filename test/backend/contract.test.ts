import { randomBytes } from 'node:crypto';
import { describe, expect, onTestFinished, test } from 'vitest';
import { openAws } from '../../lib/backend/aws/index.js';
import { MAX_RECEIVES, MissingBlobError } from '../../lib/backend/backend.js';
import { openEmbedded } from '../../lib/backend/embedded/index.js';
import { bytesOf, collect } from '../../lib/util/bytes.js';
import { tempDir, until } from '../support/basics.js';
import { provision } from '../support/emulators.js';
import { BACKENDS } from '../support/rig.js';

describe.each(BACKENDS)('%s', (kind) => {
  async function open() {
    const clock = { skipped: 0, now: () => Date.now() + clock.skipped };
    const backend =
      kind === 'aws'
        ? openAws((await provision(['route'])).stores, process.env, clock.now)
        : openEmbedded(tempDir(), clock.now);
    onTestFinished(() => backend.close());
    return { ...backend, clock };
  }
  const key = { partition: 'p', sort: 's' };

  test.each([0, 1000, 3_000_000])('a blob of %i bytes comes back whole, until it is deleted', async (size) => {
    const { blobs } = await open();
    const bytes = randomBytes(size);
    await blobs.put('mail/a', bytesOf(bytes.subarray(0, 10), bytes.subarray(10)));
    expect((await collect(blobs.get('mail/a'))).equals(bytes)).toBe(true);
    await blobs.delete(['mail/a', 'mail/never']);
    await expect(collect(blobs.get('mail/a'))).rejects.toThrow(MissingBlobError);
  });

  test.each([10, 1_000_000])('a stream that fails after %i bytes stores nothing', async (size) => {
    const { blobs } = await open();
    async function* broken() {
      yield Buffer.alloc(size);
      throw new Error('gone');
    }
    await expect(blobs.put('mail/a', broken())).rejects.toThrow('gone');
    expect(await blobs.list('mail')).toEqual([]);
  });

  test('blobs are listed in order, small and large together', async () => {
    const { blobs } = await open();
    for (const [name, size] of [
      ['mail/c', 1],
      ['mail/b', 500_000],
      ['mail/a', 1],
      ['other/a', 1],
    ])
      await blobs.put(name, bytesOf(Buffer.alloc(size)));
    expect(await blobs.list('mail')).toEqual(['mail/a', 'mail/b', 'mail/c']);
    expect(await blobs.list('mail', 'mail/a')).toEqual(['mail/b', 'mail/c']);
  });

  test('a job is hidden while in hand, comes back when released, and goes when acknowledged', async () => {
    const { queue } = await open();
    await queue.send('route', ['é']);
    const [first] = await queue.receive('route', 10, 60_000);
    expect(first).toMatchObject({ body: 'é', receives: 1 });
    expect(await queue.receive('route', 10, 60_000)).toEqual([]);
    await queue.release('route', first.receipt, 0);
    const [second] = await queue.receive('route', 10, 60_000);
    expect(second.receives).toBe(2);
    await queue.acknowledge('route', second.receipt);
    expect((await queue.depth('route')).jobs).toBe(0);
  });

  test('delayed jobs are counted, and come only when due', async () => {
    const { queue } = await open();
    await queue.send('route', Array.from({ length: 11 }, String), 600_000);
    await queue.send('route', ['soon'], 1000);
    expect((await queue.depth('route')).jobs).toBe(12);
    await until(async () => expect(await queue.receive('route', 10, 60_000)).toMatchObject([{ body: 'soon' }]));
  });

  test('a job that is never acknowledged ends in the dead-letter queue', async () => {
    const { queue } = await open();
    await queue.send('route', ['poison']);
    for (let tries = 0; tries <= MAX_RECEIVES; tries++) {
      for (const { receipt } of await queue.receive('route', 1, 60_000)) await queue.release('route', receipt, 0);
    }
    expect(await queue.receive('dead-route', 1, 1000)).toMatchObject([{ body: 'poison' }]);
  });

  test('of several conditional writers, one wins', async () => {
    const { table } = await open();
    const race = async (expected) =>
      (await Promise.all([1, 2, 3].map((data) => table.put({ ...key, data }, expected)))).filter(Boolean);
    const created = await race(null);
    const changed = await race(created[0]);
    expect([created.length, changed.length]).toEqual([1, 1]);
    expect((await table.get(key)).revision).toBe(changed[0]);
    await table.delete(key);
    expect(await race(changed[0])).toEqual([]);
  });

  test('a key with a NUL is not the key that it begins with', async () => {
    const { table } = await open();
    const longer = { partition: 'p', sort: 's\0é' };
    await table.put({ ...key, data: 1 });
    expect(await table.get(longer)).toBeUndefined();
    await table.put({ ...longer, data: 2, indexes: { sender: 'a\0b' } });
    expect(await table.query({ partition: 'p', limit: 5 })).toMatchObject([key, longer]);
    expect(await table.query({ partition: 'a', index: 'sender', limit: 5 })).toEqual([]);
    await table.delete(longer);
    expect(await table.query({ partition: 'p', limit: 5 })).toMatchObject([key]);
  });

  test('a key that is too long for any item finds nothing', async () => {
    const { table } = await open();
    expect(await table.get({ ...key, sort: 'é'.repeat(600) })).toBeUndefined();
    expect(await table.get({ ...key, partition: 'p'.repeat(3000) })).toBeUndefined();
  });

  test('an expired item counts as absent', async () => {
    const { table, clock } = await open();
    await table.put({ ...key, data: 1, expiresAt: clock.now() + 5000 });
    clock.skipped = 7000;
    expect(await table.get(key)).toBeUndefined();
    expect(await table.query({ partition: 'p', limit: 5 })).toEqual([]);
    expect(await table.put({ ...key, data: 2 }, null)).toBeDefined();
  });

  test('a counter never passes its limit, and starts again once expired', async () => {
    const { table, clock } = await open();
    const add = () => table.add(key, 2, { expiresAt: clock.now() + 5000, most: 7 });
    expect((await Promise.all([add(), add(), add(), add(), add()])).filter(Boolean).sort()).toEqual([2, 4, 6]);
    clock.skipped = 7000;
    expect(await add()).toBe(2);
  });

  test('ranges go both ways, by partition and by index', async () => {
    const { table } = await open();
    for (const sort of 'abcd')
      await table.put({ partition: 'p', sort, data: sort, indexes: sort < 'c' ? { state: 'early' } : {} });
    const found = async (range) =>
      (await table.query({ partition: 'p', limit: 10, ...range })).map(({ data }) => data).join('');
    expect(await found({ from: 'b', to: 'c' })).toBe('bc');
    expect(await found({ descending: true, limit: 3 })).toBe('dcb');
    expect(await found({ partition: 'early', index: 'state' })).toBe('ab');
    await table.put({ partition: 'p', sort: 'a', data: 'a' });
    expect(await found({ partition: 'early', index: 'state' })).toBe('b');
  });
});
