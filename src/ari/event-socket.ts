import WebSocket from 'ws';
import type { AriEvent } from './events.js';
import { type AriServer, authorization } from './transport.js';

const HANDSHAKE_MS = 3000;
const PING_MS = 2500;

export interface EventSocket {
  /** Resolves, with the cause, when no more events will come. */
  readonly closed: Promise<string>;
  close(cause: string): void;
}

export const openWebSocket = (server: AriServer, path: string, protocol?: string): WebSocket =>
  new WebSocket(server.url.href.replace(/^http/, 'ws').replace(/\/$/, '') + path, protocol, {
    headers: { authorization: authorization(server) },
    handshakeTimeout: HANDSHAKE_MS,
  });

/** Registers the application and delivers its events. A socket that stops answering pings is closed. */
export function openEventSocket(
  server: AriServer,
  app: string,
  onEvent: (event: AriEvent) => void,
): Promise<EventSocket> {
  const socket = openWebSocket(server, `/ari/events?app=${encodeURIComponent(app)}`);

  let firstCause: string | undefined;
  const close = (cause: string): void => {
    firstCause ??= cause;
    socket.terminate();
  };
  const closed = new Promise<string>((resolve) =>
    socket.on('close', () => resolve(firstCause ?? 'Asterisk closed the socket')),
  );
  socket.on('error', (error) => close(error.message));

  let heard = true;
  socket.on('pong', () => {
    heard = true;
  });
  socket.on('message', (data) => {
    heard = true;
    try {
      onEvent(JSON.parse(data.toString()) as AriEvent);
    } catch (error) {
      // Not the parser's message: it quotes the event, which may carry a key.
      close(error instanceof SyntaxError ? 'an event was not JSON' : (error as Error).message);
    }
  });

  return new Promise((resolve, reject) => {
    void closed.then((cause) => reject(new Error(cause)));
    socket.on('open', () => {
      const pings = setInterval(() => {
        if (!heard) return close('Asterisk stopped answering pings');
        heard = false;
        socket.ping();
      }, PING_MS);
      socket.on('close', () => clearInterval(pings));
      resolve({ closed, close });
    });
  });
}
