import { createHmac } from 'node:crypto';
import type { DestinationOf } from '../../config/destinations.js';
import { bodyKeysOf, type RequestSettings } from '../../config/request.js';
import { named } from '../../config/schema.js';
import type { SecretRef } from '../../config/values.js';
import { addressListOf } from '../../mail/address-list.js';
import { headersOf } from '../../mail/fields.js';
import type { Reading } from '../../mail/mime/reader.js';
import type { Runtime } from '../../runtime/runtime.js';
import { type Bytes, bytesOf } from '../../util/bytes.js';
import { encodedInTurns, jsonOf, type Slices } from '../../util/text-slices.js';
import { collectInTurns, inTurns } from '../../util/turns.js';
import type { Outgoing } from '../transport.js';
import type { Request } from './exchange.js';
import { fileNameOf, mediaTypeOf, multipartBody } from './multipart.js';
import { fillBody, fillHeader, fillUrl, type Values } from './templates.js';

type Settings = DestinationOf<'http'>;

function withOverrides(settings: Settings, route: RequestSettings = {}): RequestSettings {
  const { body, json, form, multipart, text } = bodyKeysOf(route).length > 0 ? route : settings;
  const method = route.method ?? settings.method ?? 'post';
  return {
    method,
    path: route.path ?? settings.path,
    query: { ...settings.query, ...route.query },
    ...(method === 'get' ? { body: 'none' } : { body, json, form, multipart, text }),
  };
}

function valuesOf(
  { message, from, recipients, content }: Outgoing,
  headers: Record<string, string[]>,
  parsed: Reading | undefined,
): Values {
  const [first] = parsed?.attachments ?? [];
  const text = parsed?.text ?? '';
  const firstIn = (wanted: string): string | undefined =>
    content.fields.filter(({ name }) => name === wanted).flatMap(addressListOf)[0]?.address;
  const own = {
    from,
    to: recipients.join(', '),
    'to.first': recipients[0] ?? '',
    'from.header': firstIn('from') ?? from,
    'to.header': firstIn('to') ?? recipients[0] ?? '',
    id: message.id,
    body: text.endsWith('\n') ? text.slice(0, -1) : text,
    'attachment.name': first ? fileNameOf(first, 0) : '',
  };
  return (name) => named(own, name) ?? headers[name.replace(/^headers?[.:]/, '')]?.[0] ?? '';
}

function asJson(
  { message, from, recipients }: Outgoing,
  headers: Record<string, string[]>,
  { text, html, attachments }: Reading,
): Slices {
  return jsonOf({
    id: message.id,
    from,
    to: recipients,
    subject: headers.subject?.[0] ?? '',
    receivedAt: new Date(message.queuedAt).toISOString(),
    headers,
    text,
    html: html ?? null,
    attachments: attachments.map(({ name, likelyType, size, contentId, content }) => ({
      filename: name,
      contentType: likelyType,
      size,
      contentId,
      content,
    })),
  });
}

async function ownHeaders(
  { headers = {}, headerEncoding, bearer, basic }: Settings,
  { secrets }: Runtime,
  values: Values,
): Promise<Record<string, string>> {
  const all: Record<string, string> = {};
  for (const [name, value] of Object.entries(headers))
    all[name.toLowerCase()] =
      typeof value === 'string' ? await fillHeader(value, values, headerEncoding) : await secrets.text(value);
  if (bearer) all.authorization = `Bearer ${await secrets.text(bearer)}`;
  if (basic)
    all.authorization = `Basic ${Buffer.from(`${basic.user}:${await secrets.text(basic.password)}`).toString('base64')}`;
  return all;
}

/** Standard Webhooks 1.0, "Signature scheme". */
async function signed(
  { secrets, now }: Runtime,
  secret: SecretRef,
  id: string,
  body: Buffer | undefined,
): Promise<Record<string, string>> {
  const key = (await secrets.text(secret)).replace(/^whsec_/, '');
  if (!/^[A-Za-z0-9+/]+={0,2}$/.test(key))
    throw new Error('signingSecret must be base64, with or without "whsec_" before it');
  const timestamp = String(Math.floor(now() / 1000));
  const hmac = createHmac('sha256', Buffer.from(key, 'base64')).update(`${id}.${timestamp}.`);
  if (body) for await (const slice of inTurns(bytesOf(body))) hmac.update(slice);
  const signature = hmac.digest('base64');
  return { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': `v1,${signature}` };
}

export async function buildRequest(settings: Settings, runtime: Runtime, mail: Outgoing): Promise<Request> {
  const request = withOverrides(settings, mail.delivery.treatment?.http);
  const url = typeof settings.url === 'string' ? settings.url : await runtime.secrets.text(settings.url);
  if (!/^https?:\/\/[^/?#$\s]+(\/|\?|$)/i.test(url))
    throw new Error('url must begin with http:// or https:// and a host');
  const isEvent = mail.message.kind === 'event';
  const [kind = 'parsed'] = isEvent
    ? ['event']
    : bodyKeysOf(request).map((key) => (key === 'body' ? request.body : key));

  const keeps = (position: number): boolean =>
    kind === 'parsed' || request.multipart?.files !== undefined || (kind === 'attachment' && position === 0);
  const isRead = keeps(0) || /\$\((body|attachment)/i.test(JSON.stringify([url, request, settings.headers]));
  const parsed = isRead
    ? await (await import('../../mail/mime/reader.js')).readMessage(await mail.render(), {
        keeps,
        charsets: mail.message.charsets,
      })
    : undefined;
  const [first] = parsed?.attachments ?? [];
  const fields = headersOf(mail.content.fields);
  const values = valuesOf(mail, fields, parsed);
  const own = await ownHeaders(settings, runtime, values);

  let payload: { type: string; bytes: Bytes } | undefined;
  if (isEvent) payload = { type: 'application/json', bytes: mail.content.body() };
  else if (kind === 'raw') payload = { type: 'message/rfc822', bytes: await mail.render() };
  else if (kind === 'parsed' && parsed)
    payload = { type: 'application/json', bytes: encodedInTurns(asJson(mail, fields, parsed)) };
  else if (kind === 'attachment')
    payload = first?.content && { type: mediaTypeOf(first), bytes: bytesOf(first.content) };
  else if (request.multipart) payload = multipartBody(request.multipart, values, parsed?.attachments ?? []);
  else {
    const filled = fillBody(request, values, own['content-type']);
    payload = filled && { type: filled.type, bytes: encodedInTurns(filled.text) };
  }

  const body = payload && (await collectInTurns(payload.bytes));
  const headers = {
    'user-agent': 'Postern',
    'idempotency-key': mail.key,
    ...(payload && { 'content-type': payload.type }),
    ...own,
    // Only this value has the boundary.
    ...(request.multipart && payload && { 'content-type': payload.type }),
    ...(settings.signingSecret && (await signed(runtime, settings.signingSecret, mail.key, body))),
  };
  return {
    url: await fillUrl(url, request, values),
    method: (request.method ?? 'post').toUpperCase(),
    headers,
    body,
  };
}
