import { CfnOutput } from 'aws-cdk-lib';
import { CfnRecordSet } from 'aws-cdk-lib/aws-route53';
import { ConfigurationSet, EmailIdentity, EmailSendingEvent, EventDestination, Identity } from 'aws-cdk-lib/aws-ses';
import { Topic } from 'aws-cdk-lib/aws-sns';
import { SqsSubscription } from 'aws-cdk-lib/aws-sns-subscriptions';
import type { IQueue } from 'aws-cdk-lib/aws-sqs';
import { Construct } from 'constructs';
import type { Config } from '../config/schema.js';

/** A configuration set whose events end on a queue. */
export class SesEvents extends Construct {
  readonly configurationSet: ConfigurationSet;

  constructor(scope: Construct, id: string, queue: IQueue) {
    super(scope, id);
    const topic = new Topic(this, 'Topic', { enforceSSL: true });
    topic.addSubscription(new SqsSubscription(queue, { rawMessageDelivery: true }));
    this.configurationSet = new ConfigurationSet(this, 'ConfigurationSet', { reputationMetrics: true });
    const { BOUNCE, COMPLAINT, DELIVERY, DELIVERY_DELAY, REJECT } = EmailSendingEvent;
    this.configurationSet.addEventDestination('Events', {
      destination: EventDestination.snsTopic(topic),
      events: [BOUNCE, COMPLAINT, DELIVERY, DELIVERY_DELAY, REJECT],
    });
  }
}

/** Its DKIM records go into the hosted zone if that covers the domain, and are outputs otherwise. */
export function addDomainIdentity(scope: Construct, domain: string, dns: Config['aws']['dns']): void {
  const identity = new EmailIdentity(scope, 'Identity', { identity: Identity.domain(domain) });
  identity.dkimRecords.forEach(({ name, value }, index) => {
    if (dns && `.${domain}`.endsWith(`.${dns.zoneName}`)) {
      new CfnRecordSet(scope, `Dkim${index + 1}`, {
        hostedZoneId: dns.zoneId,
        name,
        type: 'CNAME',
        resourceRecords: [value],
        ttl: '1800',
      });
    } else {
      new CfnOutput(scope, `DkimRecord${index + 1}`, {
        value: `${name} CNAME ${value}`,
        description: 'Create this DNS record',
      });
    }
  });
}
