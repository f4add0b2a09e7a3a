import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { connect, createServer } from 'node:tls';

const BIND_RESPONSE = 0x61;
const INVALID_CREDENTIALS = 49;

/** A short BER element. */
const element = (tag, ...parts) => {
  const body = Buffer.concat(parts.map((part) => Buffer.from(part)));
  return Buffer.concat([Buffer.from([tag, 0x81, body.length]), body]);
};

/** Stands before slapd, and can give its refusals of a password another directory's text, or hold them back. */
export async function directoryFront(slapd, files) {
  const [cert, key] = [readFileSync(files.cert), readFileSync(files.key)];
  let habit = null;
  const server = createServer({ cert, key }, (near) => {
    const far = connect({ port: new URL(slapd.settings.LDAP_URL).port, host: '127.0.0.1', ca: cert });
    for (const end of [near, far])
      end.on('error', () => {}).on('close', () => [near, far].map((each) => each.destroy()));
    near.pipe(far);
    far.on('data', (bytes) => {
      const operation = 4 + bytes[3];
      const isRefusal = bytes[operation] === BIND_RESPONSE && bytes[operation + 4] === INVALID_CREDENTIALS;
      if (!habit || !isRefusal) return near.write(bytes);
      if (habit.never) return;
      const result = element(BIND_RESPONSE, [0x0a, 1, INVALID_CREDENTIALS], [0x04, 0], element(0x04, habit.text));
      near.write(element(0x30, bytes.subarray(2, operation), result));
    });
  }).listen(0, '127.0.0.1');
  await once(server, 'listening');
  return {
    url: `ldaps://127.0.0.1:${server.address().port}`,
    onRefusal(next) {
      habit = next;
    },
    close: () => void server.close(),
  };
}
