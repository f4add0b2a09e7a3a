import type { Socket } from 'node:net';
import type { SecureContext } from 'node:tls';
import type { Logger } from 'pino';
import { isLoopback, sourceOfAddress } from '../auth/address.js';
import { Greeter } from './greeter.js';
import { type LoginContext, logIn } from './login.js';
import { Relay } from './relay.js';
import { Disconnected, sayBye } from './wire.js';

const KEEP_ALIVE_MS = 30_000;

export interface GatewayOptions extends LoginContext {
  readonly log: Logger;
  readonly tls: SecureContext | null;
  readonly loginMs: number;
  /** Connections that have yet to log in. One address may have a quarter of them. */
  readonly maxWaiting: number;
}

/** The IMAP front door: greets each connection, and relays it once it has logged in. */
export class Gateway {
  /** With the source of each. */
  private readonly waiting = new Map<Greeter, string>();
  private readonly relays: Set<Relay> = new Set();
  private closing = false;

  constructor(private readonly options: GatewayOptions) {}

  get size(): number {
    return this.relays.size;
  }

  /** The socket must allow half-open connections, so that a client that has finished sending still gets its answers. */
  async accept(socket: Socket, implicitTls: boolean): Promise<void> {
    const { options } = this;
    const address = socket.remoteAddress ?? '';
    const source = sourceOfAddress(address);
    socket
      .setNoDelay()
      .setKeepAlive(true, KEEP_ALIVE_MS)
      .on('error', () => socket.destroy());
    if (this.isFull(source)) {
      // Turning a client away is not worth a handshake.
      return implicitTls ? void socket.destroy() : sayBye(socket, '[LIMIT] Too many connections are waiting to log in');
    }

    const greeter = new Greeter(socket, {
      tls: options.tls,
      implicitTls,
      trusted: isLoopback(address),
      logIn: (tag, credentials) => logIn(options, tag, source, credentials),
    });
    this.waiting.set(greeter, source);
    const deadline = setTimeout(() => sayBye(greeter.wire.socket, 'Took too long to log in'), options.loginMs);
    try {
      const loggedIn = await greeter.untilLoggedIn();
      this.hold(new Relay(greeter.wire, loggedIn));
    } catch (error) {
      if (!(error instanceof Disconnected)) options.log.error({ err: error }, 'an IMAP connection failed');
      sayBye(greeter.wire.socket, 'Closing');
    } finally {
      clearTimeout(deadline);
      this.waiting.delete(greeter);
    }
  }

  async close(): Promise<void> {
    this.closing = true;
    for (const greeter of this.waiting.keys()) sayBye(greeter.wire.socket, '[UNAVAILABLE] The server is stopping');
    for (const relay of this.relays) relay.end('[UNAVAILABLE] The server is stopping');
    await Promise.all([...this.relays].map(({ closed }) => closed));
  }

  private isFull(source: string): boolean {
    const { maxWaiting } = this.options;
    return (
      this.closing ||
      this.waiting.size >= maxWaiting ||
      [...this.waiting.values()].filter((each) => each === source).length >= maxWaiting / 4
    );
  }

  private hold(relay: Relay): void {
    this.relays.add(relay);
    const unwatch = this.options.auth.revocations.watch(relay.account, () =>
      relay.end('Your account has changed; log in again'),
    );
    void relay.closed.then(() => this.relays.delete(relay)).then(unwatch);
  }
}
