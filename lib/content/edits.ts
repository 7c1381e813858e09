// Applies a rewrite's changes to the header.

import type { Edits } from '../config/routes.js';
import { addressField, addressListOf, withQuotedNames } from '../mail/address-list.js';
import { decodedValue, type Field, field, signs, textField } from '../mail/fields.js';
import { fieldsNamed, readAuthors } from '../mail/originator.js';

export type Edit = Edits & { namesAuthor?: boolean };

/** Puts a field in the place of the first of its name, and removes the others. With none, removes them all. */
function replaced(fields: Field[], name: string, replacement?: Field): Field[] {
  const first = fields.findIndex((each) => each.name === name);
  const others = fields.filter((each) => each.name !== name);
  return replacement ? others.toSpliced(first < 0 ? others.length : first, 0, replacement) : others;
}

/** The From fields that a rewrite wrote. */
const ours = new WeakSet<Field>();

/** `namesAuthor` puts the author's address into the display name, where a reader sees it. */
function withSender(fields: Field[], address: string, namesAuthor = false): Field[] {
  const originals = fields.filter(({ name }) => name === 'from');
  const [[original], authors] = [originals, originals.flatMap(addressListOf)];
  const [author] = authors;
  // A From that a rewrite lets pass counts as ours, so the strict reading must agree.
  const strict = namesAuthor ? undefined : readAuthors(fields);
  const isOnly = (all: string[]): boolean => all.length === 1 && all[0]?.toLowerCase() === address.toLowerCase();
  if (strict && isOnly(strict.addresses) && isOnly(authors.map((each) => each.address)))
    return replaced(strict.fields, 'sender');
  const disguised = new Set(fieldsNamed(fields, 'from').filter(({ name }) => !name));
  const shown = author?.name ? `${author.name} (${author.address})` : author?.address;
  const from = addressField('From', [{ name: (namesAuthor ? shown : author?.name) ?? '', address }]);
  ours.add(from);
  const senders = /^(resent-)?sender$|^resent-from$/;
  const rewritten = replaced(
    fields.filter((each) => !disguised.has(each) && !(namesAuthor ? senders.test(each.name) : each.name === 'sender')),
    'from',
    from,
  );
  if (!original || !author) return rewritten;
  const hasReplyTo = fields.some((each) => each.name === 'reply-to' && addressListOf(each).length > 0);
  const label = hasReplyTo ? 'X-Original-From' : 'Reply-To';
  const name = label.toLowerCase();
  // After a route's rewrite and a destination's, the first author is the one to keep.
  if (hasReplyTo && ours.has(original)) return rewritten;
  return replaced(rewritten, name, { ...original, name, raw: withQuotedNames(original).raw.replace(/^[^:]*/, label) });
}

function withPrefix(fields: Field[], prefix: string): Field[] {
  const subject = fields.find(({ name }) => name === 'subject');
  const text = subject ? decodedValue(subject) : '';
  return text.startsWith(prefix.trim())
    ? fields
    : replaced(fields, 'subject', textField('Subject', `${prefix.trim()} ${text}`.trim()));
}

/** Applies a rewrite to the header. A DKIM signature over a changed field can only fail, so it goes. */
export function edited(original: Field[], { from, namesAuthor, headers = {}, subjectPrefix }: Edit): Field[] {
  let fields = from ? withSender(original, from, namesAuthor) : original;
  for (const [name, value] of Object.entries(headers)) {
    const isAddress = /^(from|sender|reply-to|to|cc)$/i.test(name) && value?.includes('@');
    const replacement =
      value === null
        ? undefined
        : isAddress
          ? addressField(name, addressListOf(field(name, value)))
          : textField(name, value);
    fields = replaced(fields, name.toLowerCase(), replacement);
  }
  if (subjectPrefix) fields = withPrefix(fields, subjectPrefix);
  const [before, after] = [new Set(original), new Set(fields)];
  const changed = [
    ...new Set([...original, ...fields].filter((each) => before.has(each) !== after.has(each)).map(({ name }) => name)),
  ];
  return fields.filter(
    (each) => each.name !== 'dkim-signature' || !changed.some((name) => name === 'from' || signs(each, name)),
  );
}
