// The API's errors (RFC 9457).

import { STATUS_CODES } from 'node:http';
import * as z from 'zod';
import { Refusal } from '../intake/refusal.js';
import { HeadTooLargeError } from '../mail/head.js';
import { MimeLimitError } from '../mail/mime/splitter.js';
import { FolderNameError } from '../mailbox/folder-list.js';
import { OverQuotaError } from '../mailbox/store.js';
import { ConflictError, ForbiddenError, NotFoundError } from '../util/errors.js';

/** An error that the caller may be told of. */
export class Problem extends Error {
  readonly status: number;

  constructor(status: number, detail: string) {
    super(detail);
    this.status = status;
  }
}

export const problemSchema = z.object({ type: z.string(), title: z.string(), status: z.number(), detail: z.string() });

const MAX_ISSUES = 5;
const MAX_DETAIL = 2000;

function summarizeIssues({ issues }: z.ZodError): string {
  const shown = issues
    .slice(0, MAX_ISSUES)
    .map(({ path, message }) => [path.join('.'), message].filter(Boolean).join(': ').slice(0, 300));
  return [...shown, ...(issues.length > MAX_ISSUES ? [`and ${issues.length - MAX_ISSUES} more`] : [])].join('; ');
}

/** Gives nothing for a fault of ours, whose cause is for the log alone. */
export function problemOf(error: unknown): Problem | undefined {
  if (error instanceof Problem) return error;
  if (error instanceof ForbiddenError) return new Problem(403, error.message);
  if (error instanceof NotFoundError) return new Problem(404, error.message);
  if (error instanceof FolderNameError) return new Problem(400, error.message);
  if (error instanceof OverQuotaError) return new Problem(507, error.message);
  if (error instanceof ConflictError) return new Problem(409, error.message);
  if (error instanceof z.ZodError) return new Problem(400, summarizeIssues(error));
  if (error instanceof HeadTooLargeError || error instanceof MimeLimitError) return new Problem(422, error.message);
  if (!(error instanceof Refusal)) return undefined;
  const status = { 552: 413, 450: 429, 452: 422 }[error.code] ?? (error.code < 500 ? 503 : 422);
  return new Problem(status, `${error.code} ${error.message}`);
}

/** RFC 9457 */
export function problemResponse({ status, message }: Problem): Response {
  const headers = {
    'content-type': 'application/problem+json',
    ...(status === 401 && { 'www-authenticate': 'Bearer' }),
  };
  const detail = message.length > MAX_DETAIL ? `${message.slice(0, MAX_DETAIL)}…` : message;
  return new Response(JSON.stringify({ type: 'about:blank', title: STATUS_CODES[status], status, detail }), {
    status,
    headers,
  });
}
