import { App, Stack } from 'aws-cdk-lib';
import { ConfigError } from '../lib/config/parse.js';
import { Postern } from '../lib/stack/index.js';
import { loadSettings } from '../lib/stack/settings.js';

const app = new App();
const config = String(app.node.tryGetContext('config') ?? 'postern.yaml');
try {
  const { stackName = 'Postern', region } = loadSettings(config).config.aws;
  // Logical ids come from these two names, so they must never change.
  new Postern(new Stack(app, 'Postern', { stackName, env: { region } }), 'Postern', { config });
} catch (error) {
  if (!(error instanceof ConfigError)) throw error;
  console.error(error.message);
  process.exit(1);
}
