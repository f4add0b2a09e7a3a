import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import type WebSocket from 'ws';
import type { Tap } from '../call/speech.js';
import { openWebSocket } from './event-socket.js';
import { withoutGaps } from './gaps.js';
import type { Rest } from './rest.js';
import type { AriServer } from './transport.js';
import { Waits } from './waits.js';

const ARRIVAL_MS = 2000;

/**
 * Copies what callers say to this process, with no file. A snoop channel on the caller is bridged to a WebSocket
 * channel, which this process connects to.
 */
export class Taps {
  /** Begins the id of each channel and bridge. */
  private readonly prefix: string;
  private readonly arrivals = new Waits<true>();

  constructor(
    private readonly server: AriServer,
    private readonly rest: Rest,
    private readonly app: string,
  ) {
    this.prefix = `vmgate-tap~${app}~`;
  }

  owns(id: string): boolean {
    return id.startsWith(this.prefix);
  }

  arrive(channelId: string): void {
    this.arrivals.arrive(channelId, true);
  }

  async open(channelId: string, onAudio: (audio: Buffer) => void): Promise<Tap> {
    const { app } = this;
    const { channels, bridges } = this.rest;
    const bridgeId = this.prefix + randomUUID();
    const [snoopId, mediaId] = [`${bridgeId}~snoop`, `${bridgeId}~media`];
    const pass = withoutGaps(onAudio);
    let socket: WebSocket | undefined;
    const close = (): void => {
      socket?.terminate();
      void Promise.allSettled([snoopId, mediaId].map((id) => channels.hangup({ channelId: id }))).then(() =>
        bridges.destroy({ bridgeId }).catch(() => {}),
      );
    };
    const inStasis = async (id: string, start: () => Promise<unknown>): Promise<void> => {
      if (!(await this.arrivals.after(id, start, ARRIVAL_MS))) throw new Error('a channel of the tap did not arrive');
    };

    try {
      await inStasis(snoopId, () => channels.snoopChannelWithId({ channelId, snoopId, app, spy: 'in' }));
      let lost!: Promise<unknown>;
      await inStasis(mediaId, async () => {
        const overWebSocket = {
          transport: 'websocket',
          encapsulation: 'none',
          connection_type: 'server',
          external_host: 'INCOMING',
        };
        await channels.externalMedia({ ...overWebSocket, channelId: mediaId, app, format: 'slin' });
        const { value } = await channels.getChannelVar({
          channelId: mediaId,
          variable: 'MEDIA_WEBSOCKET_CONNECTION_ID',
        });
        socket = openWebSocket(this.server, `/media/${value}`, 'media');
        socket.on('message', (data, isBinary) => isBinary && pass(data as Buffer));
        lost = once(socket, 'close').catch(() => {});
        await once(
          socket.on('error', () => {}),
          'open',
        );
      });
      await bridges.createWithId({ bridgeId, type: 'mixing,proxy_media' });
      await bridges.addChannel({ bridgeId, channel: `${snoopId},${mediaId}` });
      return { lost: lost.then(() => {}), close };
    } catch (error) {
      close();
      throw error;
    }
  }

  /** A bridge outlives its channels, so a node that died while listening has left one behind. */
  async removeLeftovers(): Promise<void> {
    const { channels, bridges } = this.rest;
    const left = (await bridges.list().catch(() => [])).filter(({ id }) => this.owns(id));
    await Promise.allSettled(
      left.flatMap((bridge) => bridge.channels).map((channelId) => channels.hangup({ channelId })),
    );
    await Promise.allSettled(left.map(({ id }) => bridges.destroy({ bridgeId: id })));
  }
}
