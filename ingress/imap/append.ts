// APPEND (RFC 9051 §6.3.12). Its OK means that the message is stored.

import { withinHeaderLimit } from '../../lib/mail/head.js';
import { withCrlf } from '../../lib/mail/lines.js';
import { fileMessage } from '../../lib/mailbox/filing.js';
import { newId } from '../../lib/util/id.js';
import { type Handler, nextFolderName } from './context.js';
import { readMarks } from './flags.js';
import { targetFolder } from './folder-commands.js';
import { readDateTime } from './format.js';
import { BadError, NoError } from './scanner.js';

export const append: Handler = async (context) => {
  const { args, store, box, state, message, session } = context;
  const name = nextFolderName(context);
  const written = args.sees(/ +\(/y) ? args.space().list(() => args.flag()) : [];
  const { at, zone } = args.sees(/ +"/y) ? readDateTime(args.space().string()) : { at: store.now(), zone: undefined };
  const isBinary = args
    .space()
    .expect(/~?\{0\}\r\n/y, 'the message, as a literal')
    .startsWith('~');
  args.end();
  if (!message) throw new BadError('Expected the message, as a literal');
  if (message.size === 0) throw new NoError('[CANNOT] The message is empty');
  const { flags, labels } = readMarks(written, state.view?.labels);
  const info = await targetFolder(context, name);
  const account = await store.accounts.get(box);
  const open = (): ReturnType<typeof withCrlf> =>
    withinHeaderLimit(message.content.read(), session.runtime.config.limits.headerSize);
  // RFC 3516 §4.4: a binary part is stored in base64, so that FETCH BODY can send it.
  const bytes = withCrlf(
    isBinary ? (await import('../../lib/mail/mime/reencode.js')).reencode(open, ['nul', 'binary']) : open(),
  );
  const about = { id: newId(store.now()), from: '', to: [], at, labels, place: { flags, zone } };
  const uid = await store.addMessage(account, info.id, message.size, () => fileMessage(store, box, info, about, bytes));
  return `[APPENDUID ${info.validity} ${uid}]`;
};
