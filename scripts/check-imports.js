// Imports run one way: a folder may import only from itself and from those listed before it, and no file may come
// back to itself. Imports of types count too.
import { readdirSync, readFileSync } from 'node:fs';
import { posix } from 'node:path';

const LAYERS = [
  ...['util', 'mail', 'config', 'telemetry', 'backend', 'mailbox', 'ledger', 'runtime', 'access', 'content', 'routing'],
  ...['transports', 'notices', 'destinations', 'intake', 'delivery', 'stages', 'admin', 'api', 'console'],
  'stack',
]
  .map((name) => `lib/${name}`)
  .concat('functions', 'ingress', 'standalone', 'bin', 'localstack');
const SYNTH_ONLY = ['lib/stack/', 'bin/cdk-app', 'localstack/app'];

const layerOf = (file) => LAYERS.findIndex((layer) => file.startsWith(`${layer}/`));
const isSynthOnly = (file) => SYNTH_ONLY.some((prefix) => file.startsWith(prefix));

function complain(message) {
  console.error(message);
  process.exitCode = 1;
}

/** By file, without its ending: the files that it imports. */
const imports = new Map();
for (const root of ['bin', 'functions', 'ingress', 'lib', 'localstack', 'standalone']) {
  for (const name of readdirSync(root, { recursive: true }).filter((entry) => /\.tsx?$/.test(entry))) {
    const file = posix.join(root, name.replaceAll('\\', '/'));
    if (layerOf(file) < 0) complain(`${file}: its folder is in no layer`);
    const targets = [];
    for (const [, specifier] of readFileSync(file, 'utf8').matchAll(/(?:from |import[( ])['"]([^'"]+)['"]/g)) {
      const target = specifier.startsWith('.') ? posix.join(posix.dirname(file), specifier) : undefined;
      const needsCdk = target ? isSynthOnly(target) : /^(aws-cdk-lib|constructs|cdk-nag)/.test(specifier);
      if (needsCdk && !isSynthOnly(file)) complain(`${file} imports ${specifier}: run-time code must not load the CDK`);
      if (!target) continue;
      if (layerOf(target) > layerOf(file))
        complain(`${file} imports ${specifier}: ${LAYERS[layerOf(target)]} is a later layer`);
      targets.push(target.replace(/\.js$/, ''));
    }
    imports.set(file.replace(/\.tsx?$/, ''), targets);
  }
}

const cleared = new Set();
function findCycles(file, path) {
  if (path.includes(file)) return complain(`A cycle: ${[...path.slice(path.indexOf(file)), file].join(' → ')}`);
  if (cleared.has(file)) return;
  for (const target of imports.get(file) ?? []) findCycles(target, [...path, file]);
  cleared.add(file);
}
for (const file of imports.keys()) findCycles(file, []);
