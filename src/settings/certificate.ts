import { readFileSync } from 'node:fs';
import { createSecureContext } from 'node:tls';

export function readNamedFile(setting: string, path: string): Buffer {
  try {
    return readFileSync(path);
  } catch (error) {
    throw new Error(`cannot read ${setting}: ${(error as Error).message}`);
  }
}

/** The pair that `PREFIX_TLS_CERT` and `PREFIX_TLS_KEY` name; null if neither is set. */
export function readCertificate(
  prefix: string,
  certFile?: string,
  keyFile?: string,
): { cert: Buffer; key: Buffer } | null {
  const [certName, keyName] = [`${prefix}_TLS_CERT`, `${prefix}_TLS_KEY`];
  if (!certFile && !keyFile) return null;
  if (!certFile || !keyFile) throw new Error(`set both ${certName} and ${keyName}, or neither`);
  const pair = { cert: readNamedFile(certName, certFile), key: readNamedFile(keyName, keyFile) };
  try {
    createSecureContext(pair);
  } catch (error) {
    throw new Error(
      `${certName} and ${keyName} are not a certificate and its key, in PEM: ${(error as Error).message}`,
    );
  }
  return pair;
}
