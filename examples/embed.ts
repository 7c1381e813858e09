// A program with a gateway inside it. It sends itself one message, and exits.
import { createTransport } from 'nodemailer';
import { createGateway } from 'postern';

const gateway = createGateway({
  config: {
    listeners: { local: { port: 0 } },
    destinations: { app: { type: 'custom', handler: 'app' } },
    routes: [{ deliver: 'app' }],
    log: { level: 'off' },
  },
  hooks: {
    destinations: {
      async app({ from, subject }) {
        console.log(`${from} says: ${subject}`);
        return { status: 'delivered' };
      },
    },
  },
  logLevel: 'info',
});

gateway.on('log', (level, origin, message, fields) => console.log(level, origin, message, fields.job_id ?? ''));
const delivered = new Promise((resolve) => gateway.on('delivery', resolve));

const { listeners } = await gateway.start();
const client = createTransport({ host: '127.0.0.1', port: listeners.local?.port });
await client.sendMail({ from: 'app@example.com', to: 'you@example.org', subject: 'Hello' });
await delivered;
await gateway.stop();
