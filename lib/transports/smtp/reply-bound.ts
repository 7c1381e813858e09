// In direct delivery the server is a stranger's. Nodemailer bounds one reply, but not how many come, nor blank lines.

import type SMTPConnection from 'nodemailer/lib/smtp-connection';

/** For a greeting with its EHLO, a login, or a transaction. RFC 5321 §4.5.3.1.5 allows a line 512 bytes. */
const MAX_BYTES = 256 * 1024;
const MAX_LINES = 2000;

interface Internals {
  _onData(chunk: Buffer): void;
  _onResponseTooLarge(): void;
}

/** Ends the connection with an error once the server has said too much since the last `renew`. */
export function boundReplies(connection: SMTPConnection): { renew(): void } {
  const internals = connection as unknown as Internals;
  const read = internals._onData.bind(connection);
  let [bytes, lines] = [0, 0];
  internals._onData = (chunk) => {
    bytes += chunk.length;
    for (let at = chunk.indexOf(0x0a); at >= 0 && lines <= MAX_LINES; at = chunk.indexOf(0x0a, at + 1)) lines++;
    if (bytes > MAX_BYTES || lines > MAX_LINES) internals._onResponseTooLarge();
    else read(chunk);
  };
  return {
    renew() {
      [bytes, lines] = [0, 0];
    },
  };
}
