// LIST (RFC 9051 §6.3.9, RFC 5258, RFC 5819 and RFC 6154) and LSUB (RFC 3501 §6.3.9).

import { normalize } from '../../lib/mail/unicode.js';
import { type FolderList, isInside } from '../../lib/mailbox/folder-list.js';
import type { Context, Handler } from './context.js';
import { readStatusItems, type StatusItem, tellStatus } from './folder-commands.js';
import { folderName, readFolderName } from './format.js';
import { BadError } from './scanner.js';

const MAX_PATTERN_LENGTH = 1000;

/** `*` is anything, and `%` anything but the delimiter. It follows every way at once, so no pattern makes it slow. */
function matches(pattern: string, name: string): boolean {
  let reached = Array.from({ length: name.length + 1 }, (_, at) => at === 0);
  for (const char of pattern.split('')) {
    const before = reached;
    reached = [];
    for (let at = 0; at <= name.length; at++) {
      const last = name[at - 1];
      if (char !== '*' && char !== '%') reached.push(Boolean(before[at - 1]) && last === char);
      else reached.push(Boolean(before[at] || (reached[at - 1] && (char === '*' || last !== '/'))));
    }
    if (!reached.includes(true)) return false;
  }
  return reached.at(-1) ?? false;
}

/** Gives those of some names that a pattern matches. */
type Select = (names: string[]) => Promise<Set<string>>;

function readPatterns({ args, state, inTurn }: Context): { select: Select; isEmpty: boolean } {
  // A pattern may end in the middle of an encoded run, so it is not held to the rules for a name.
  const read = (): string => readFolderName(args.string(), state.enabled.rev2, false);
  const [reference, written] = [read(), args.space().oneOrList(read)];
  if (reference.length * written.length + written.join('').length > MAX_PATTERN_LENGTH)
    throw new BadError(`Patterns have up to ${MAX_PATTERN_LENGTH} characters`);
  const patterns = written.map((pattern) => normalize(reference + pattern, 'NFC'));
  const fits = (name: string): boolean =>
    patterns.some(
      (pattern) =>
        matches(
          pattern.replace(/^inbox/i, (inbox) => (/^INBOX(\/|$)/.test(name) ? 'INBOX' : inbox)),
          name,
        ) ||
        (name === 'INBOX' && matches(pattern.toUpperCase(), name)),
    );
  const select: Select = async (names) => {
    const selected = new Set<string>();
    for (const name of names) if (await inTurn(() => fits(name))) selected.add(name);
    return selected;
  };
  return { select, isEmpty: written.every((pattern) => pattern === '') };
}

function withParents(names: string[]): string[] {
  const levels = (name: string): string[] => [...name.matchAll(/\/|$/g)].map(({ index }) => name.slice(0, index));
  return [...new Set(names.flatMap(levels))];
}

function attributesOf({ folders }: FolderList, name: string): string[] {
  const info = folders.find((each) => each.name === name);
  const children = folders.some((each) => isInside(each.name, name)) ? '\\HasChildren' : '\\HasNoChildren';
  return info ? [children, ...(info.use ? [`\\${info.use}`] : [])] : ['\\NonExistent'];
}

export function tellFolder(
  { say, state }: Context,
  all: FolderList,
  name: string,
  more: string[] = [],
  extra = '',
): void {
  say(`LIST (${[...more, ...attributesOf(all, name)].join(' ')}) "/" ${folderName(name, state.enabled.rev2)}${extra}`);
}

function readOptions(context: Context, known: string[]): { words: string[]; status: StatusItem[] | undefined } {
  let status: StatusItem[] | undefined;
  const words = context.args.list(() => {
    const word = context.args.word();
    if (!known.includes(word)) throw new BadError('That is no option of LIST');
    if (word === 'STATUS') status = readStatusItems(context);
    return word;
  });
  return { words, status };
}

export const list: Handler = async (context) => {
  const { args, store, box, say, inTurn } = context;
  const selection = args.space().sees(/\(/y)
    ? readOptions(context, ['SUBSCRIBED', 'REMOTE', 'RECURSIVEMATCH', 'SPECIAL-USE']).words
    : undefined;
  if (selection) args.space();
  const { select, isEmpty } = readPatterns(context);
  const returned = args.take(/ +RETURN +/iy)
    ? readOptions(context, ['SUBSCRIBED', 'CHILDREN', 'SPECIAL-USE', 'STATUS'])
    : undefined;
  args.end();
  const [bySubscription, byUse, isRecursive] = ['SUBSCRIBED', 'SPECIAL-USE', 'RECURSIVEMATCH'].map((word) =>
    selection?.includes(word),
  );
  if (isRecursive && !bySubscription && !byUse) throw new BadError('RECURSIVEMATCH needs another option');
  if (isEmpty && !selection?.length) return say('LIST (\\Noselect) "/" ""');

  const all = await store.folders.read(box);
  const named = new Map(all.folders.map((info) => [info.name, info]));
  const chosen = (bySubscription ? all.subscribed : [...named.keys()]).filter((name) => !byUse || named.get(name)?.use);
  const listed = await select(isRecursive ? withParents(chosen) : chosen);
  const unlisted = chosen.filter((name) => !listed.has(name));
  for (const name of listed) {
    const isChosen = await inTurn(() => chosen.includes(name));
    const leadsOn = isRecursive && (isChosen ? chosen : unlisted).some((other) => isInside(other, name));
    if (!isChosen && !leadsOn) continue;
    const isSubscribed = (bySubscription || returned?.words.includes('SUBSCRIBED')) && all.subscribed.includes(name);
    const childInfo = leadsOn ? ` ("CHILDINFO" ("${bySubscription ? 'SUBSCRIBED' : 'SPECIAL-USE'}"))` : '';
    tellFolder(context, all, name, isSubscribed ? ['\\Subscribed'] : [], childInfo);
    const info = named.get(name);
    if (info && isChosen && returned?.status) await tellStatus(context, info, returned.status);
  }
};

export const lsub: Handler = async (context) => {
  const { args, store, box, state, say, inTurn } = context;
  args.space();
  const { select } = readPatterns(context);
  args.end();
  const { subscribed, folders } = await store.folders.read(box);
  const listed = await select(withParents(subscribed));
  const unlisted = subscribed.filter((name) => !listed.has(name));
  for (const name of listed) {
    const info = await inTurn(() => folders.find((each) => each.name === name));
    const isSubscribed = subscribed.includes(name);
    const attributes = !isSubscribed || !info ? '\\Noselect' : info.use ? `\\${info.use}` : '';
    if (isSubscribed || unlisted.some((other) => isInside(other, name)))
      say(`LSUB (${attributes}) "/" ${folderName(name, state.enabled.rev2)}`);
  }
};
