import { SMTPServer } from 'smtp-server';
import { SMTPConnection } from 'smtp-server/lib/smtp-connection.js';
import { onTestFinished } from 'vitest';
import { listen, pem } from './basics.js';

// smtp-server refuses a space even inside quotes.
const parseAddress = SMTPConnection.prototype._parseAddressCommand;
SMTPConnection.prototype._parseAddressCommand = function (name, command) {
  const quoted = /<("[^"]* [^"]*"@[^>]*)>/.exec(command)?.[1];
  return quoted ? { address: quoted, args: false } : parseAddress.call(this, name, command);
};

const refuse = (reply) => Object.assign(new Error(reply.slice(4)), { responseCode: Number(reply.slice(0, 3)) });

/**
 * An SMTP server that keeps what it is sent. `onMail`, `onRcpt` and `onMessage` may give a reply to refuse with, and
 * can be replaced while it runs. With `users` it demands a login; with `tls` it offers STARTTLS.
 */
export async function upstream({ port = 0, tls = false, users, onMail, onRcpt, onMessage, ...options } = {}) {
  const self = {
    messages: [],
    rcpts: [],
    logins: [],
    connections: 0,
    open: 0,
    mostOpen: 0,
    users,
    onMail,
    onRcpt,
    onMessage,
  };
  const answer = async (done, reply) => {
    const text = await reply;
    done(text ? refuse(text) : undefined);
  };
  const server = new SMTPServer({
    logger: false,
    disableReverseLookup: true,
    lenientAddressParsing: true,
    closeTimeout: 1,
    allowInsecureAuth: true,
    authMethods: ['PLAIN', 'LOGIN', 'XOAUTH2'],
    cert: pem('server.pem'),
    key: pem('server.key'),
    disabledCommands: [...(tls ? [] : ['STARTTLS']), ...(users ? [] : ['AUTH'])],
    onAuth({ username, password, accessToken, method }, _session, done) {
      self.logins.push({ username, method });
      if (self.users[username] === (password ?? accessToken)) done(null, { user: username });
      else done(refuse('535 5.7.8 Bad credentials'));
    },
    onMailFrom: ({ address }, _session, done) => answer(done, self.onMail?.(address)),
    onRcptTo({ address }, _session, done) {
      self.rcpts.push(address);
      answer(done, self.onRcpt?.(address));
    },
    async onData(stream, { envelope, user, secure, hostNameAppearsAs }, done) {
      const chunks = await stream.toArray().catch(() => undefined);
      if (!chunks) return;
      const raw = Buffer.concat(chunks);
      const to = envelope.rcptTo.map(({ address }) => address);
      const message = {
        from: envelope.mailFrom.address,
        to,
        raw,
        text: raw.toString(),
        user,
        secure,
        helo: hostNameAppearsAs,
        envelope,
      };
      const reply = await self.onMessage?.(message);
      if (reply) return done(refuse(reply));
      done(null, `2.0.0 Ok: queued as UPSTREAM${self.messages.push(message)}`);
    },
    ...options,
  });
  server.on('error', () => {});
  const sockets = new Set();
  server.server.on('connection', (socket) => {
    sockets.add(socket);
    self.connections++;
    self.mostOpen = Math.max(self.mostOpen, ++self.open);
    socket.on('close', () => self.open--);
  });
  self.port = await listen(server.server, port);
  self.destination = { type: 'smtp', host: '127.0.0.1', port: self.port, tls: 'none' };
  self.dropConnections = () => {
    for (const socket of sockets) socket.destroy();
  };
  self.close = () => {
    server.server.close();
    self.dropConnections();
  };
  onTestFinished(self.close);
  return self;
}
