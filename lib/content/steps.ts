// The content steps of a route and a destination. Each library is loaded when a message first needs it.

import type { Steps } from '../config/content.js';
import type { Delivery } from '../ledger/delivery.js';
import { canonicalDomain } from '../mail/address.js';
import { resultsField, speaksFor } from '../mail/auth-results.js';
import type { Content } from '../mail/content.js';
import { contentOf, wholeOf } from '../mail/content.js';
import { field, wellFormed } from '../mail/fields.js';
import { HeadTooLargeError } from '../mail/head.js';
import { isSpam } from '../mail/message.js';
import { MimeLimitError } from '../mail/mime/splitter.js';
import type { PartContext } from '../runtime/hooks.js';
import type { Runtime } from '../runtime/runtime.js';
import { attachmentVisitor } from './attachments.js';
import { findVirus } from './clamd.js';
import { rewriteParts } from './mime-parts.js';
import { hookVisitor, shieldBinary } from './part-hook.js';
import { fitted, tidied } from './render.js';
import { typeOf } from './smime/entity.js';
import { Stop } from './stop.js';

export interface Passage {
  runtime: Runtime;
  delivery: Delivery;
  /** The route's, and then the destination's. */
  all: Steps[];
  context: PartContext;
  signal: AbortSignal;
}

const isWaived = ({ delivery }: Passage, step: string): boolean => delivery.waived?.includes(step) ?? false;

/** Where a route and its destination differ, the sterner one applies. */
const sternest = (actions: (string | undefined)[]): Stop['action'] | undefined =>
  (['drop', 'refuse', 'hold'] as const).find((action) => actions.includes(action));

async function decrypt({ runtime, all }: Passage, content: Content): Promise<Content> {
  if (!all.some((steps) => steps.decrypt)) return content;
  const opened = await (await import('./smime/decrypt.js')).decrypted(runtime, content);
  if (!opened) throw new Stop('hold', 'No S/MIME identity can decrypt it');
  return opened;
}

async function verify(passage: Passage, content: Content): Promise<Content> {
  const { runtime, all } = passage;
  if (!all.some((steps) => steps.verify)) return content;
  const result = await (await import('./smime/verify.js')).verifySmime(runtime, content);
  const action = sternest(all.map((steps) => steps.verify));
  if (result !== 'pass' && action && !isWaived(passage, 'verify'))
    throw new Stop(action, `It has no good S/MIME signature (${result})`, 'verify');
  const hostname = canonicalDomain(runtime.config.hostname);
  const own =
    passage.delivery.message.authentication && resultsField(passage.delivery.message.authentication.header).raw;
  // RFC 7281 §3
  const mark = resultsField(`${hostname}; smime=${result === 'untrusted' ? 'policy' : result}`);
  const fields = result === 'pass' ? wellFormed(content.fields) : content.fields;
  return {
    ...content,
    fields: [mark, ...fields.filter((each) => each.raw === own || !speaksFor(hostname, each))],
  };
}

async function asShown(passage: Passage, content: Content): Promise<Content> {
  if (!/pkcs7-mime$/.test(typeOf(content).value)) return content;
  const shown = await (await import('./smime/verify.js')).withoutOpaqueSignature(content);
  if (shown || isWaived(passage, 'smime')) return shown ?? content;
  throw new Stop('hold', 'Its S/MIME structure cannot be read, so what is inside cannot be checked', 'smime');
}

async function scan(passage: Passage, content: Content): Promise<Content> {
  const { runtime, delivery, all, signal } = passage;
  const action = sternest(all.map((steps) => steps.scan));
  if (!action || isWaived(passage, 'scan')) return content;
  const shown = await asShown(passage, content);
  if (delivery.message.scanned && shown === content && !all.some((steps) => steps.decrypt)) return content;
  const virus = await findVirus(runtime, wholeOf(shown), signal);
  if (virus) throw new Stop(action, `It has a virus: ${virus}`, 'scan');
  return content;
}

async function markSpam(passage: Passage, content: Content): Promise<Content> {
  const {
    runtime,
    delivery: { message },
    all,
  } = passage;
  if (!all.some((steps) => steps.spam) || message.kind) return content;
  const spam = message.spam ?? (await (await import('./rspamd.js')).checkSpam(runtime, message, wholeOf(content)));
  const [action, isReleased] = [sternest(all.map((steps) => steps.spam)), isWaived(passage, 'spam')];
  if (spam.verdict === 'reject' && action && !isReleased)
    throw new Stop(action, `It is spam, with a score of ${spam.score}`, 'spam');
  const marks = [
    field('X-Spam', isSpam(spam) && !isReleased ? 'Yes' : 'No'),
    field('X-Spam-Score', String(spam.score)),
  ];
  return { ...content, fields: [...marks, ...content.fields.filter(({ name }) => !/^x-spam(-score)?$/.test(name))] };
}

async function changeParts(passage: Passage, content: Content): Promise<Content> {
  const { runtime, all, context } = passage;
  const visitors = all.flatMap(({ attachments }) =>
    attachments ? attachmentVisitor(attachments, isWaived(passage, 'attachments')) : [],
  );
  if (all.some((steps) => steps.partHook)) visitors.push(hookVisitor(runtime, context));
  const shown = visitors.length > 0 ? await asShown(passage, content) : content;
  let changed = shown;
  for (const visit of visitors) changed = await rewriteParts(changed, runtime.config.limits, visit);
  // A change would void an opaque signature, so the message then goes without it.
  return changed === shown ? content : changed;
}

/** Everything before the rewrites. Throws a Stop, or any other error to defer. */
export async function inspect(passage: Passage, stored: Content): Promise<Content> {
  const { runtime, delivery, all } = passage;
  try {
    const shields = stored.flaws.includes('bareNewline') && all.some((steps) => steps.partHook);
    let content = tidied(
      shields ? await rewriteParts(stored, runtime.config.limits, shieldBinary) : stored,
      delivery.message,
    );
    for (const step of [decrypt, verify, scan, markSpam, changeParts]) content = await step(passage, content);
    return content;
  } catch (error) {
    throw error instanceof MimeLimitError || error instanceof HeadTooLargeError
      ? new Stop('refuse', error.message)
      : error;
  }
}

/** `isOurs` says that the From address is one that we may vouch for. */
export async function sign({ runtime, delivery, all }: Passage, content: Content, isOurs: boolean): Promise<Content> {
  // Our own reports come from an address that seldom has a certificate.
  if (!all.some((steps) => steps.sign) || delivery.message.kind) return content;
  if (!isOurs)
    throw new Stop('hold', 'Mail from an unauthenticated client is not signed, unless a rewrite gives it our From');
  const open = fitted(content, { shortLines: true, sevenBit: true });
  return (await import('./smime/sign.js')).signed(runtime, await contentOf(open, { size: content.size, flaws: [] }));
}

export async function encrypt({ runtime, all }: Passage, content: Content, recipient: string): Promise<Content> {
  const { certificateFor, encrypted } = await import('./smime/encrypt.js');
  const certificate = await certificateFor(runtime, recipient);
  if (certificate) return encrypted(content, certificate);
  throw new Stop(
    all.some((steps) => steps.encrypt === 'bounce') ? 'refuse' : 'hold',
    `There is no current RSA certificate to encrypt to <${recipient}>`,
  );
}
