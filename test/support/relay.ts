import { once } from 'node:events';
import { connect, createServer } from 'node:net';

/** A TCP relay on loopback that can go silent, as a firewall that has forgotten a connection does. `tap` sees what passes, either way. */
export async function relayTo(port, tap = (_bytes) => {}) {
  const pairs = new Set();
  const server = createServer((near) => {
    const far = connect(port, '127.0.0.1');
    const pair = { near, far, isWebSocket: false };
    pairs.add(pair);
    near.once('data', (bytes) => (pair.isWebSocket = /upgrade: websocket/i.test(bytes)));
    for (const [from, to] of [
      [near, far],
      [far, near],
    ])
      from
        .setNoDelay()
        .on('error', () => to.destroy())
        .on('data', tap)
        .pipe(to);
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    port: server.address().port,
    /** Neither end is told. New connections still work. */
    silence(which = () => true) {
      for (const { near, far } of [...pairs].filter(which)) {
        for (const end of [near, far])
          end
            .unpipe()
            .removeAllListeners('error')
            .on('error', () => {})
            .resume().allowHalfOpen = true;
      }
    },
    close() {
      for (const { near, far } of pairs) for (const end of [near, far]) end.destroy();
      server.close();
    },
  };
}
