import type { FastifyInstance, FastifyRequest } from 'fastify';
import { readBasicLogin } from '../auth/basic-login.js';
import type { AuthContext } from '../auth/context.js';
import type { Refusal } from '../auth/outcome.js';
import { signIn } from '../auth/sign-in.js';
import { applyCycle } from './apply.js';
import { completionPath, type EndOptions, guardRoutes, originOf, PROVISION_PATH, post, Rejection } from './http.js';
import { CYCLE } from './messages.js';
import { markReported, reportOf } from './report.js';

const CALL_BACK_MS = 30_000;
const MAX_CYCLE_BYTES = 128 * 1024 * 1024;

const REFUSALS: Readonly<Record<Refusal, string>> = {
  locked: 'is locked; run "vmgate unlock" there',
  inactive: 'is inactive',
  must_change:
    'has a password that has expired or is one-time; set a new one there with "vmgate password set --permanent", and give it to "vmgate branch add" here',
  directory_password_expired: 'has a password that must be changed in the directory',
  second_factor: 'has a second factor, which a centre cannot give; add an administrator there for the centre alone',
  session_limit: 'has too many sessions',
  throttled: "is refused, as the centre's address has failed on too many accounts",
  unavailable: 'cannot be checked right now',
};

/** The centre signs in as any administrator does, under this branch's own lockout. */
async function authenticate(auth: AuthContext, request: FastifyRequest): Promise<void> {
  const login = readBasicLogin(request.headers.authorization);
  if (!login) throw new Rejection(401, 'no credentials were given');
  const { alias, secret } = login;
  const outcome = await signIn(auth, {
    identity: { by: 'alias', value: alias },
    kind: 'password',
    secret,
    origin: originOf(request),
  });
  if (outcome.is === 'wrong')
    throw new Rejection(401, "the branch does not accept its administrator's alias and password");
  if (outcome.is === 'refused')
    throw new Rejection(
      outcome.reason === 'unavailable' ? 503 : 403,
      `the branch's administrator ${REFUSALS[outcome.reason]}`,
    );
  await outcome.lease.release();
  if (!outcome.account.isAdmin) throw new Rejection(403, 'that user is not an administrator of the branch');
}

/** Where the centre sends a cycle, as a Fastify plugin. The token is never stored: it lasts as long as the request. */
export async function branchRoutes(app: FastifyInstance, options: EndOptions): Promise<void> {
  const { auth, database, log } = options;
  guardRoutes(app, options);
  app.addHook('onRequest', (request) => authenticate(auth, request));
  app.post(PROVISION_PATH, { bodyLimit: MAX_CYCLE_BYTES }, async (request) => {
    const cycle = CYCLE.parse(request.body);
    const held = await applyCycle(database, auth.hasher, originOf(request), cycle);
    log.info({ cycle: cycle.cycle, users: cycle.users.length, held }, 'applied a cycle');

    const report = { ...(await reportOf(database)), held, knowsContexts: true };
    const fault = await post(
      cycle.centreUrl,
      completionPath(cycle.branch),
      `Bearer ${cycle.token}`,
      report,
      CALL_BACK_MS,
    );
    if (fault) throw new Rejection(502, `the branch applied the cycle, but could not call the centre back: ${fault}`);
    await markReported(database, report);
    return {};
  });
}
