import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'vitest';
import { tempFile } from '../support/basics.js';
import { ROOT, succeed } from '../support/cli.js';
import { medianMs } from './tools.js';

/** The files that an entry point loads before it handles anything. */
function loadedWith(file, seen = new Set()) {
  seen.add(file);
  for (const [, name] of readFileSync(file, 'utf8').matchAll(/(?:from|import)"\.\/([\w.-]+)"/g))
    if (!seen.has(join(dirname(file), name))) loadedWith(join(dirname(file), name), seen);
  return [...seen];
}

test("each function's size, and its time to load", async () => {
  const kilobytes = (files) => Math.round(files.reduce((sum, file) => sum + statSync(file).size, 0) / 1024);
  const startUp = (file) => medianMs(9, () => succeed(process.execPath, [file]));
  const rows = { 'bare Node': { ms: await startUp(tempFile('empty.mjs', '')) } };
  for (const name of ['route', 'deliver', 'feedback', 'sweep', 'api']) {
    const folder = join(ROOT, 'dist/bundles', name);
    const all = readdirSync(folder, { recursive: true }).map((file) => join(folder, file));
    rows[name] = {
      ms: await startUp(join(folder, 'index.mjs')),
      'KB in all': kilobytes(all),
      'KB at start': kilobytes(loadedWith(join(folder, 'index.mjs'))),
    };
  }
  console.table(rows);
});
