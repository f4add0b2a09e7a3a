import { type FastifyInstance, fastify } from 'fastify';
import { addHealthRoutes, addMetricsRoute, type Health } from '../../web/operations.js';
import { pages } from '../../web/pages.js';
import { readCertificate } from '../certificate.js';
import type { Core } from './core.js';

const BODY_BYTES = 16 * 1024;
const REQUEST_MS = 30_000;

/** Resolves, once listening, to the function that stops it. `onLoopback` says that nobody else can reach the port. */
export async function startHttp(core: Core, health: Health, onLoopback: boolean): Promise<() => Promise<void>> {
  const { settings, metrics, log } = core;
  const options = {
    forceCloseConnections: true,
    bodyLimit: BODY_BYTES,
    requestTimeout: REQUEST_MS,
    routerOptions: { ignoreTrailingSlash: true },
  };
  const https = readCertificate('HTTP', settings.HTTP_TLS_CERT, settings.HTTP_TLS_KEY);
  const app = fastify({
    ...options,
    https,
    trustProxy: settings.TRUSTED_PROXIES ?? false,
  }) as unknown as FastifyInstance;
  const apps = [app];
  const stop = async (): Promise<void> => void (await Promise.all(apps.map((each) => each.close())));
  const listen = (server: FastifyInstance, host: string, name: 'HTTP_PORT' | 'METRICS_PORT'): Promise<string> =>
    server.listen({ host, port: settings[name] }).catch(async (error: Error) => {
      await stop();
      throw new Error(`cannot serve HTTP (${error.message}). Free the port, or set ${name} to another.`);
    });

  addHealthRoutes(app, health);
  const url = settings.WEB_URL;
  if (url)
    await app.register(pages, {
      auth: core.auth(log),
      database: core.unhurried,
      log,
      url,
      spool: settings.VOICEMAIL_SPOOL,
    });
  if (!url || onLoopback) addMetricsRoute(app, metrics.registry);
  await listen(app, settings.HTTP_HOST, 'HTTP_PORT');

  if (settings.METRICS_PORT) {
    const apart = fastify(options);
    apps.push(apart);
    addHealthRoutes(apart, health);
    addMetricsRoute(apart, metrics.registry);
    await listen(apart, settings.METRICS_HOST, 'METRICS_PORT');
  }
  return stop;
}
