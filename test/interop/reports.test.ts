import { expect, test } from 'vitest';
import { succeed } from '../support/cli.js';
import { BACKENDS, rig } from '../support/rig.js';
import { upstream } from '../support/upstream.js';

const READ = `
import email, email.policy, json, sys
report = email.message_from_binary_file(sys.stdin.buffer, policy=email.policy.default)
_, status, returned = report.iter_parts()
print(json.dumps({'type': report.get_content_type(), 'of': report.get_param('report-type'), 'returned': returned.get_content_type(),
  'blocks': [dict(block) for block in status.get_payload()], 'defects': [str(d) for part in report.walk() for d in part.defects]}))`;

test.each(BACKENDS)("%s: Python's email package reads a bounce as a delivery report", async (kind) => {
  const server = await upstream({ onRcpt: (address) => address.endsWith('.org') && '550 5.1.1 No such üser' });
  const gateway = await rig(kind, { to: server.destination, bounces: {} });
  await gateway.send();
  await gateway.outcomes({ status: 'delivered' });
  expect(JSON.parse(await succeed('python3', ['-c', READ], { input: server.messages[0].raw }))).toMatchObject({
    type: 'multipart/report',
    of: 'delivery-status',
    returned: 'text/rfc822-headers',
    blocks: [
      { 'Reporting-MTA': 'dns; gateway.test' },
      { 'Final-Recipient': 'rfc822; user@example.org', Action: 'failed', Status: '5.1.1' },
    ],
    defects: [],
  });
});
