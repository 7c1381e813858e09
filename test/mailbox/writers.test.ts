import { describe, expect, test, vi } from 'vitest';
import { copyEntries, markEntries, removeEntries } from '../../lib/mailbox/editing.js';
import { deliverToInbox, fileMessage } from '../../lib/mailbox/filing.js';
import { Folder } from '../../lib/mailbox/folder.js';
import { letterKey } from '../../lib/mailbox/letters.js';
import { lettersOf, searchFolder } from '../../lib/mailbox/lookup.js';
import { Mailboxes } from '../../lib/mailbox/store.js';
import { bytesOf } from '../../lib/util/bytes.js';
import { BACKENDS, rig } from '../support/rig.js';

const about = (id) => ({ id, from: 'a@example.com', to: ['jo'], at: Date.now(), labels: [] });
const mail = (id) => bytesOf(Buffer.from(`Subject: ${id}\r\n\r\nText of ${id}\r\n`));

describe.each(BACKENDS)('%s', (kind) => {
  test('with several writers, some of whose writes fail, UIDs only ascend and each message is there once', async () => {
    const { backend, classes } = await rig(kind);
    const { put } = classes.table.prototype;
    let writes = 0;
    vi.spyOn(classes.table.prototype, 'put').mockImplementation(async function (...args) {
      const turn = ++writes;
      if (turn % 17 === 0) throw new Error('before the write');
      const revision = await put.apply(this, args);
      if (turn % 13 === 0) throw new Error('after the write');
      return revision;
    });
    const insist = (work) => work().catch(() => insist(work));
    const reader = await Folder.open(backend, 'jo', 'inbox');
    const seen = [];
    const ids = Array.from({ length: 16 }, (_, index) => `m${index}`);
    await Promise.all(
      ids.map(async (id, index) => {
        const store = new Mailboxes(backend, Date.now);
        await insist(() =>
          index % 4
            ? deliverToInbox(store, 'jo', id, about(id), mail(id))
            : fileMessage(store, 'jo', { id: 'inbox' }, { ...about(id), copy: id }, mail(id)),
        );
        await reader.refresh();
        seen.push(reader.entries.map(({ uid }) => uid));
      }),
    );
    const uids = reader.entries.map(({ uid }) => uid);
    expect(uids).toEqual([...new Set(uids)].sort((a, b) => a - b));
    for (const earlier of seen) expect(uids.slice(0, earlier.length)).toEqual(earlier);
    const letters = await lettersOf(new Mailboxes(backend, Date.now), reader, reader.entries);
    expect(letters.map(({ subject }) => subject).sort()).toEqual(ids.sort());
  });

  test('a letter that version 0.1 stores late, beside this one, is found, measured and indexed', async () => {
    const { backend, runtime } = await rig(kind);
    const store = runtime.mailboxes;
    const uid = await backend.table.add({ partition: 'uid#jo', sort: 'last' }, 1, { expiresAt: Date.now() + 1e9 });
    expect(await deliverToInbox(store, 'jo', 'new', about('new'), mail('new'))).toBe(2);
    await backend.blobs.put('mailbox-kept/old', mail('old'));
    const data = {
      v: 1,
      uid,
      ...about('old'),
      author: '',
      subject: 'old',
      size: 1,
      read: true,
      blob: 'mailbox-kept/old',
    };
    await backend.table.put({ ...letterKey('jo', uid), data });
    const inbox = await store.openNamed('jo');
    expect(inbox.entries.filter(await searchFolder(store, inbox, 'of OLD', ['body']))).toMatchObject([
      { uid: 3, size: 29, flags: 1 },
    ]);
  });

  test('a copy outlives its original, and the content goes with the last', async () => {
    const { backend, runtime } = await rig(kind);
    const store = runtime.mailboxes;
    await store.accounts.ensureExists('jo');
    await deliverToInbox(store, 'jo', 'a', about('a'), mail('a'));
    const [inbox, archive] = [await store.openNamed('jo'), await store.openNamed('jo', 'Archive')];
    await copyEntries(store, inbox.entries, archive);
    await removeEntries(store, inbox, inbox.entries);
    expect(await backend.blobs.list('mailbox-kept')).toHaveLength(1);
    await removeEntries(store, archive, archive.entries);
    expect([await backend.blobs.list('mailbox-kept'), await backend.search.find('jo', 'text', ['body'])]).toEqual([
      [],
      new Set(),
    ]);
  });
});

test('a folder opens from its snapshot as it would from its log', async () => {
  const { backend, runtime } = await rig('embedded');
  await deliverToInbox(runtime.mailboxes, 'jo', 'a', about('a'), mail('a'));
  const inbox = await runtime.mailboxes.openNamed('jo');
  for (let turn = 0; turn < 520; turn++)
    await markEntries(inbox, inbox.entries, () => ({ flags: 0, labels: [`l${turn}`] }));
  const [snapshot] = await backend.blobs.list('mailbox-snapshot');
  const opened = await Folder.open(backend, 'jo', 'inbox');
  await backend.blobs.delete([snapshot]);
  expect(opened.entries).toEqual((await Folder.open(backend, 'jo', 'inbox')).entries);
  expect(opened.entries).toMatchObject([{ labels: ['l519'], modseq: 522 }]);
});
