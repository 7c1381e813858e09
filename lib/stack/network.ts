import { GatewayVpcEndpointAwsService, type IVpc, SubnetType, Vpc } from 'aws-cdk-lib/aws-ec2';
import type { Construct } from 'constructs';
import type { Config } from '../config/schema.js';
import { acknowledge } from './settings.js';

/** From the ids alone, so that synth needs no credentials. */
export function importVpc(scope: Construct, { vpc }: Config['aws']): IVpc | undefined {
  if (!vpc) return undefined;
  const { id: vpcId, zones: availabilityZones, subnets: privateSubnetIds, publicSubnets: publicSubnetIds } = vpc;
  acknowledge(scope, { '@aws-cdk/aws-ec2:noSubnetRouteTableId': 'No route is added to these subnets.' });
  return Vpc.fromVpcAttributes(scope, 'Vpc', { vpcId, availabilityZones, privateSubnetIds, publicSubnetIds });
}

/** Tasks reach AWS from public addresses of their own, which cost far less than NAT. */
export function createVpc(scope: Construct): IVpc {
  const vpc = new Vpc(scope, 'Vpc', {
    maxAzs: 2,
    natGateways: 0,
    restrictDefaultSecurityGroup: false,
    subnetConfiguration: [{ name: 'Public', subnetType: SubnetType.PUBLIC, mapPublicIpOnLaunch: false }],
    gatewayEndpoints: {
      S3: { service: GatewayVpcEndpointAwsService.S3 },
      DynamoDB: { service: GatewayVpcEndpointAwsService.DYNAMODB },
    },
  });
  acknowledge(vpc, { 'AwsSolutions-VPC7': 'The ingress logs each client, and nothing else runs in this VPC.' });
  return vpc;
}
