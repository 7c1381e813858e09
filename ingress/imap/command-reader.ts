// Reads one whole command with its literals (RFC 9051 §4.3, RFC 7888).

import { Spool } from '../../lib/util/spool.js';
import { type LineSocket, LineTooLongError } from '../line-socket.js';

/** With its literals, but for APPEND's message. RFC 2971 §3.3 lets ID take 32 KB. */
const MAX_COMMAND = { beforeLogin: 64 * 1024, afterLogin: 1024 * 1024 };

export interface Command {
  /** APPEND's message stands here as an empty literal. */
  text: string;
  message?: { content: Spool; size: number };
  /** The answer to a command whose literal was turned down before it was sent. */
  refusal?: string;
}

const isMessageOfAppend = (text: string): boolean => /^\S+ APPEND +[^ ~]/i.test(text);

/** `messageSize` is for a client that has logged in. The caller closes the message's spool. */
export async function readCommand(wire: LineSocket, messageSize: number | undefined): Promise<Command> {
  const most = messageSize ? MAX_COMMAND.afterLogin : MAX_COMMAND.beforeLogin;
  const command: Command = { text: '' };
  try {
    for (let literals = 0; ; literals++) {
      const line = await wire.line(Math.max(0, most - command.text.length));
      const [literal = '', digits, unasked] = /\{(\d{1,19})(\+)?\}$/.exec(line.slice(-24)) ?? [];
      command.text += line.slice(0, line.length - literal.length);
      if (!digits) return command;
      const size = Number(digits);
      // Only the folder's name can be a literal before it.
      const isMessage = messageSize && !command.message && literals < 2 && isMessageOfAppend(command.text);
      if (size > (isMessage ? messageSize : most - command.text.length)) {
        const reason = `[TOOBIG] ${isMessage ? `A message has up to ${messageSize}` : `A command has up to ${most}`} bytes`;
        // RFC 7888 §4: the rest is on its way, and could only be read through or cut off.
        if (unasked) throw new LineTooLongError(reason);
        return { ...command, refusal: `${isMessage ? 'NO' : 'BAD'} ${reason}` };
      }
      if (!unasked) wire.write('+ Go on\r\n');
      command.text += `{${isMessage ? 0 : size}}\r\n`;
      if (isMessage) command.message = { content: new Spool(), size };
      for await (const chunk of wire.bytes(size)) {
        if (isMessage) await command.message?.content.add(chunk);
        else command.text += chunk.toString('latin1');
      }
    }
  } catch (error) {
    await command.message?.content.close();
    throw error;
  }
}
