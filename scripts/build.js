import { execSync } from 'node:child_process';
import { chmodSync, copyFileSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const FUNCTIONS = ['route', 'deliver', 'feedback', 'sweep'];

// The SDK is bundled too, so that its version is the one we tested and not the runtime's.
const bundled = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  format: 'esm',
  mainFields: ['module', 'main'],
  minify: true,
  keepNames: true,
  outExtension: { '.js': '.mjs' },
  logLevel: 'warning',
  // Some dependencies are CommonJS, and require Node's own modules.
  banner: { js: "import{createRequire as makeRequire}from'node:module';const require=makeRequire(import.meta.url);" },
};

rmSync('dist', { recursive: true, force: true });
execSync('tsc', { stdio: 'inherit' });
chmodSync('dist/bin/postern.js', 0o755);

await Promise.all([
  // Split, so that a function loads a destination type or a content step only when mail needs it.
  ...FUNCTIONS.map((name) =>
    build({
      ...bundled,
      entryPoints: { index: `functions/${name}.ts` },
      outdir: `dist/bundles/${name}`,
      splitting: true,
    }),
  ),
  build({ ...bundled, entryPoints: { ingress: 'ingress/main.ts' }, outdir: 'dist/bundles/ingress' }),
]);
copyFileSync('ingress/Dockerfile', 'dist/bundles/ingress/Dockerfile');
