// Changes to the mail in a folder: marking, removing, copying and moving.

import { inGroups, mapLimited } from '../util/async.js';
import { NotFoundError } from '../util/errors.js';
import { randomToken } from '../util/id.js';
import { type Account, type Accounts, noSuchMailbox } from './accounts.js';
import type { Entry, Marks, Place } from './changes.js';
import { type Folder, MAX_PER_CHANGE } from './folder.js';
import type { Letters } from './letters.js';

type Store = { letters: Letters; accounts: Accounts };

const isSame = (a: Marks, b: Marks): boolean =>
  a.flags === b.flags && a.labels.length === b.labels.length && a.labels.every((label) => b.labels.includes(label));

/** `marksFor` sees each entry as it stands at the moment of writing. Gives the new modseq of each UID that changed. */
export async function markEntries(
  folder: Folder,
  entries: readonly Entry[],
  marksFor: (entry: Entry) => Marks,
): Promise<Map<number, number>> {
  const changed = new Map<number, number>();
  for (const group of inGroups(entries, MAX_PER_CHANGE)) {
    let modseq = 0;
    const change = await folder.change(() => {
      modseq = folder.modseq + 1;
      const mark = group.flatMap((entry) => {
        const { flags, labels } = entry.gone ? entry : marksFor(entry);
        return isSame({ flags, labels }, entry) ? [] : { uid: entry.uid, flags, labels };
      });
      return mark.length > 0 ? { mark } : undefined;
    });
    for (const { uid } of change?.mark ?? []) changed.set(uid, modseq);
  }
  return changed;
}

/** `stillWanted` sees each entry as it stands at the moment of writing. */
export async function removeEntries(
  { letters }: Store,
  folder: Folder,
  entries: readonly Entry[],
  stillWanted: (entry: Entry) => boolean = () => true,
): Promise<void> {
  for (const group of inGroups(entries, MAX_PER_CHANGE)) {
    const change = await folder.change(() => {
      const remove = group.filter((entry) => !entry.gone && stillWanted(entry)).map(({ uid }) => uid);
      return remove.length > 0 ? { remove } : undefined;
    });
    const removed = group.filter(({ uid }) => change?.remove?.includes(uid));
    await mapLimited(removed, 25, ({ ref, hold }) => letters.release(folder.box, ref, hold));
  }
}

/** Gives the new UIDs. */
export async function addPlaces(folder: Folder, places: Omit<Place, 'uid'>[]): Promise<number[]> {
  const uids: number[] = [];
  for (const group of inGroups(places, MAX_PER_CHANGE)) {
    const change = await folder.change(() => ({
      add: group.map((place, index) => ({ ...place, uid: folder.head.nextUid + index })),
    }));
    uids.push(...(change?.add ?? []).map(({ uid }) => uid));
  }
  return uids;
}

/** A deletion of the mailbox may already have emptied the folder, so this looks after each write, and takes it back. */
async function addCopies(
  store: Store,
  to: Folder,
  places: Omit<Place, 'uid'>[],
  account: Account | undefined,
): Promise<number[]> {
  const uids: number[] = [];
  for (const group of inGroups(places, MAX_PER_CHANGE)) {
    uids.push(...(await addPlaces(to, group)));
    if (account && (await store.accounts.stillExists(account))) continue;
    await removeEntries(
      store,
      to,
      uids.flatMap((uid) => to.get(uid) ?? []),
    );
    await mapLimited(places.slice(uids.length), 25, ({ ref, hold }) => store.letters.release(to.box, ref, hold));
    throw noSuchMailbox(to.box);
  }
  return uids;
}

/** A copy shares its letter. If any has been deleted meanwhile, none is copied (RFC 9051 §6.4.7). */
export async function copyEntries(store: Store, entries: readonly Entry[], to: Folder): Promise<number[]> {
  const { letters, accounts } = store;
  const account = await accounts.find(to.box);
  const hold = randomToken();
  const places = entries.map(({ uid, modseq, gone, ...place }) => ({ ...place, hold: `${hold}${uid.toString(32)}` }));
  const held = await mapLimited(places, 25, (place) =>
    letters.update(to.box, place.ref, ({ holds }) => ({ holds: [...holds, place.hold] })),
  );
  if (held.every(Boolean)) return addCopies(store, to, places, account);
  await mapLimited(places, 25, (place) => letters.release(to.box, place.ref, place.hold));
  throw new NotFoundError('Some of the messages have been deleted');
}

/** A crash in between leaves the mail in both folders. */
export async function moveEntries(
  store: Store,
  from: Folder,
  entries: readonly Entry[],
  to: Folder,
): Promise<number[]> {
  const uids = await copyEntries(store, entries, to);
  await removeEntries(store, from, entries);
  return uids;
}
