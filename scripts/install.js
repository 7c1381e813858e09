// Lets `npm start` and `npm test` work on a fresh clone: installs when node_modules is missing or out of date.
import { execSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';

const read = (file) => JSON.parse(readFileSync(file, 'utf8'));
const { dependencies, devDependencies } = read('package.json');

const installed = Object.entries({ ...dependencies, ...devDependencies }).every(([name, version]) => {
  const manifest = `node_modules/${name}/package.json`;
  return existsSync(manifest) && read(manifest).version === version;
});

if (!installed) {
  console.error('Installing dependencies. Without a prebuilt binary, compiling SQLite takes about two minutes.');
  execSync('npm ci --include=dev', { stdio: ['ignore', 2, 2] });
}
