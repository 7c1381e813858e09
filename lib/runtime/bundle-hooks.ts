import { resolve } from 'node:path';
import { buildSync } from 'esbuild';
import { describe } from '../util/errors.js';

/** The hooks module and all that it imports, as one script: the same standalone and on AWS. */
export function bundleHooks(directory: string, file: string): string {
  try {
    const { outputFiles } = buildSync({
      entryPoints: [resolve(directory, file)],
      absWorkingDir: resolve(directory),
      bundle: true,
      write: false,
      platform: 'node',
      target: 'node20',
      format: 'esm',
      logLevel: 'silent',
      // For imports that are CommonJS, and require Node's own modules.
      banner: {
        js: "import{createRequire as makeRequire}from'node:module';const require=makeRequire(process.execPath);",
      },
    });
    return outputFiles[0]?.text ?? '';
  } catch (error) {
    throw new Error(`The hooks module ${file} cannot be built: ${describe(error)}`);
  }
}
