// What a command works with.

import type { Mailboxes } from '../../lib/mailbox/store.js';
import type { InTurn } from '../../lib/util/turns.js';
import type { ReaderSession } from '../reader-session.js';
import type { Command } from './command-reader.js';
import { readFolderName } from './format.js';
import { NoError, type Scanner } from './scanner.js';
import type { Enabled, View } from './view.js';

export interface State {
  enabled: Enabled;
  view: View | undefined;
}

export interface Context {
  session: ReaderSession;
  state: State;
  store: Mailboxes;
  box: string;
  tag: string;
  args: Scanner;
  /** The command came after UID. */
  byUid: boolean;
  message: Command['message'];
  /** For each step that may be slow, so that a command which has many does not hold up other clients. */
  inTurn: InTurn;
  /** Writes an untagged response. */
  say(line: string): void;
}

export type SelectedContext = Context & { view: View };

/** It may give a response code for its OK, brackets included. */
export type Handler<In = Context> = (context: In) => Promise<string | undefined> | Promise<void>;

export const nextFolderName = ({ args, state }: Context): string =>
  readFolderName(args.space().string(), state.enabled.rev2);

export function checkWritable({ readOnly }: View): void {
  if (readOnly) throw new NoError('[READ-ONLY] The folder was opened with EXAMINE');
}

/** RFC 7162 §3.1: the first command that uses modseqs turns them on for good. */
export function enableCondstore({ state, say }: Context): void {
  if (!state.enabled.condstore && state.view) say(`OK [HIGHESTMODSEQ ${state.view.highestModseq}] Ok`);
  state.enabled.condstore = true;
}
