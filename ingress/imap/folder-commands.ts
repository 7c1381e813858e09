// CREATE, DELETE, RENAME, SUBSCRIBE and STATUS (RFC 9051 §6.3).

import { has } from '../../lib/mailbox/changes.js';
import { moveEntries } from '../../lib/mailbox/editing.js';
import { canonicalFolder, type FolderInfo, findFolder, INBOX } from '../../lib/mailbox/folder-list.js';
import { completeEntries } from '../../lib/mailbox/lookup.js';
import { ConflictError } from '../../lib/util/errors.js';
import { type Context, enableCondstore, type Handler, nextFolderName } from './context.js';
import { folderName } from './format.js';
import { BadError, NoError } from './scanner.js';

const STATUS_ITEMS = [
  'MESSAGES',
  'RECENT',
  'UIDNEXT',
  'UIDVALIDITY',
  'UNSEEN',
  'DELETED',
  'SIZE',
  'HIGHESTMODSEQ',
] as const;
export type StatusItem = (typeof STATUS_ITEMS)[number];

function onlyName(context: Context): string {
  const name = nextFolderName(context);
  context.args.end();
  return name;
}

export const create: Handler = async (context) => {
  const name = onlyName(context);
  await context.store.accounts.get(context.box);
  await context.store.folders.create(context.box, name);
};

export const remove: Handler = async (context) => {
  await context.store.deleteFolder(context.box, onlyName(context)).catch((error: unknown) => {
    throw error instanceof ConflictError ? new NoError(`[HASCHILDREN] ${error.message}`) : error;
  });
};

export const rename: Handler = async (context) => {
  const { store, box } = context;
  const [from, to] = [nextFolderName(context), onlyName(context)];
  await store.accounts.get(box);
  if (canonicalFolder(from) !== INBOX) return store.folders.rename(box, from, to);
  // §6.3.6: INBOX stays, and its mail moves.
  const [inbox, target] = [await store.openNamed(box), await store.open(box, await store.folders.create(box, to))];
  await moveEntries(store, inbox, [...inbox.entries], target);
};

export const subscription =
  (on: boolean): Handler =>
  async (context) => {
    const name = onlyName(context);
    await context.store.accounts.get(context.box);
    await context.store.folders.subscribe(context.box, name, on);
  };

export function readStatusItems(context: Context): StatusItem[] {
  const items = context.args.space().list(() => {
    const word = context.args.word();
    const item = STATUS_ITEMS.find((each) => each === word);
    if (!item) throw new BadError('That is no item of STATUS');
    return item;
  });
  if (items.length === 0) throw new BadError('Expected an item of STATUS');
  if (items.includes('HIGHESTMODSEQ')) enableCondstore(context);
  return [...new Set(items)];
}

export async function tellStatus(
  { store, box, state, say }: Context,
  info: FolderInfo,
  items: StatusItem[],
): Promise<void> {
  const folder = await store.open(box, info);
  if (items.includes('SIZE')) await completeEntries(store, folder, folder.entries);
  const { entries, head, modseq } = folder;
  const values: Record<StatusItem, () => number> = {
    MESSAGES: () => entries.length,
    RECENT: () => entries.filter(({ uid }) => uid >= head.recentUid).length,
    UIDNEXT: () => head.nextUid,
    UIDVALIDITY: () => info.validity,
    UNSEEN: () => entries.filter((entry) => !has(entry, '\\Seen')).length,
    DELETED: () => entries.filter((entry) => has(entry, '\\Deleted')).length,
    SIZE: () => entries.reduce((sum, { size }) => sum + size, 0),
    HIGHESTMODSEQ: () => modseq,
  };
  say(
    `STATUS ${folderName(info.name, state.enabled.rev2)} (${items.map((item) => `${item} ${values[item]()}`).join(' ')})`,
  );
}

export const status: Handler = async (context) => {
  const [name, items] = [nextFolderName(context), readStatusItems(context)];
  context.args.end();
  await tellStatus(context, findFolder(await context.store.folders.read(context.box), name), items);
};

/** For APPEND, COPY and MOVE, whose client may create the folder and try again (§6.3.12). */
export async function targetFolder({ store, box }: Context, name: string): Promise<FolderInfo> {
  const found = (await store.folders.read(box)).folders.find((each) => each.name === canonicalFolder(name));
  if (!found) throw new NoError('[TRYCREATE] There is no such folder');
  return found;
}
