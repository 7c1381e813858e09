import { SESClient, type SESClientConfig, SendRawEmailCommand } from '@aws-sdk/client-ses';
import type { SESv2Client, SESv2ClientConfig } from '@aws-sdk/client-sesv2';
import type { DestinationOf } from '../../config/destinations.js';
import { withAsciiDomain } from '../../mail/address.js';
import type { Field } from '../../mail/fields.js';
import type { Runtime } from '../../runtime/runtime.js';
import { mapLimited, untilAborted } from '../../util/async.js';
import { collect } from '../../util/bytes.js';
import { describe } from '../../util/errors.js';
import { Semaphore } from '../../util/semaphore.js';
import { refusal } from '../blame.js';
import { forAll, type Outcome, type Outgoing, type Transport } from '../transport.js';
import { classifySesError, isAboutAnAddress, unverifiedRecipients } from './errors.js';
import { repairForSes, repairPartForSes, sesTakes } from './repair.js';

/** Version 1 takes 10 MB, and sends the message in base64. */
const MAX_V1_BYTES = 7_500_000;
const MAX_V2_BYTES = 40 * 2 ** 20;
/** The API takes only a buffer, and the SDK copies it several times. */
const MAX_BYTES_IN_FLIGHT = 16 * 2 ** 20;

const MAX_IDLE_MS = 3000;

interface Call {
  from: string;
  data: Buffer;
  host: string;
  mail: Outgoing;
}

type ClientSettings = SESClientConfig & SESv2ClientConfig;

export async function sesClientSettings({ region, endpoint, roleArn }: DestinationOf<'ses'>): Promise<ClientSettings> {
  // SES has no idempotency token, so a retry by the SDK could be a second copy that nobody hears of.
  const settings = { region, endpoint, maxAttempts: 1, requestHandler: { connectionTimeout: 5000 } };
  if (!roleArn) return settings;
  const { fromTemporaryCredentials } = await import('@aws-sdk/credential-providers');
  const params = { RoleArn: roleArn, RoleSessionName: 'postern' };
  return { ...settings, credentials: fromTemporaryCredentials({ params, clientConfig: { region } }) };
}

export class SesTransport implements Transport {
  readonly #settings: DestinationOf<'ses'>;
  readonly #client: ClientSettings;
  readonly #configurationSet: string | undefined;
  readonly #inFlight = new Semaphore(MAX_BYTES_IN_FLIGHT);
  readonly #v1: SESClient;
  readonly #now: () => number;
  #v2: SESv2Client | undefined;
  #calls = 0;
  #lastCallAt = 0;

  constructor(settings: DestinationOf<'ses'>, client: ClientSettings, { env, now }: Runtime) {
    this.#now = now;
    this.#settings = settings;
    this.#client = client;
    this.#v1 = new SESClient(client);
    // The stack's configuration set exists only in its own account and region.
    const elsewhere = settings.roleArn || (settings.region && settings.region !== env.AWS_REGION);
    this.#configurationSet = settings.configurationSet ?? (elsewhere ? undefined : env.POSTERN_CONFIGURATION_SET);
  }

  async send(mail: Outgoing): Promise<Outcome[]> {
    const to = mail.recipients.filter(sesTakes).map(withAsciiDomain);
    const results = to.length > 0 ? await this.#inFlight.run(() => this.#sendTo(to, mail), mail.content.size) : [];
    const response = 'SES takes only addresses with an ASCII local part and a full domain name';
    return mail.recipients.map((recipient) => ({
      ...(results.find((each) => each.recipient === withAsciiDomain(recipient)) ?? {
        status: 'bounced',
        dsn: '5.1.3',
        response,
      }),
      recipient,
    }));
  }

  close(): void {
    this.#v1.destroy();
    this.#v2?.destroy();
  }

  async #sendTo(to: string[], mail: Outgoing): Promise<Outcome[]> {
    const sender = sesTakes(mail.from) ? mail.from : this.#settings.fallbackFrom;
    if (!sender) return forAll(to, refusal('sender', '4.1.7', `SES cannot send from <${mail.from}>: set fallbackFrom`));
    const tooLarge = forAll(to, { status: 'bounced', dsn: '5.3.4', response: 'SES takes at most 40 MB' });
    if (mail.content.size > MAX_V2_BYTES) return tooLarge;
    const from = withAsciiDomain(sender);
    const author = this.#settings.fallbackFrom ?? from;
    // MAILER-DAEMON at our host name is seldom an identity that SES knows.
    const isOurName = ({ name, raw }: Field): boolean =>
      name === 'from' && mail.message.kind === 'report' && /<MAILER-DAEMON@/.test(raw);
    const repair = (fields: Field[]): Field[] =>
      repairForSes(
        fields.filter((each) => !isOurName(each)),
        author,
      );
    const data = await collect(
      await mail.render({ shortLines: true, sevenBit: true, repair, repairInParts: repairPartForSes }),
    );
    if (data.length > MAX_V2_BYTES) return tooLarge;

    let host: string;
    try {
      const region = await this.#v1.config.region();
      await untilAborted(mail.signal, this.#v1.config.credentials());
      host = (await this.#v1.config.endpoint?.())?.hostname ?? `email.${region}.amazonaws.com`;
    } catch (error) {
      // Nothing has been sent, so this leaves no doubt.
      return forAll(to, { status: 'deferred', dsn: '4.7.0', response: describe(error), fault: true });
    }
    return this.#submit({ from, data, host, mail }, to);
  }

  /** One address can fail a whole call. The others are then sent to without it. */
  async #submit(call: Call, to: string[]): Promise<Outcome[]> {
    if (to.length === 0) return [];
    if (call.mail.signal.aborted)
      return forAll(to, { status: 'deferred', dsn: '4.4.1', response: describe(call.mail.signal.reason) });
    try {
      const remoteId = await this.#onLiveSocket(() => this.#call(call, to));
      return forAll(to, { status: 'delivered', dsn: '2.0.0', response: `Ok ${remoteId}`, remoteId, host: call.host });
    } catch (error) {
      const [result, unverified] = [classifySesError(error), unverifiedRecipients(error, call.from, to)];
      if (unverified.length > 0) {
        const others = to.filter((address) => !unverified.includes(address));
        return [
          ...forAll(unverified, refusal('later', result.dsn, result.response)),
          ...(await this.#submit(call, others)),
        ];
      }
      if (to.length === 1 || !isAboutAnAddress(error)) return forAll(to, result);
      return (await mapLimited(to, 1, (address) => this.#submit(call, [address]))).flat();
    }
  }

  /** A socket that has lain idle may have died unseen, as when Lambda freezes the process, and we may not try twice. */
  async #onLiveSocket<T>(call: () => Promise<T>): Promise<T> {
    if (this.#calls++ === 0 && Math.abs(this.#now() - this.#lastCallAt) > MAX_IDLE_MS) this.close();
    try {
      return await call();
    } finally {
      this.#calls--;
      this.#lastCallAt = this.#now();
    }
  }

  async #call(
    { from, data: Data, mail: { message, delivery, signal } }: Call,
    to: string[],
  ): Promise<string | undefined> {
    const Tags = [
      { Name: 'job_id', Value: message.id },
      { Name: 'part', Value: delivery.name.replaceAll('.', '-') },
    ];
    const { identityArn: arn } = this.#settings;
    const ConfigurationSetName = this.#configurationSet;
    if (Data.length <= MAX_V1_BYTES) {
      const input = { Source: from, Destinations: to, RawMessage: { Data }, Tags, ConfigurationSetName };
      const command = new SendRawEmailCommand({ ...input, SourceArn: arn, FromArn: arn, ReturnPathArn: arn });
      return (await this.#v1.send(command, { abortSignal: signal })).MessageId;
    }
    const { SESv2Client, SendEmailCommand } = await import('@aws-sdk/client-sesv2');
    this.#v2 ??= new SESv2Client(this.#client);
    const command = new SendEmailCommand({
      FeedbackForwardingEmailAddress: from,
      FeedbackForwardingEmailAddressIdentityArn: arn,
      FromEmailAddressIdentityArn: arn,
      Destination: { ToAddresses: to },
      Content: { Raw: { Data } },
      EmailTags: Tags,
      ConfigurationSetName,
    });
    return (await this.#v2.send(command, { abortSignal: signal })).MessageId;
  }
}
