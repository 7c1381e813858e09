import { expect, test } from 'vitest';
import { act } from '../../lib/admin/actions.js';
import { attachment, freePort, multipart, until } from '../support/basics.js';
import { greeted } from '../support/client.js';
import { corpus } from '../support/corpus.js';
import { clamd } from '../support/daemons.js';
import { BACKENDS, rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

const MARKER = 'this-stands-for-a-virus';
const infected = multipart(['', 'See the file.'], attachment('file.bin', `some ${MARKER} bytes`));

test.each(BACKENDS)('%s: mail waits for clamd, which stops what matches and passes the rest', async (kind) => {
  const [server, port] = [await upstream(), await freePort()];
  const routes = ['refuse', 'hold', 'drop'].map((scan) => ({
    match: { to: `${scan}@*` },
    deliver: 'out',
    content: { scan },
  }));
  const gateway = await rig(kind, { to: server.destination, clamd: { port }, routes });
  const early = await gateway.send({ to: 'refuse@example.org', data: infected });
  const [deferral] = await gateway.outcomes({ job_id: early, status: 'deferred' });
  expect(deferral.smtp_response).toContain('The virus scanner does not answer');

  await clamd(port, MARKER, '1M');
  await gateway.outcomes({ job_id: early, status: 'bounced', smtp_response: 'It has a virus: Test.Marker.UNOFFICIAL' });
  expect(await (await greeted(gateway.port)).send({ to: 'refuse@example.org', data: infected })).toMatch(
    /^554 5.7.1 It has a virus/,
  );
  const id = await gateway.send({ to: ['hold@example.org', 'drop@example.org'], data: infected });
  await gateway.seen('held', { job_id: id, recipient: 'hold@example.org' });
  await gateway.outcomes({ job_id: id, recipient: 'drop@example.org', status: 'dropped' });
  const tooLarge = await gateway.send({
    to: 'refuse@example.org',
    data: `Subject: Large\r\n\r\n${'A line.\r\n'.repeat(300_000)}`,
  });
  await gateway.outcomes({ job_id: tooLarge, status: 'deferred' });
  expect(server.messages).toEqual([]);

  const clean = corpus();
  for (const [index, { data }] of clean.entries())
    await gateway.send({ to: index % 2 ? 'refuse@example.org' : 'drop@example.org', data });
  await act(gateway.runtime, { action: 'release', ids: [id], filter: {}, by: 'jo' });
  await until(() => expect(server.messages).toHaveLength(clean.length + 1), 60_000);
});
