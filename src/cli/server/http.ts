import { fastify } from 'fastify';
import { addHealthRoutes, addMetricsRoute, type Health } from '../../web/operations.js';
import type { Core } from './core.js';

/** Resolves, once listening, to the function that stops it. */
export async function startHttp({ settings, metrics }: Core, health: Health): Promise<() => Promise<void>> {
  const app = fastify({ forceCloseConnections: true });
  addHealthRoutes(app, health);
  addMetricsRoute(app, metrics.registry);
  await app.listen({ host: settings.HTTP_HOST, port: settings.HTTP_PORT }).catch((error: Error) => {
    throw new Error(`cannot serve HTTP (${error.message}). Free the port, or set HTTP_PORT to another.`);
  });
  return () => app.close();
}
