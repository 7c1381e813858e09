// STORE, COPY, MOVE, EXPUNGE and CLOSE (RFC 9051 §6.4).

import { type Entry, has, type Marks } from '../../lib/mailbox/changes.js';
import { copyEntries, markEntries, removeEntries } from '../../lib/mailbox/editing.js';
import { NotFoundError } from '../../lib/util/errors.js';
import { checkWritable, enableCondstore, type Handler, nextFolderName, type SelectedContext } from './context.js';
import { checked, readMarks } from './flags.js';
import { targetFolder } from './folder-commands.js';
import { setOf } from './format.js';
import { NoError } from './scanner.js';

function combined(sign: string | undefined, old: Marks, given: Marks): Marks {
  if (sign === '+')
    return checked({ flags: old.flags | given.flags, labels: [...new Set([...old.labels, ...given.labels])] });
  if (sign === '-')
    return { flags: old.flags & ~given.flags, labels: old.labels.filter((label) => !given.labels.includes(label)) };
  return given;
}

export const store: Handler<SelectedContext> = async (context) => {
  const { args, view, byUid, state, say } = context;
  const set = args.space().set();
  const readLimit = (): number => {
    args.expect(/UNCHANGEDSINCE +/iy, 'UNCHANGEDSINCE');
    return args.modseq();
  };
  const [limit] = args.sees(/ +\(/y) ? args.space().list(readLimit) : [];
  const item = args.space().expect(/[+-]?FLAGS(\.SILENT)?/iy, 'FLAGS, +FLAGS or -FLAGS');
  const written = args.space().oneOrList(() => args.flag());
  while (args.more()) written.push(args.flag());
  args.end();
  checkWritable(view);
  if (limit !== undefined) enableCondstore(context);

  const [entries, given] = [view.resolve(set, byUid), readMarks(written, view.labels)];
  const before = new Map<Entry, number>();
  const isTooNew = (entry: Entry): boolean => (before.get(entry) ?? 0) > (limit ?? Number.POSITIVE_INFINITY);
  const changed = await markEntries(view.folder, entries, (entry) => {
    before.set(entry, entry.modseq);
    return isTooNew(entry) ? entry : combined(item[0], entry, given);
  });
  for (const entry of entries.filter((each) => !each.gone && !isTooNew(each))) {
    if (!/SILENT/i.test(item)) view.tellFlags(entry, byUid);
    else if (changed.has(entry.uid)) {
      // Another writer's change may have come in behind ours, and then the client must hear of it.
      if (entry.modseq === changed.get(entry.uid)) view.assumeTold(entry, before.get(entry) ?? 0);
      if (state.enabled.condstore) say(`${view.numberOf(entry)} FETCH (UID ${entry.uid} MODSEQ (${entry.modseq}))`);
    }
  }
  // RFC 7162 §3.1.3
  const modified = entries.filter(isTooNew).map((entry) => (byUid ? entry.uid : view.numberOf(entry)));
  return modified.length > 0 ? `[MODIFIED ${setOf(modified)}]` : undefined;
};

export const copy =
  (moves: boolean): Handler<SelectedContext> =>
  async (context) => {
    const { args, view, byUid, store: boxes, box, say } = context;
    const [set, name] = [args.space().set(), nextFolderName(context)];
    args.end();
    if (moves) checkWritable(view);
    const entries = view.resolve(set, byUid).filter(({ gone }) => !(gone && byUid));
    const info = await targetFolder(context, name);
    if (entries.length === 0) return undefined;
    const expunged = new NoError('[EXPUNGEISSUED] Some of the messages have been deleted');
    if (entries.some(({ gone }) => gone)) throw expunged;
    if (!moves)
      await boxes.checkQuota(
        await boxes.accounts.get(box),
        entries.reduce((sum, { size }) => sum + size, 0),
      );
    const uids = await copyEntries(boxes, entries, await boxes.open(box, info)).catch((error: unknown) => {
      throw error instanceof NotFoundError ? expunged : error;
    });
    const code = `[COPYUID ${info.validity} ${setOf(entries.map(({ uid }) => uid))} ${setOf(uids)}]`;
    if (!moves) return code;
    // §6.4.8: the code comes before the EXPUNGE responses.
    say(`OK ${code} Moved`);
    await removeEntries(boxes, view.folder, entries);
    return undefined;
  };

const isDeleted = (entry: Entry): boolean => has(entry, '\\Deleted');

export const expunge: Handler<SelectedContext> = async ({ args, view, byUid, store: boxes }) => {
  const entries = byUid ? view.resolve(args.space().set(), true) : view.entries;
  args.end();
  checkWritable(view);
  await removeEntries(boxes, view.folder, entries.filter(isDeleted), isDeleted);
};

export const unselect: Handler<SelectedContext> = async ({ args, state }) => {
  args.end();
  state.view = undefined;
};

export const close: Handler<SelectedContext> = async ({ args, view, state, store: boxes }) => {
  args.end();
  if (!view.readOnly) await removeEntries(boxes, view.folder, view.entries.filter(isDeleted), isDeleted);
  state.view = undefined;
};
