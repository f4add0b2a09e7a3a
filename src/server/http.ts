import { type FastifyInstance, fastify } from 'fastify';
import { branchRoutes } from '../branch/branch.js';
import { centreRoutes, provision } from '../branch/centre.js';
import type { Mailboxes } from '../messages/mailboxes.js';
import { readCertificate } from '../settings/certificate.js';
import { SettingsError } from '../settings/settings.js';
import { vmrest } from '../vmrest/vmrest.js';
import { addHealthRoutes, addMetricsRoute, type Health } from '../web/operations.js';
import { pages } from '../web/pages.js';
import type { WebContext } from '../web/visit.js';
import type { Core } from './core.js';

const BODY_BYTES = 16 * 1024;
const REQUEST_MS = 30_000;

export interface NodeRole {
  /** Takes its users from a centre. */
  readonly branch?: boolean;
  /** Is on loopback, where nobody else can reach it. */
  readonly standalone?: boolean;
}

/** Resolves, once listening, to the function that stops it. */
export async function startHttp(
  core: Core,
  health: Health,
  role: NodeRole,
  mailboxes: Mailboxes,
): Promise<() => Promise<void>> {
  const { settings, metrics, log } = core;
  const options = {
    forceCloseConnections: true,
    bodyLimit: BODY_BYTES,
    requestTimeout: REQUEST_MS,
    routerOptions: { ignoreTrailingSlash: true },
  };
  const https = readCertificate('HTTP', settings.HTTP_TLS_CERT, settings.HTTP_TLS_KEY);
  if (settings.WEB_URL?.protocol === 'https:' && !https && !settings.TRUSTED_PROXIES) {
    // Everyone would have the proxy's address, and ten made-up aliases would shut them all out.
    throw new SettingsError([
      'WEB_URL is https, so set HTTP_TLS_CERT and HTTP_TLS_KEY, or name your proxy in TRUSTED_PROXIES',
    ]);
  }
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
  const { centre } = core;
  const shared = { auth: core.auth(log), database: core.bulkDatabase, log };
  if (settings.WEB_URL) {
    const runCycle: WebContext['provision'] = (origin, name) => provision(centre, origin, name);
    await app.register(pages, {
      ...shared,
      database: core.pageDatabase,
      bulkDatabase: core.bulkDatabase,
      url: settings.WEB_URL,
      mailboxes,
      provision: runCycle,
    });
    await app.register(vmrest, { ...shared, database: core.pageDatabase, url: settings.WEB_URL });
  }
  if (role.branch) await app.register(branchRoutes, shared);
  else if (centre.url) await app.register(centreRoutes, shared);
  // With pages or provisioning on, this port is open to others.
  if (role.standalone || !(role.branch || centre.url)) addMetricsRoute(app, metrics.registry);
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
