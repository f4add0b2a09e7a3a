import type { FastifyInstance, FastifyRequest } from 'fastify';
import { Refused } from '../admin/refused.js';
import type { Origin } from '../auth/account.js';
import type { CredentialContext } from '../auth/context.js';
import type { Database } from '../postgres/database.js';
import { beginCycle, CYCLE_MS, completeCycle, endCycle, isTokenGood } from './cycles.js';
import { completionPath, type EndOptions, guardRoutes, originOf, PROVISION_PATH, post, Rejection } from './http.js';
import { type Cycle, REPORT } from './messages.js';
import { divideUsers } from './older-release.js';
import { openAccess } from './registry.js';

const MAX_REPORT_BYTES = 16 * 1024 * 1024;

export interface Centre {
  readonly auth: CredentialContext;
  readonly database: Database;
  /** Where branches reach this centre. */
  readonly url: URL | undefined;
}

/** Runs one cycle to its end. Resolves to how many users it sent, and to why it failed, if it did. */
export async function provision(
  { auth, database, url }: Centre,
  origin: Origin,
  name: string,
  signal?: AbortSignal,
): Promise<{ users: number; error: string | null }> {
  if (!url) throw new Refused('set CENTRE_URL to the address at which branches reach this centre');
  const { sealed, cycle, token, snapshot } = await beginCycle(database, origin, name);

  const send = async (): Promise<string | null> => {
    const access = openAccess(auth.keyring, sealed);
    if (!access) return 'its credentials cannot be decrypted; give them again with "vmgate branch add"';
    const users: Cycle['users'] = [];
    for (const { user, hash } of snapshot.users) {
      // A hash that cannot be opened signs nobody in here either, and must not hold up the other users.
      users.push({ user, pin: hash === null ? null : await auth.hasher.forBranch(user.id, hash).catch(() => null) });
    }
    const message: Cycle = {
      branch: name,
      cycle,
      token,
      centreUrl: url.origin,
      settings: snapshot.settings,
      rules: snapshot.rules,
      ...divideUsers(users, snapshot.settings.country_code),
    };
    const login = Buffer.from(`${access.username}:${access.password}`).toString('base64');
    return post(access.url, PROVISION_PATH, `Basic ${login}`, message, CYCLE_MS, signal);
  };
  const fault = await send().catch((error: Error) => error.message);
  return {
    users: snapshot.users.length,
    error: await endCycle(database, name, cycle, fault ?? 'the branch did not call back'),
  };
}

/** Where a branch reports that it has applied a cycle, as a Fastify plugin. */
export async function centreRoutes(app: FastifyInstance, options: EndOptions): Promise<void> {
  const { database } = options;
  const claimOf = (request: FastifyRequest): [name: string, token: string] => [
    (request.params as { name: string }).name.replace(/[^\w-]/g, '?'),
    /^Bearer (\w+)$/.exec(request.headers.authorization ?? '')?.[1] ?? '',
  ];
  const refusal = (): Rejection => new Rejection(403, 'the token is not that of a cycle in progress for this branch');

  guardRoutes(app, options);
  // Before the body is read, so that a stranger cannot make the server hold a large one.
  app.addHook('onRequest', async (request) => {
    if (!(await isTokenGood(database, ...claimOf(request)))) throw refusal();
  });
  app.post(completionPath(':name'), { bodyLimit: MAX_REPORT_BYTES }, async (request) => {
    if (!(await completeCycle(database, originOf(request), ...claimOf(request), REPORT.parse(request.body))))
      throw refusal();
    return {};
  });
}
