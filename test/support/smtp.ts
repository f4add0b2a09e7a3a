import { once } from 'node:events';
import { simpleParser } from 'mailparser';
import { SMTPServer } from 'smtp-server';
import { freePort } from '../../src/programs/ports.js';
import { until } from './until.js';

export const refusal = (reply) =>
  reply && Object.assign(new Error(reply.slice(4)), { responseCode: Number(reply.slice(0, 3)) });

/** An SMTP server on loopback that wants a login, and keeps what it is sent. It knows nobody at `gone.example`. */
export class MailServer {
  messages = [];
  /** The reply that an address gets in place of being accepted, such as "452 Mailbox full". */
  refusals = new Map();
  /** Runs once a message is kept, and before the client is told so. It may take its time, or give a refusal. */
  beforeAccepting = () => undefined;
  private server;
  port;

  get connections() {
    return this.server.connections.size;
  }

  get settings() {
    return {
      SMTP_URL: `smtp://vmgate:p%40ss-word@127.0.0.1:${this.port}`,
      MAIL_FROM: 'Voicemail <voicemail@example.com>',
    };
  }

  /** `options` are those of `smtp-server`. */
  async start(options = {}) {
    this.port ??= await freePort();
    this.server = new SMTPServer({
      allowInsecureAuth: true,
      closeTimeout: 1,
      disableReverseLookup: true,
      onAuth: ({ password }, _session, done) =>
        password === 'p@ss-word' ? done(null, { user: 'vmgate' }) : done(new Error('Wrong login')),
      onRcptTo: ({ address }, _session, done) =>
        done(refusal(address.endsWith('@gone.example') ? '550 No such user' : this.refusals.get(address))),
      onData: async (stream, { envelope }, done) => {
        this.messages.push({
          ...(await simpleParser(stream)),
          recipients: envelope.rcptTo.map(({ address }) => address),
        });
        done(await this.beforeAccepting());
      },
      ...options,
    }).on('error', () => {});
    await once(this.server.listen(this.port, '127.0.0.1'), 'listening');
    return this;
  }

  stop = () => new Promise((resolve) => this.server.close(resolve));
  to = (address) => this.messages.filter(({ recipients }) => recipients.includes(address));

  /** Waits for a message with this in its subject, and takes it away. */
  async next(address, subject) {
    const find = () => this.to(address).find((message) => message.subject.includes(subject));
    await until(find, `mail to ${address} about "${subject}"`);
    return this.messages.splice(this.messages.indexOf(find()), 1)[0];
  }
}
