import { CfnOutput } from 'aws-cdk-lib';
import type { ContainerImage } from 'aws-cdk-lib/aws-ecs';
import type { ITopic } from 'aws-cdk-lib/aws-sns';
import { Construct } from 'constructs';
import { Ingress } from './ingress.js';
import { Monitoring } from './monitoring.js';
import { importVpc } from './network.js';
import { Pipeline, type PipelineProps } from './pipeline.js';
import { loadSettings } from './settings.js';

export { Ingress, type IngressProps } from './ingress.js';
export { Monitoring, type MonitoringProps } from './monitoring.js';
export { Pipeline, type PipelineProps } from './pipeline.js';

export interface PosternProps extends PipelineProps {
  /** Instead of `aws.ingress.image`. */
  image?: ContainerImage | undefined;
  /** Instead of `aws.alarms.topicArn`. */
  alarmTopic?: ITopic | undefined;
}

/** The whole gateway. Its `vpc` stands in for `aws.vpc`. */
export class Postern extends Construct {
  readonly pipeline: Pipeline;
  readonly ingress: Ingress;
  readonly monitoring: Monitoring;

  constructor(scope: Construct, id: string, { image, alarmTopic, ...props }: PosternProps) {
    super(scope, id);
    const { config } = loadSettings(props.config);
    if (props.vpc && config.aws.vpc) throw new Error('Give the vpc prop or aws.vpc, but not both');
    const vpc = props.vpc ?? importVpc(this, config.aws);
    const pipeline = new Pipeline(this, 'Pipeline', { ...props, vpc });
    this.pipeline = pipeline;
    this.ingress = new Ingress(this, 'Ingress', { pipeline, vpc, image });
    this.monitoring = new Monitoring(this, 'Monitoring', { pipeline, ingress: this.ingress, topic: alarmTopic });

    const endpoints = Object.values(config.listeners).map(({ port }) => `${this.ingress.host}:${port}`);
    new CfnOutput(this, 'SmtpEndpoint', { value: endpoints.join(' ') });
    new CfnOutput(this, 'Dashboard', { value: this.monitoring.dashboardUrl });
  }
}
