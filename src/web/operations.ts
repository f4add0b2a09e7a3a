import type { FastifyInstance } from 'fastify';

export interface Health {
  /** The parts that are not working. Empty when calls can be taken. */
  failing(): Promise<string[]>;
}

export interface MetricsSource {
  readonly contentType: string;
  metrics(): Promise<string>;
}

export function addHealthRoutes(app: FastifyInstance, health: Health): void {
  app.get('/healthz', async () => ({ alive: true }));
  app.get('/readyz', async (_request, reply) => {
    const failing = await health.failing();
    return reply.code(failing.length === 0 ? 200 : 503).send({ ready: failing.length === 0, failing });
  });
}

export function addMetricsRoute(app: FastifyInstance, source: MetricsSource): void {
  app.get('/metrics', async (_request, reply) => reply.type(source.contentType).send(await source.metrics()));
}
