import { once } from 'node:events';
import { connect } from 'node:net';
import { connect as connectTls } from 'node:tls';
import { ImapFlow } from 'imapflow';
import { PASSWORD } from './stores.js';
import { until } from './until.js';

/** A real mail client, logged in. */
export async function mailClient(port, user, pass = PASSWORD, options = {}) {
  const client = new ImapFlow({
    host: '127.0.0.1',
    port: Number(port),
    secure: false,
    doSTARTTLS: false,
    auth: { user, pass },
    logger: false,
    ...options,
  });
  await client
    .on('error', () => {})
    .connect()
    .catch((error) => {
      client.close();
      throw error;
    });
  return client;
}

/** Speaks IMAP byte by byte. */
export class Raw {
  received = '';
  closed = false;
  socket;

  static async open(port, options = {}) {
    const raw = new Raw().use(connect({ host: '127.0.0.1', port: Number(port), noDelay: true, ...options }));
    raw.greeting = await raw.read(/\r\n/);
    return raw;
  }

  use(socket) {
    this.socket = socket.on('error', () => {}).on('close', () => (this.closed = true));
    socket.on('data', (bytes) => (this.received += bytes.toString()));
    return this;
  }

  /** Resolves to all that has arrived, once it matches or the connection has closed. */
  async read(pattern?) {
    await until(
      () => this.closed || pattern?.test(this.received),
      `${pattern ?? 'the close'} after ${JSON.stringify(this.received)}`,
      pattern ? 20_000 : 60_000,
    );
    const text = this.received;
    this.received = '';
    return text;
  }

  /** Sends a line, and reads up to the next tagged reply or invitation to go on. */
  say(line) {
    this.socket.write(`${line}\r\n`);
    return this.read(/^(\+|\w+ (OK|NO|BAD)|\* BAD).*\r\n/m);
  }

  async startTls(ca) {
    this.socket.removeAllListeners('data');
    await once(this.use(connectTls({ socket: this.socket, ca, servername: 'localhost' })).socket, 'secureConnect');
  }
}

export const plain = (...parts) => Buffer.from(parts.join('\0')).toString('base64');
