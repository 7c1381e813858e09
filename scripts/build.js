import { execSync } from 'node:child_process';
import { chmodSync, copyFileSync, cpSync, readdirSync, rmSync } from 'node:fs';
import { build } from 'esbuild';

const FUNCTIONS = ['route', 'deliver', 'feedback', 'sweep', 'api'];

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
for (const name of readdirSync('dist/bin').filter((name) => name !== 'cdk-app.js'))
  rmSync(`dist/bin/${name}`, { recursive: true });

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
  build({
    entryPoints: ['app.tsx', 'app.css', 'index.html', 'icon.svg'].map((name) => `lib/console/${name}`),
    loader: { '.html': 'copy', '.svg': 'copy' },
    outdir: 'dist/console',
    bundle: true,
    minify: true,
    format: 'esm',
    logLevel: 'warning',
  }),
  // A bundle starts in a third of the time that a thousand modules take.
  build({
    ...bundled,
    entryPoints: ['bin/postern.ts'],
    outdir: 'dist/bin',
    outExtension: {},
    splitting: true,
    minify: false,
    keepNames: false,
    external: ['better-sqlite3', 'esbuild'],
  }),
  build({ ...bundled, entryPoints: { ingress: 'ingress/main.ts' }, outdir: 'dist/bundles/ingress' }),
]);
copyFileSync('ingress/Dockerfile', 'dist/bundles/ingress/Dockerfile');

cpSync('dist/console', 'dist/bundles/api/console', { recursive: true });

chmodSync('dist/bin/postern.js', 0o755);
