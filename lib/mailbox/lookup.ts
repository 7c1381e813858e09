// Reads the letters that a folder's entries point at, and finds those with certain words.

import { MissingBlobError, type Words } from '../backend/backend.js';
import { inGroups, mapLimited } from '../util/async.js';
import { findInTurns } from '../util/find-text.js';
import type { Entry } from './changes.js';
import { removeEntries } from './editing.js';
import { Examination } from './examination.js';
import { type Folder, MAX_PER_CHANGE } from './folder.js';
import type { Details, Letter } from './letters.js';
import type { Outline } from './outline.js';
import { searchable } from './searchable.js';
import type { Mailboxes } from './store.js';

export type KnownLetter = Letter & { details: Details };

export function unlessMissing(error: unknown): undefined {
  if (error instanceof MissingBlobError) return undefined;
  throw error;
}

/** A letter that version 0.1 stored is measured and indexed when it is first needed. */
async function examined(store: Mailboxes, box: string, { ref }: Entry): Promise<KnownLetter | undefined> {
  const letter = await store.letters.get(box, ref);
  if (!letter || letter.details) return letter?.details && { ...letter, details: letter.details };
  const found = await new Examination(letter.charsets).read(store.letters.open(letter)).catch(unlessMissing);
  if (!found) return undefined;
  const { size, details, words } = found;
  await store.backend.search.put(box, String(ref), words, letter.expiresAt);
  await store.letters.update(box, ref, () => ({ size, details }));
  return { ...letter, size, details };
}

/** The letter of each entry; or nothing for one that has been deleted, which then leaves the folder too. */
export async function lettersOf(
  store: Mailboxes,
  folder: Folder,
  entries: readonly Entry[],
): Promise<(KnownLetter | undefined)[]> {
  const all: (KnownLetter | undefined)[] = [];
  for (const group of inGroups(entries, MAX_PER_CHANGE)) {
    const letters = await mapLimited(group, 25, (entry) => examined(store, folder.box, entry));
    const measure = group.flatMap(({ uid, indexed }, index) => {
      const letter = letters[index];
      return letter && !indexed ? { uid, size: letter.size, indexed: letter.details.indexed } : [];
    });
    if (measure.length > 0) await folder.change(() => ({ measure }));
    await removeEntries(
      store,
      folder,
      group.filter((entry, index) => !letters[index] && !entry.gone),
    );
    all.push(...letters);
  }
  return all;
}

/** Makes the entries' sizes exact, and puts their words into the index. */
export async function completeEntries(store: Mailboxes, folder: Folder, entries: readonly Entry[]): Promise<void> {
  const lacking = entries.filter(({ indexed, gone }) => !indexed && !gone);
  for (const group of inGroups(lacking, MAX_PER_CHANGE)) await lettersOf(store, folder, group);
}

export async function outlineOf(store: Mailboxes, letter: KnownLetter): Promise<Outline> {
  if (letter.details.outline) return letter.details.outline;
  const examination = new Examination(letter.charsets);
  await examination.read(store.letters.open(letter));
  return examination.outliner.root;
}

/** A search holds all the text of a message that it reads through, so it reads the larger ones of a folder one by one. */
const MAX_READ_TOGETHER_BYTES = 100_000;
const lastLargeRead = new WeakMap<Folder, Promise<unknown>>();

/** Gives a test of whether an entry of the folder has the text in one of these kinds of words. */
export async function searchFolder(
  store: Mailboxes,
  folder: Folder,
  text: string,
  kinds: (keyof Words)[],
): Promise<(entry: Entry) => boolean | Promise<boolean>> {
  const needle = searchable(text);
  if (needle === '') return () => true;
  await completeEntries(store, folder, folder.entries);
  const found = await store.backend.search.find(folder.box, needle, kinds);
  const readThrough = async ({ ref }: Entry): Promise<boolean> => {
    const letter = await store.letters.get(folder.box, ref);
    const whole =
      letter && (await new Examination(letter.charsets, true).read(store.letters.open(letter)).catch(unlessMissing));
    for (const kind of kinds) if (whole && (await findInTurns(needle, whole.words[kind]))) return true;
    return false;
  };
  const inOrder = (entry: Entry): Promise<boolean> => {
    if (entry.size <= MAX_READ_TOGETHER_BYTES) return readThrough(entry);
    const answer = Promise.resolve(lastLargeRead.get(folder)).then(() => readThrough(entry));
    lastLargeRead.set(
      folder,
      answer.catch(() => undefined),
    );
    return answer;
  };
  return (entry) => found.has(String(entry.ref)) || (entry.indexed === 'start' && inOrder(entry));
}
