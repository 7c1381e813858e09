import type { Command } from 'commander';

/** The flags that every command takes. */
export interface GlobalOptions {
  config?: string;
  dataDir?: string;
}

export const globalsOf = (command: Command): GlobalOptions => command.optsWithGlobals<GlobalOptions>();

export const examples = (...lines: string[]): string =>
  `\nExamples:\n${lines.map((line) => `  postern ${line}`).join('\n')}`;
