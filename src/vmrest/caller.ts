import type { FastifyRequest } from 'fastify';
import type { Account, Origin } from '../auth/account.js';
import { isLoopback, sourceOfAddress } from '../auth/address.js';
import { readBasicLogin } from '../auth/basic-login.js';
import { type AuthContext, report } from '../auth/context.js';
import type { Refusal } from '../auth/outcome.js';
import { isToken } from '../auth/second-factor.js';
import { signIn } from '../auth/sign-in.js';
import { Failure } from './failure.js';

export interface Caller {
  readonly origin: Origin;
  /** Otherwise they are of the help desk. */
  readonly isAdmin: boolean;
}

const REFUSALS: Readonly<Record<Refusal, string>> = {
  locked: 'this account is locked',
  inactive: 'this account is inactive',
  must_change: 'this password has expired or is one-time; change it at /account first',
  directory_password_expired: "this password must be changed in the organisation's directory first",
  second_factor: 'this account has a second factor, so give one of its tokens in place of its password',
  session_limit: 'this account has too many sessions',
  throttled: 'there have been too many failed attempts from this address',
  unavailable: 'sign-in is unavailable right now',
};

/** A browser adds the Basic credentials that it remembers to any page's request. Only the address bar is let through. */
function isFromPage({ headers }: FastifyRequest): boolean {
  return headers.origin !== undefined || (headers['sec-fetch-site'] ?? 'none') !== 'none';
}

const AUDIT_PERIOD_MS = 15 * 60_000;

/** Like a script's sign-ins, its refusals from one address in one period share a key, and so one event. */
function auditLackOfRole(auth: AuthContext, account: Account, origin: Origin): void {
  const period = Math.floor(auth.now() / AUDIT_PERIOD_MS);
  const key = auth.keyring.sign('script refusal', [account.id, origin.source, period].join(' '));
  report(auth, { key, event: 'sign_in_refused', reason: 'no_role', kind: 'password', account, origin });
}

/** Every request signs in afresh and keeps no session, so whatever happens to the account applies to the next one. */
export async function authenticate(auth: AuthContext, request: FastifyRequest): Promise<Caller> {
  if (request.protocol !== 'https' && !isLoopback(request.ip))
    throw new Failure(403, '/vmrest needs HTTPS; a proxy in front of it must send X-Forwarded-Proto');
  if (isFromPage(request)) throw new Failure(403, 'a web page cannot use /vmrest');

  const login = readBasicLogin(request.headers.authorization);
  if (!login) throw new Failure(401, 'give an alias and password, by Basic authentication');
  const { alias, secret } = login;

  const origin: Origin = { interface: 'vmrest', source: sourceOfAddress(request.ip) };
  const proof = isToken(secret) ? 'token' : 'typed';
  const outcome = await signIn(auth, {
    identity: { by: 'alias', value: alias },
    kind: 'password',
    secret,
    proof,
    origin,
  });
  if (outcome.is === 'wrong') throw new Failure(401, 'that alias and password do not match');
  if (outcome.is === 'refused')
    throw new Failure(outcome.reason === 'unavailable' ? 503 : 403, REFUSALS[outcome.reason]);
  await outcome.lease.release();

  const { account } = outcome;
  if (!account.isAdmin && !account.isHelpdesk) {
    auditLackOfRole(auth, account, origin);
    throw new Failure(403, 'only an administrator or a help-desk user can use /vmrest');
  }
  return { origin: { ...origin, administrator: account.alias }, isAdmin: account.isAdmin };
}
