import { MimeNode } from '@zone-eu/mailsplit';
import type { Guesses } from '../charset.js';
import { type Field, parseFields, serializeFields, valueIn } from '../fields.js';
import { isIdentity } from '../transfer-encoding.js';
import { describingFields, withinBound } from './mend.js';

function nodeOf(head: Buffer): MimeNode {
  const node = new MimeNode(false, {});
  node.addHeaderChunk(head);
  node.parseHeaders();
  return node;
}

/** A message, or one of its MIME parts, as its mended header describes it. */
export class Part {
  readonly head: Buffer;
  readonly fields: Field[];
  readonly parent: Part | undefined;
  readonly depth: number;
  name: string;
  readonly charset: string | undefined;
  readonly encoding: string;
  readonly disposition: string;
  readonly flowed: { delSp: boolean } | undefined;
  readonly boundary: string | undefined;
  /** A multipart that ends without any part turns into text/plain. */
  type: string;
  children = 0;

  constructor(head: Buffer, parent: Part | undefined, charsets?: readonly string[], guesses?: Guesses) {
    this.head = head;
    this.fields = parseFields(head, charsets, guesses);
    this.parent = parent;
    this.depth = parent ? parent.depth + 1 : 0;
    const described = describingFields(this.fields);
    const node = nodeOf(serializeFields(described));
    // RFC 2046 §5.1.5
    const isDigested = parent?.type === 'multipart/digest' && !described.some(({ name }) => name === 'content-type');
    this.type = isDigested ? 'message/rfc822' : node.contentType || 'text/plain';
    this.name = node.filename || '';
    this.charset = node.charset || undefined;
    this.encoding = node.encoding || '7bit';
    this.disposition = node.disposition || '';
    this.flowed = node.flowed ? { delSp: node.delSp } : undefined;
    this.boundary = this.isMultipart && node._boundary ? String(node._boundary) : undefined;
  }

  get isMultipart(): boolean {
    return this.type.startsWith('multipart/');
  }

  /** It holds a message whose own parts can be found without decoding it. */
  get enclosesMessage(): boolean {
    return /^message\/(rfc822|global)$/.test(this.type) && isIdentity(this.encoding);
  }

  /** It is a message's own header, and not that of a part within a multipart. */
  get isMessage(): boolean {
    return !this.parent?.isMultipart;
  }

  /** Its ancestors, nearest first. */
  get lineage(): Part[] {
    const all: Part[] = [];
    for (let part = this.parent; part; part = part.parent) all.push(part);
    return all;
  }

  value(name: string): string | undefined {
    return valueIn(this.fields, name);
  }

  /** The header as it was written, for changing it and for encoding a new body. `bare` leaves out all that describes the body. */
  editable(bare = false): MimeNode {
    if (bare) return nodeOf(serializeFields(this.fields.filter(({ name }) => name && !name.startsWith('content-'))));
    const isTooLong = this.fields.some((each) => withinBound(each) !== each);
    return nodeOf(isTooLong ? serializeFields(this.fields.map(withinBound)) : this.head);
  }
}
