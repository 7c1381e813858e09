// One IMAP client's connection (RFC 3501 and RFC 9051): its commands in turn, and what is said after each.

import { MissingBlobError } from '../../lib/backend/backend.js';
import { Refusal } from '../../lib/intake/refusal.js';
import { HeadTooLargeError } from '../../lib/mail/head.js';
import { MimeLimitError } from '../../lib/mail/mime/splitter.js';
import { FolderNameError } from '../../lib/mailbox/folder-list.js';
import { OverQuotaError } from '../../lib/mailbox/store.js';
import { ConflictError, describe, NotFoundError } from '../../lib/util/errors.js';
import { sharingTurns } from '../../lib/util/turns.js';
import { ClosedError, LineTooLongError } from '../line-socket.js';
import { ReaderSession, wordsOf } from '../reader-session.js';
import { type Command, readCommand } from './command-reader.js';
import { AFTER_LOGIN, ANY_TIME, BEFORE_LOGIN, BY_UID, WHEN_SELECTED } from './commands.js';
import { capabilitiesOf } from './connection-commands.js';
import type { Context, State } from './context.js';
import { idle } from './idle.js';
import { BadError, NoError, Scanner } from './scanner.js';

/** RFC 9051 §7.5.1 */
const KEEPS_NUMBERS = /^(FETCH|STORE|SEARCH)$/;

/** RFC 5530 */
function answerFor(error: unknown): string | undefined {
  if (error instanceof BadError || (error instanceof Refusal && error.code === 501)) return 'BAD';
  if (error instanceof NoError) return 'NO';
  if (error instanceof Refusal)
    return `NO [${error.code === 538 ? 'PRIVACYREQUIRED' : error.code < 500 ? 'UNAVAILABLE' : 'AUTHENTICATIONFAILED'}]`;
  if (error instanceof NotFoundError) return 'NO [NONEXISTENT]';
  if (error instanceof ConflictError) return 'NO [ALREADYEXISTS]';
  if (error instanceof FolderNameError) return 'NO [CANNOT]';
  if (error instanceof OverQuotaError) return 'NO [OVERQUOTA]';
  if (error instanceof MissingBlobError) return 'NO [EXPUNGEISSUED]';
  return error instanceof MimeLimitError || error instanceof HeadTooLargeError ? 'NO [LIMIT]' : undefined;
}

export class ImapSession extends ReaderSession {
  readonly #state: State = { enabled: { rev2: false, condstore: false, qresync: false }, view: undefined };
  readonly #say = (line: string): void => this.wire.write(`* ${line}\r\n`);
  /** A command that came in place of IDLE's DONE. */
  #waiting: Command | undefined;

  protected greet(): void {
    this.#say(`OK [CAPABILITY ${capabilitiesOf(this)}] Postern ready`);
  }

  protected sayGoodbye(reason: string): void {
    this.#say(`BYE ${reason}`);
  }

  protected release(): void {
    this.#state.view = undefined;
    void this.#waiting?.message?.content.close();
  }

  protected async serveNext(): Promise<void> {
    const command = this.#waiting ?? (await this.#read());
    this.#waiting = undefined;
    try {
      if (command.text !== '') await this.busy(() => this.#answer(command));
    } finally {
      await command.message?.content.close();
    }
  }

  #read(): Promise<Command> {
    return readCommand(this.wire, this.box ? this.runtime.config.limits.messageSize : undefined);
  }

  async #answer({ text, message, refusal }: Command): Promise<boolean> {
    const args = new Scanner(text);
    const tag = args.take(/[!#$&',-[\]-z|-~]{1,200}(?= |$)/y) ?? '*';
    const name =
      args
        .take(/ +(UID +)?[a-z]{1,20}/iy)
        ?.trim()
        .toUpperCase()
        .replace(/ +/, ' ') ?? '';
    const byUid = name.startsWith('UID ');
    const isHarmless = this.box && !/^(LOGIN|AUTHENTICATE)$/.test(name);
    this.client.log.event('command', { command: isHarmless ? text.slice(0, 600) : '***' });
    const { box, runtime } = this;
    const context = {
      session: this,
      state: this.#state,
      store: runtime.mailboxes,
      box,
      tag,
      args,
      byUid,
      message,
      say: this.#say,
      inTurn: sharingTurns(),
    };
    let answer: string;
    try {
      if (tag === '*') throw new BadError('A command begins with a tag');
      answer = refusal ?? `OK ${[await this.#run(name, context), 'Done'].filter(Boolean).join(' ')}`;
    } catch (error) {
      if (error instanceof ClosedError || error instanceof LineTooLongError) throw error;
      const known = answerFor(error);
      if (!known) this.client.log.error('command failed', { command: name, reason: describe(error) });
      answer = known ? `${known} ${wordsOf(error)}` : 'NO [UNAVAILABLE] Try again later';
    }
    if (!answer.startsWith('BAD') && name !== 'LOGOUT')
      await this.#state.view?.sync(!KEEPS_NUMBERS.test(name)).catch(() => undefined);
    const { view, enabled } = this.#state;
    // RFC 7162 §3.2.7, and §3.2.10 for a removal that had to wait.
    const tellsModseq =
      view && enabled.qresync && (/EXPUNGE|MOVE/.test(name) || view.highestModseq < view.folder.modseq);
    if (tellsModseq && answer === 'OK Done') answer = `OK [HIGHESTMODSEQ ${view.highestModseq}] Done`;
    this.wire.write(`${tag} ${answer}\r\n`);
    if (answer.startsWith('OK') && name === 'STARTTLS') await this.startTls();
    if (answer.startsWith('OK') && name === 'LOGOUT') this.wire.close();
    return !answer.startsWith('BAD') && (this.box !== '' || answer.startsWith('OK'));
  }

  async #run(name: string, context: Context): Promise<unknown> {
    const { view } = this.#state;
    const onMail = context.byUid ? BY_UID.get(name.slice(4)) : WHEN_SELECTED.get(name);
    const other = ANY_TIME.get(name) ?? (this.box ? AFTER_LOGIN : BEFORE_LOGIN).get(name);
    if (view && name !== 'LOGOUT') await view.folder.refresh();
    if (name === 'IDLE' && this.box) {
      this.#waiting = await idle(context, () => this.#read());
      return undefined;
    }
    if (other) return other(context);
    if (onMail && view) {
      // A command by UID can name mail that the client has yet to be told of.
      if (context.byUid && name !== 'UID SEARCH') await view.sync(false);
      return onMail({ ...context, view });
    }
    if (BEFORE_LOGIN.has(name)) throw new BadError('You are already logged in');
    if (!onMail && !AFTER_LOGIN.has(name) && name !== 'IDLE') throw new BadError('Unknown command');
    throw new BadError(this.box ? 'Select a folder first' : 'Log in first');
  }
}
