/** What both ends of a cycle share: how they send, and what they insist on when they receive. */
import type { FastifyError, FastifyInstance, FastifyRequest } from 'fastify';
import type { Logger } from 'pino';
import { ZodError } from 'zod';
import { Refused } from '../admin/refused.js';
import type { Origin } from '../auth/account.js';
import { isLoopback, isPrivateUrl, sourceOfAddress } from '../auth/address.js';
import type { AuthContext } from '../auth/context.js';
import { DataRefused, StoreUnavailable } from '../auth/stores.js';
import type { Database } from '../postgres/database.js';

export const PROVISION_PATH = '/branch/v1/provision';
export const completionPath = (branch: string): string => `/branch/v1/complete/${branch}`;

export interface EndOptions {
  readonly auth: AuthContext;
  readonly database: Database;
  readonly log: Logger;
}

/** An answer other than success. The message is shown to the administrator at the centre. */
export class Rejection extends Error {
  constructor(
    readonly status: number,
    message: string,
  ) {
    super(message);
  }
}

export const originOf = (request: FastifyRequest): Origin => ({
  interface: 'branch',
  source: sourceOfAddress(request.ip),
});

/** Reads only the first piece of an answer: the other end is not trusted to stop. */
async function errorIn(response: Response): Promise<unknown> {
  const first = await response.body?.getReader().read();
  return (JSON.parse(Buffer.from(first?.value ?? []).toString()) as { error?: unknown }).error;
}

/** Resolves to why it failed, or to null. Redirects are refused: they could take the credentials elsewhere. */
export async function post(
  base: string,
  path: string,
  authorization: string,
  message: object,
  deadlineMs: number,
  stopping?: AbortSignal,
): Promise<string | null> {
  if (!isPrivateUrl(base, 'http')) return 'its address must be https, except on loopback';
  const giveUp = new AbortController();
  const { signal } = giveUp;
  const deadline = setTimeout(() => giveUp.abort(new Error('no answer in time')), deadlineMs);
  stopping?.addEventListener('abort', () => giveUp.abort(new Error('this server is stopping')), { signal });
  try {
    const headers = { authorization, 'content-type': 'application/json' };
    const response = await fetch(new URL(path, base), {
      method: 'POST',
      headers,
      body: JSON.stringify(message),
      redirect: 'error',
      signal,
    });
    if (response.ok) return null;
    const error = await errorIn(response).catch(() => null);
    if (response.status === 404)
      return `${base} is not set up for provisioning; a branch needs --branch, and a centre CENTRE_URL`;
    return typeof error === 'string'
      ? error.replace(/\p{Cc}/gu, ' ').slice(0, 500)
      : `${base} answered ${response.status}`;
  } catch (error) {
    const { cause, message: text } = error as Error & { cause?: NodeJS.ErrnoException };
    return `cannot reach ${base}: ${cause?.message || cause?.code || text}`;
  } finally {
    clearTimeout(deadline);
    giveUp.abort();
  }
}

/** Refuses what has come in clear from another machine, and answers every fault as JSON. */
export function guardRoutes(app: FastifyInstance, { auth, log }: EndOptions): void {
  app.addHook('onRequest', async (request) => {
    if (request.protocol !== 'https' && !isLoopback(request.ip)) throw new Rejection(403, 'provisioning needs HTTPS');
  });
  app.setErrorHandler((error: FastifyError, _request, reply) => {
    const answer = (status: number, text: string): unknown => reply.code(status).send({ error: text });
    if (error instanceof Rejection) return answer(error.status, error.message);
    if (error instanceof Refused || error instanceof DataRefused) {
      // The former user's removal was undone with the rest of the cycle.
      const first = error.message.includes('former user')
        ? '. If they are still at the branch, first run "vmgate user remove" there'
        : '';
      return answer(409, `nothing was applied: ${error.message}${first}`);
    }
    if (error instanceof ZodError) return answer(400, `the message is malformed at ${error.issues[0]?.path.join('.')}`);
    if (error.statusCode && error.statusCode < 500)
      return answer(error.statusCode, 'the message is malformed or too large');
    if (error instanceof StoreUnavailable) auth.observer.outage(error);
    else log.error({ err: error }, 'a provisioning request failed');
    return answer(503, 'it is unavailable right now; its log says why');
  });
}
