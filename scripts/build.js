import { execSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, copyFileSync, cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';

const FUNCTIONS = ['route', 'deliver', 'feedback', 'sweep', 'api'];
const BUILT_FROM = 'dist/built-from';

function fingerprintSources() {
  const sources = ['bin', 'functions', 'ingress', 'lib', 'localstack', 'scripts', 'standalone']
    .flatMap((folder) => readdirSync(folder, { recursive: true }).map((name) => `${folder}/${name}`))
    .filter((path) => /\.(tsx?|js|json|css|html|svg)$|Dockerfile$/.test(path));
  const hash = createHash('sha256');
  for (const path of ['package.json', 'package-lock.json', 'tsconfig.json', ...sources.sort()].filter(existsSync))
    hash.update(`${path}\0`).update(readFileSync(path));
  return hash.digest('hex');
}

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

// A gateway may be running from dist, so that is left alone unless a source has changed.
const fingerprint = fingerprintSources();
if (existsSync(BUILT_FROM) && readFileSync(BUILT_FROM, 'utf8') === fingerprint) process.exit(0);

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
writeFileSync(BUILT_FROM, fingerprint);
