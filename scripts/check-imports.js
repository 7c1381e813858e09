// Imports run one way: a folder may import only from itself and from those listed before it. Biome finds cycles.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

const LAYERS = [
  'lib/util',
  'lib/mail',
  'lib/config',
  'lib/telemetry',
  'lib/backend',
  'lib/ledger',
  'lib/runtime',
  'lib/content',
  'lib/routing',
  'lib/intake',
  'lib/delivery',
  'lib/access',
  'lib/admin',
  'lib/api',
  'lib/console',
  'lib/stack',
  'functions',
  'ingress',
  'standalone',
  'bin',
  'localstack',
];
const SYNTH_ONLY = ['lib/stack/', 'bin/cdk-app', 'localstack/app'];

const layerOf = (file) => LAYERS.findIndex((layer) => file.startsWith(`${layer}/`));
const isSynthOnly = (file) => SYNTH_ONLY.some((prefix) => file.startsWith(prefix));

function problemWith(file, specifier) {
  const target = specifier.startsWith('.') ? posix.join(posix.dirname(file), specifier) : undefined;
  const needsCdk = target ? isSynthOnly(target) : /^(aws-cdk-lib|constructs|cdk-nag)/.test(specifier);
  if (needsCdk && !isSynthOnly(file)) return 'run-time code must not load the CDK';
  if (target && layerOf(target) > layerOf(file)) return `${LAYERS[layerOf(target)]} is a later layer`;
}

for (const root of ['bin', 'functions', 'ingress', 'lib', 'localstack', 'standalone']) {
  for (const name of readdirSync(root, { recursive: true }).filter((entry) => entry.endsWith('.ts'))) {
    const file = posix.join(root, name.replaceAll('\\', '/'));
    const specifiers = [...readFileSync(file, 'utf8').matchAll(/(?:from |import[( ])'([^']+)'/g)];
    for (const [, specifier] of specifiers) {
      const problem = layerOf(file) < 0 ? 'its folder is in no layer' : problemWith(file, specifier);
      if (!problem) continue;
      console.error(`${file} imports ${specifier}: ${problem}`);
      process.exitCode = 1;
    }
  }
}
