/** Syslog has no acknowledgement, so each transport uses the nearest thing that it has. */
import { createSocket } from 'node:dgram';
import { lookup } from 'node:dns/promises';
import { once } from 'node:events';
import { connect, isIP } from 'node:net';
import { setTimeout as delay } from 'node:timers/promises';
import { connect as connectTls } from 'node:tls';
import { promisify } from 'node:util';
import { hostOf } from '../auth/address.js';

export const DEADLINE_MS = 5000;
/** How long a host is given to say that nothing listens on the port. */
const REFUSAL_MS = 200;

export interface Receiver {
  /** How many messages to give `send` at a time. */
  readonly batch: number;
  /** Rejects unless, as far as can be told, they have all arrived. */
  send(messages: readonly string[]): Promise<void>;
}

/** RFC 5426. */
async function sendDatagrams(host: string, port: number, messages: readonly string[]): Promise<void> {
  const { address, family } = await lookup(host);
  const socket = createSocket(family === 6 ? 'udp6' : 'udp4');
  const refused = once(socket, 'error').then(([error]) => Promise.reject(error));
  const sendAll = async (): Promise<void> => {
    socket.connect(port, address);
    await once(socket, 'connect');
    for (const message of messages) await promisify<string>(socket.send).call(socket, message);
    await delay(REFUSAL_MS);
  };
  await Promise.race([sendAll(), refused]).finally(() => socket.close());
}

/** RFC 5425 and 6587, with each message's length before it. A receiver closes its side once it has read all of ours. */
async function sendStream(
  host: string,
  port: number,
  messages: readonly string[],
  tls?: { ca?: Buffer },
): Promise<void> {
  const servername = isIP(host) ? undefined : host;
  const socket = tls ? connectTls({ ...tls, host, port, servername, rejectUnauthorized: true }) : connect(port, host);
  const late = setTimeout(() => socket.destroy(new Error(`no answer within ${DEADLINE_MS} ms`)), DEADLINE_MS);
  try {
    await once(socket, tls ? 'secureConnect' : 'connect');
    socket.resume().end(messages.map((message) => `${message.length} ${message}`).join(''));
    await once(socket, 'close');
  } finally {
    clearTimeout(late);
    socket.destroy();
  }
}

export function receiverAt(url: URL, ca?: Buffer): Receiver {
  const isTls = url.protocol === 'tls:';
  const [host, port] = [hostOf(url), Number(url.port) || (isTls ? 6514 : 514)];
  return url.protocol === 'udp:'
    ? { batch: 50, send: (messages) => sendDatagrams(host, port, messages) }
    : { batch: 1000, send: (messages) => sendStream(host, port, messages, isTls ? { ca } : undefined) };
}
