import { execFileSync } from 'node:child_process';
import { chmodSync } from 'node:fs';
import { join } from 'node:path';
import { scratch } from './command.js';

/** A self-signed certificate for loopback. It is its own authority. */
export function certificate(names = 'IP:127.0.0.1,DNS:localhost') {
  const folder = scratch();
  const files = { cert: join(folder, 'cert.pem'), key: join(folder, 'key.pem') };
  const request = `req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test -addext subjectAltName=${names}`;
  execFileSync('openssl', [...request.split(' '), '-out', files.cert, '-keyout', files.key], { stdio: 'pipe' });
  chmodSync(files.cert, 0o644);
  return files;
}
