import { setTimeout as delay } from 'node:timers/promises';
import { type EventSocket, openEventSocket } from './event-socket.js';
import { type AriEvent, WANTED_EVENTS } from './events.js';
import type { MessageKeeper } from './message-keeper.js';
import { loadRest, type RestClient } from './rest.js';
import { Switchboard, type SwitchboardOptions } from './switchboard.js';
import { type AriServer, Transport } from './transport.js';

const RETRY_MS = 500;
/** Coming straight back would only take the calls from the other node in turn. */
const REPLACED_RETRY_MS = 30_000;
const REPLACED = 'another client registered the same ARI_APP; give each node a name of its own';

/** The link to one Asterisk. It connects, and reconnects for as long as it takes. */
export class Asterisk {
  /** Why calls cannot be taken from this Asterisk; null when they can. */
  fault: string | null = 'not connected yet';
  private readonly transport: Transport;
  private readonly stopping = new AbortController();
  private readonly running: Promise<void>;
  private client: RestClient | undefined;
  private switchboard: Switchboard | undefined;
  private socket: EventSocket | undefined;

  constructor(
    private readonly server: AriServer,
    private readonly options: SwitchboardOptions,
  ) {
    this.transport = new Transport(server, (ms) => options.gate.measure(ms));
    this.running = this.run();
  }

  get calls(): number {
    return this.switchboard?.size ?? 0;
  }

  /** Undefined while it is out of reach. */
  get messages(): MessageKeeper | undefined {
    return this.fault === null ? this.switchboard?.messages : undefined;
  }

  async close(): Promise<void> {
    this.stopping.abort();
    this.socket?.close('the server is stopping');
    await this.running;
    await this.switchboard?.close();
    this.client?.release();
    this.transport.close();
  }

  private async run(): Promise<void> {
    const { signal } = this.stopping;
    while (!signal.aborted) {
      const cause = await this.stayConnected().catch((error: Error) => error.message);
      if (cause !== this.fault && !signal.aborted)
        this.options.log.warn({ cause }, 'not connected to Asterisk; retrying');
      this.fault = cause;
      await delay(cause === REPLACED ? REPLACED_RETRY_MS : RETRY_MS, null, { signal }).catch(() => {});
    }
  }

  /** Resolves, with the cause, when the connection is lost. */
  private async stayConnected(): Promise<string> {
    this.client ??= await loadRest(this.transport);
    this.switchboard ??= new Switchboard(this.server, this.client.rest, this.options);
    const { switchboard } = this;
    const onEvent = (event: AriEvent): void =>
      event.type === 'ApplicationReplaced' ? this.socket?.close(REPLACED) : switchboard.handle(event);
    const socket = await openEventSocket(this.server, this.options.app, onEvent);
    this.socket = socket;
    try {
      this.stopping.signal.throwIfAborted();
      const filter = { allowed: WANTED_EVENTS.map((type) => ({ type })) };
      await this.client.rest.applications.filter({ applicationName: this.options.app, filter });
      await switchboard.reconcile();
      this.fault = null;
      this.options.log.info('connected to Asterisk');
      return await socket.closed;
    } finally {
      socket.close('giving up on this connection');
      switchboard.loseContact();
    }
  }
}
