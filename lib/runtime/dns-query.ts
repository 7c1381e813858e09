// One DNS query over TCP (RFC 7766), for what Node's resolver cannot ask or does not tell.

import { randomInt } from 'node:crypto';
import { connect, isIP } from 'node:net';
import packets, { type Answer, type RecordType } from 'dns-packet';

const QUERY_MS = 5000;

/** Gives nothing where the resolver fails. `isSigned` is the resolver's word that DNSSEC vouches for the answer. */
export async function queryByTcp(
  resolver: string,
  name: string,
  type: RecordType,
): Promise<{ answers: Answer[]; isSigned: boolean } | undefined> {
  const [, host = resolver, port = 53] = (!isIP(resolver) && /^\[?(.*?)\]?:(\d+)$/.exec(resolver)) || [];
  const socket = connect({ host, port: Number(port), signal: AbortSignal.timeout(QUERY_MS) });
  // RFC 6840 §5.7
  const flags = packets.RECURSION_DESIRED | packets.AUTHENTIC_DATA;
  socket.write(packets.streamEncode({ type: 'query', id: randomInt(65536), flags, questions: [{ type, name }] }));
  let received = Buffer.alloc(0);
  for await (const chunk of socket) {
    received = Buffer.concat([received, chunk]);
    if (received.length < 2 || received.length < 2 + received.readUInt16BE()) continue;
    const { flags = 0, answers = [] } = packets.streamDecode(received);
    // Neither NOERROR nor NXDOMAIN.
    if (![0, 3].includes(flags & 15)) break;
    return { answers, isSigned: Boolean(flags & packets.AUTHENTIC_DATA) };
  }
}
