import { randomInt } from 'node:crypto';
import { createSocket } from 'node:dgram';
import { connect, createServer } from 'node:net';

export const LOOPBACK = '127.0.0.1';

export function isFree(port: number, protocol: 'tcp' | 'udp'): Promise<boolean> {
  return new Promise((resolve) => {
    const socket =
      protocol === 'tcp' ? createServer().listen(port, LOOPBACK) : createSocket('udp4').bind(port, LOOPBACK);
    socket.once('error', () => resolve(false));
    socket.once('listening', () => socket.close(() => resolve(true)));
  });
}

/** Keeps every vmgate on the machine from choosing a port again, for as long as this process lives. */
function claim(port: number): Promise<boolean> {
  return new Promise((resolve, reject) => {
    createServer()
      .unref()
      .once('error', (error: NodeJS.ErrnoException) => (error.code === 'EADDRINUSE' ? resolve(false) : reject(error)))
      .listen(`\0vmgate-port-${port}`, () => resolve(true));
  });
}

/** Above the RTP range and below the ephemeral one, where an outgoing connection could take it before it is used. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = randomInt(20_002, 32_768);
    if ((await claim(port)) && (await isFree(port, 'tcp')) && (await isFree(port, 'udp'))) return port;
  }
}

export function isListening(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, LOOPBACK, () => {
      socket.destroy();
      resolve(true);
    });
    socket.on('error', () => resolve(false));
  });
}
