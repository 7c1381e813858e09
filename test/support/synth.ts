import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { App, Stack } from 'aws-cdk-lib';
import { Postern } from '../../lib/stack/index.js';
import { certFile } from './basics.js';

const { context } = JSON.parse(readFileSync(join(import.meta.dirname, '../../cdk.json'), 'utf8'));

/** Uses everything that adds to the stack. */
export const FULL_CONFIG = {
  hostname: 'mail.example.com',
  listeners: {
    submission: {
      port: 587,
      tls: 'starttls',
      auth: 'required',
      certificate: { cert: { file: certFile('server.pem') }, key: { secret: 'mail/tls-key' } },
    },
    printers: { port: 2525, allow: ['10.1.2.3/16', '192.168.0.7'] },
  },
  users: { billing: { password: { env: 'BILLING' } } },
  destinations: {
    ses: { type: 'ses' },
    partner: { type: 'ses', roleArn: 'arn:aws:iam::111122223333:role/send' },
    relay: {
      type: 'smtp',
      host: 'smtp.example.com',
      port: 25,
      connections: 1,
      auth: { user: 'a', password: { secret: 'mail/relay' } },
    },
  },
  routes: [{ deliver: 'ses' }],
  aws: {
    ingress: { public: true },
    dns: { zoneId: 'Z0123456789ABCDEFGHIJ', zoneName: 'example.com' },
    sesDomain: 'example.com',
    api: true,
    alarms: { email: 'ops@example.com' },
  },
};

/** `prepare` may add to the app. Throws if the template's validation, or a plugin, finds an error. */
export function synth(config, prepare = () => {}) {
  const outdir = mkdtempSync(join(tmpdir(), 'postern-synth-'));
  try {
    const app = new App({ outdir, context });
    const stack = new Stack(app, 'Postern');
    const postern = new Postern(stack, 'Postern', { config });
    prepare(app);
    const { template, messages } = app.synth().getStackByName('Postern');
    const published = readdirSync(outdir)
      .filter((name) => name.endsWith('.postern'))
      .map((name) => readFileSync(join(outdir, name), 'utf8'));
    const ofType = (type) =>
      Object.values(template.Resources)
        .filter(({ Type }) => Type === `AWS::${type}`)
        .map(({ Properties }) => Properties);
    return {
      app,
      postern,
      template,
      ofType,
      published: published[0],
      warnings: messages.map(({ entry }) => String(entry.data)),
    };
  } finally {
    rmSync(outdir, { recursive: true });
  }
}

/** Writes an intrinsic as the plain name that `iam.ts` gives the same resource. */
function plain(value) {
  if (typeof value === 'string') return value;
  if (value['Fn::Join']) return value['Fn::Join'][1].map(plain).join(value['Fn::Join'][0]);
  const id = value.Ref ?? value['Fn::GetAtt']?.[0] ?? value['Fn::Sub'] ?? '';
  const queue = /Stores((?:dead)?(?:route|feedback|deliver))/.exec(id)?.[1];
  if (queue) return `:sqs:::postern-0-0-${queue.replace('dead', 'dead-').replace('deliver', 'deliver-*')}`;
  return /Bucket|Table|Parameter|ConfigurationSet|cdk-/.exec(id)?.[0] ?? (value['Fn::Select'] ? '0' : '');
}

/** Each role's statements, by stage. */
export function statementsByStage({ Resources }) {
  const policies = Object.entries(Resources).filter(([, { Type }]) => Type === 'AWS::IAM::Policy');
  return Object.fromEntries(
    policies.map(([id, { Properties }]) => [
      /Pipeline([a-z]+)role/.exec(id)?.[1] ?? (id.includes('TaskRole') ? 'ingress' : id),
      Properties.PolicyDocument.Statement.map(({ Action, Resource, Condition }) => ({
        actions: [Action].flat(),
        resources: [Resource].flat().map((each) =>
          plain(each)
            .replace(/^arn:/, '')
            .replace(/postern-\w+-0-/, ''),
        ),
        partitions: Condition?.['ForAllValues:StringLike']?.['dynamodb:LeadingKeys'],
      })),
    ]),
  );
}
