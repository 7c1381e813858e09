import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Annotations, ArnFormat, Stack, Token } from 'aws-cdk-lib';
import { PolicyStatement } from 'aws-cdk-lib/aws-iam';
import { Asset } from 'aws-cdk-lib/aws-s3-assets';
import { StringParameter } from 'aws-cdk-lib/aws-ssm';
import { Construct } from 'constructs';
import { findSecrets, remoteName } from '../config/secrets.js';
import { bundleHooks } from '../runtime/bundle-hooks.js';
import type { Published } from '../runtime/deployment.js';
import type { Settings } from './settings.js';

/** Tells our object from the account's other CDK assets, so that a role need read no others. */
const EXTENSION = 'postern';

/** Only a file of nothing but certificates is public, and may travel with the configuration. */
function publicText(path: string): string | undefined {
  try {
    const text = readFileSync(path, 'utf8');
    return text.match(/-----BEGIN CERTIFICATE-----[\w+/=\s]+-----END CERTIFICATE-----/g) && !/KEY-----/.test(text)
      ? text
      : undefined;
  } catch {
    return undefined;
  }
}

/** The configuration as an object in S3, and a parameter that points at it. A change touches only the parameter. */
export class PublishedConfig extends Construct {
  readonly parameter: StringParameter;
  readonly #settings: Settings;
  readonly #asset: Asset;
  readonly #files: Record<string, string> = {};

  constructor(scope: Construct, id: string, settings: Settings) {
    super(scope, id);
    this.#settings = settings;
    const { source, config } = settings;
    for (const { ref } of findSecrets(config)) {
      const text = ref.file && publicText(resolve(source.directory, ref.file));
      if (ref.file && text) this.#files[ref.file] = text;
      else if (!ref.secret) {
        const name = remoteName(ref, config.aws.secretPrefix);
        const message = `${ref.env ?? ref.file} is not deployed. Put its value in Secrets Manager, as the secret ${name}.`;
        Annotations.of(this).addWarningV2(`postern:secret-${name}`, message);
      }
    }

    const hooks = config.hooks && bundleHooks(source.directory, config.hooks);
    const published: Published = { config: source.input, files: this.#files, hooks };
    const json = JSON.stringify(published);
    if (Token.isUnresolved(json))
      throw new Error("Postern's configuration is fixed at synth, and cannot hold CDK tokens");
    const folder = mkdtempSync(join(tmpdir(), 'postern-'));
    const path = join(folder, `config.${EXTENSION}`);
    writeFileSync(path, json);
    this.#asset = new Asset(this, 'Asset', { path });
    // Unless staging is off, the assembly now has its own copy.
    if (this.#asset.assetPath.startsWith('asset.')) rmSync(folder, { recursive: true });
    this.parameter = new StringParameter(this, 'Parameter', { stringValue: this.#asset.s3ObjectUrl });
  }

  /** Reading the configuration, and the secrets that these sections of it name. */
  statements(...sections: unknown[]): PolicyStatement[] {
    const names = findSecrets(sections)
      .filter(({ ref }) => !Object.hasOwn(this.#files, ref.file ?? ''))
      .map(({ ref }) => remoteName(ref, this.#settings.config.aws.secretPrefix));
    // Secrets Manager ends each ARN with six random characters.
    const arns = names.flatMap((name) =>
      name.startsWith('arn:')
        ? [name, `${name}-??????`]
        : Stack.of(this).formatArn({
            service: 'secretsmanager',
            resource: 'secret',
            resourceName: `${name}-??????`,
            arnFormat: ArnFormat.COLON_RESOURCE_NAME,
          }),
    );
    return [
      new PolicyStatement({ actions: ['ssm:GetParameter'], resources: [this.parameter.parameterArn] }),
      new PolicyStatement({
        actions: ['s3:GetObject'],
        resources: [this.#asset.bucket.arnForObjects(`*.${EXTENSION}`)],
      }),
      ...(arns.length > 0
        ? [new PolicyStatement({ actions: ['secretsmanager:GetSecretValue'], resources: [...new Set(arns)] })]
        : []),
    ];
  }
}
