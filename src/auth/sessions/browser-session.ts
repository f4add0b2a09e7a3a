/** A browser's session is its lease in Redis. The browser holds a signed token that names the lease. */
import { timingSafeEqual } from 'node:crypto';
import type { CredentialKind } from '../../policy/rule.js';
import { isInactive, standingOf } from '../../policy/standing.js';
import type { Account, SiteSettings } from '../account.js';
import type { AuthContext } from '../context.js';
import type { Admission } from '../outcome.js';
import { generationOf, type Session } from './session.js';

export type BrowserInterface = 'web' | 'visual';

const kindOf = (session: Session): CredentialKind => (session.kind === 'telephony' ? 'pin' : 'password');

export function sameText(a: string, b: string): boolean {
  const [left, right] = [Buffer.from(a), Buffer.from(b)];
  return left.length === right.length && timingSafeEqual(left, right);
}

export function tokenFor(auth: AuthContext, session: Session): string {
  const body = Buffer.from(JSON.stringify(session)).toString('base64url');
  return `${body}.${auth.keyring.sign('session', body)}`;
}

export const idleLimit = (settings: SiteSettings, interfaceName: BrowserInterface): number =>
  interfaceName === 'web' ? settings.webIdleMs : settings.visualIdleMs;

/** The session that a token names, with the account as it is now. Null if it is over, for whatever cause. */
export async function resumeSession(
  auth: AuthContext,
  interfaceName: BrowserInterface,
  token: string,
): Promise<Admission | null> {
  const [body = '', signature = ''] = token.split('.');
  if (!sameText(signature, auth.keyring.sign('session', body))) return null;
  const session = JSON.parse(Buffer.from(body, 'base64url').toString()) as Session;
  if (session.interface !== interfaceName) return null;

  const { account, settings } = await auth.accounts.lookUp({ by: 'id', value: session.userId }, kindOf(session));
  const now = auth.now();
  const lease = await auth.sessions.resume(session, idleLimit(settings, interfaceName));
  const over =
    !account || generationOf(account) !== session.generation || isInactive(account, settings.inactivityDays, now);
  if (lease && !over && now - session.since < settings.webLifetimeMs) {
    return { is: 'admitted', account, standing: standingOf(account.credential, now), lease };
  }
  await lease?.release();
  return null;
}

/** Live sessions of every kind, oldest first, each with its user. */
export async function listSessions(
  auth: AuthContext,
  userId: string | null,
  most: number,
): Promise<{ session: Session; account: Account }[]> {
  const live: { session: Session; account: Account }[] = [];
  for (const session of await auth.sessions.list(userId, most)) {
    const { account } = await auth.accounts.lookUp({ by: 'id', value: session.userId }, kindOf(session));
    if (account && (session.generation ?? generationOf(account)) === generationOf(account))
      live.push({ session, account });
  }
  return live.sort((a, b) => a.session.since - b.session.since);
}
