import type { Steps } from '../config/content.js';
import { attachmentLike } from '../config/patterns.js';
import type { Attachment } from '../mail/message.js';
import { type Stretch, UuencodeFinder } from '../mail/mime/uuencoded.js';
import { bytesOf } from '../util/bytes.js';
import { memoize } from '../util/memoize.js';
import { parsedInTurns, takingTurns } from '../util/turns.js';
import type { Visit } from './mime-parts.js';
import { Stop } from './stop.js';

type Rules = NonNullable<Steps['attachments']>;

const matchersOf = memoize((rules: Rules) =>
  rules.map((rule) => ({ action: rule.action, fits: attachmentLike(rule) })),
);

export const actionFor = (rules: Rules, attachment: Attachment): Rules[number]['action'] | undefined =>
  matchersOf(rules).find(({ fits }) => fits(attachment))?.action;

export const nameOf = ({ name, type }: Attachment): string =>
  JSON.stringify((name || type).replace(/[\p{Cc}\p{Cf}]/gu, '_').slice(0, 200));

const noticeFor = (attachment: Attachment): string =>
  `The attachment ${nameOf(attachment)} (${attachment.size} bytes) was removed by the mail gateway.\r\n`;

/** `released` mail is not held again; the other rules still apply to it. */
export function attachmentVisitor(rules: Rules, released: boolean): Visit {
  const isStripped = (attachment: Attachment): boolean => {
    const action = actionFor(rules, attachment);
    if (!action || (action === 'hold' && released)) return false;
    if (action === 'strip') return true;
    throw new Stop(action, `The attachment ${nameOf(attachment)} is not allowed`, 'attachments');
  };
  return async ({ part, content, isAttachment, isText }) => {
    const attachment = { name: part.name, type: part.type, size: content.length };
    if (isAttachment && isStripped(attachment))
      return { type: 'text/plain; charset=utf-8', content: Buffer.from(noticeFor(attachment)) };
    if (!isText || part.type === 'text/html' || !content.includes('begin')) return undefined;
    const kept = await withoutUuencoded(content, isStripped);
    return kept && { content: kept };
  };
}

/** Puts a notice in the place of each uuencoded file that is stripped. Gives nothing if none is. */
async function withoutUuencoded(text: Buffer, isStripped: (file: Attachment) => boolean): Promise<Buffer | undefined> {
  const finder = new UuencodeFinder();
  const slices: Stretch[][] = [];
  for await (const _ of parsedInTurns(bytesOf(text), (slice) => slices.push(finder.add(slice))));
  slices.push(finder.add());
  // A rule may ask for a file's size, which is known only now.
  const verdictOn = memoize(isStripped);
  const noticed = new Set<Attachment>();
  const keptOf = ({ written, file }: Stretch): string => {
    if (!file || !verdictOn(file)) return written;
    if (noticed.has(file)) return '';
    noticed.add(file);
    return noticeFor(file).replace(/[^\0-~]/gu, '?');
  };
  const giveWay = takingTurns();
  const kept: Buffer[] = [];
  for (const stretches of slices) {
    kept.push(Buffer.from(stretches.map(keptOf).join(''), 'latin1'));
    await giveWay();
  }
  return noticed.size > 0 ? Buffer.concat(kept) : undefined;
}
