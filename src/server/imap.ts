import { once } from 'node:events';
import { createServer, type Server } from 'node:net';
import { createSecureContext } from 'node:tls';
import { isLoopback } from '../auth/address.js';
import { Gateway } from '../imap/gateway.js';
import { readCertificate } from '../settings/certificate.js';
import { SettingsError } from '../settings/settings.js';
import type { Core } from './core.js';

/** Resolves, once listening, to the function that stops it. With no port set, it does nothing. */
export async function startImap(core: Core): Promise<() => Promise<void>> {
  const { settings, log } = core;
  const ports = (['IMAP_PORT', 'IMAPS_PORT'] as const).filter((name) => settings[name]);
  if (ports.length === 0) return async () => {};

  const {
    IMAP_BACKEND_URL: url,
    IMAP_BACKEND_MASTER_USER: masterUser,
    IMAP_BACKEND_MASTER_PASSWORD: masterPassword,
  } = settings;
  if (!url || !masterUser || !masterPassword) {
    throw new SettingsError([
      `${ports[0]} needs IMAP_BACKEND_URL, IMAP_BACKEND_MASTER_USER and IMAP_BACKEND_MASTER_PASSWORD`,
    ]);
  }
  const certificate = readCertificate('IMAP', settings.IMAP_TLS_CERT, settings.IMAP_TLS_KEY);
  if (!certificate && (settings.IMAPS_PORT || !isLoopback(settings.IMAP_HOST))) {
    throw new SettingsError([
      'IMAP_TLS_CERT and IMAP_TLS_KEY are needed for IMAPS_PORT, and for an IMAP_HOST that is not loopback',
    ]);
  }

  const gateway = new Gateway({
    auth: core.auth(log),
    log,
    backend: { url, masterUser, masterPassword, userFormat: settings.IMAP_BACKEND_USER },
    accountUrl: settings.WEB_URL ? new URL('/account', settings.WEB_URL).href : null,
    tls: certificate && createSecureContext(certificate),
    loginMs: settings.IMAP_LOGIN_SECONDS * 1000,
    maxWaiting: settings.IMAP_MAX_WAITING,
  });
  core.metrics.gauge('imap_connections', 'Signed-in IMAP connections.', () => gateway.size);

  const listeners: Server[] = [];
  const stop = (): Promise<void> => {
    for (const listener of listeners) listener.close();
    return gateway.close();
  };
  for (const name of ports) {
    const listener = createServer(
      { allowHalfOpen: true },
      (socket) => void gateway.accept(socket, name === 'IMAPS_PORT'),
    );
    listeners.push(listener.on('error', (error) => log.error({ err: error }, 'the IMAP listener failed')));
    await once(listener.listen(settings[name], settings.IMAP_HOST), 'listening').catch(async (error: Error) => {
      await stop();
      throw new Error(`cannot serve IMAP (${error.message}). Free the port, or set ${name} to another.`);
    });
  }
  return stop;
}
