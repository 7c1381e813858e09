// The real pipeline and its monitoring, less what the emulator lacks. The ingress runs on the host.
import { App, CfnResource, Stack } from 'aws-cdk-lib';
import { Monitoring, Pipeline } from '../lib/stack/index.js';

const app = new App();
const lacks = String(app.node.getContext('lacks')).split(',');
const stack = new Stack(app, 'Postern');

const sesFeedback = lacks.includes('ses-events') ? false : undefined;
const pipeline = new Pipeline(stack, 'Pipeline', { config: String(app.node.getContext('config')), sesFeedback });
// Its alarms and dashboard name the functions.
if (!lacks.includes('lambda')) new Monitoring(stack, 'Monitoring', { pipeline });

const missing = lacks.includes('lambda') ? /^AWS::(Lambda|Events|IAM)::/ : /^AWS::Logs::QueryDefinition$/;
for (const { node } of stack.node
  .findAll()
  .filter((each) => CfnResource.isCfnResource(each) && missing.test(each.cfnResourceType))) {
  node.scope?.node.tryRemoveChild(node.id);
}

// The table is then served elsewhere, under this name. A parameter gives that name to whatever refers to the table.
const table = pipeline.stores.table.node.defaultChild;
if (lacks.includes('dynamodb') && CfnResource.isCfnResource(table)) {
  pipeline.stores.table.node.tryRemoveChild(table.node.id);
  const properties = { Name: 'postern', Type: 'String', Value: 'stands in for the table' };
  new CfnResource(pipeline.stores.table, table.node.id, { type: 'AWS::SSM::Parameter', properties });
}
