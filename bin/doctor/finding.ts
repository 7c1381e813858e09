import type { X509Certificate } from 'node:crypto';
import { iso } from '../../lib/admin/paging.js';

export interface Diagnosis {
  result: 'ok' | 'warn' | 'fail';
  detail: string;
  fix?: string | undefined;
}

const RENEW_DAYS = 21;

export const ok = (detail: string): Diagnosis => ({ result: 'ok', detail });
export const warn = (detail: string, fix: string): Diagnosis => ({ result: 'warn', detail, fix });
export const fail = (detail: string, fix: string | undefined): Diagnosis => ({ result: 'fail', detail, fix });

export function expiry({ validTo }: X509Certificate, now: number, fix: string): Diagnosis {
  const days = Math.floor((Date.parse(validTo) - now) / 86_400_000);
  const date = iso(Date.parse(validTo)).slice(0, 10);
  if (days < 0) return fail(`the certificate expired on ${date}`, fix);
  return days < RENEW_DAYS
    ? warn(`the certificate expires on ${date}`, fix)
    : ok(`the certificate is valid until ${date}`);
}
