import type { Account } from './account.js';
import type { AuthContext } from './context.js';
import type { Comparison } from './regulator.js';
import type { SignInRequest } from './sign-in.js';
import { StoreUnavailable } from './stores.js';

/** Compares a guess, doing the same work whether or not the account exists. Only the regulator may call for this. */
export async function compare(
  auth: AuthContext,
  request: SignInRequest,
  subject: string,
  account: Account | null,
): Promise<Comparison> {
  const { secret, headStart, origin } = request;
  if (account?.credential.managedBy === 'directory') {
    if (!auth.directory)
      throw new StoreUnavailable('directory', 'a directory user tried to sign in, but LDAP_URL is not set');
    return (await auth.directory.verify(account.alias, secret)) ? 'right' : 'wrong';
  }

  const hash = account?.credential.secret?.hash ?? null;
  const early = headStart?.verdictOn(hash, secret);
  if (!early && auth.hasher.isOverloaded) throw new StoreUnavailable('hashing', 'too many hashes are waiting');
  if (await (early ?? auth.hasher.verify(subject, hash, secret))) return 'right';
  if (origin.interface !== 'imap') return 'wrong';

  // Mail clients retry by themselves. With the password that was just replaced, they would lock out their own user.
  // It may be two back, behind a one-time password.
  const [, ...replaced] = account ? await auth.accounts.recentHashes(account, 2) : [];
  const matches = await Promise.all([0, 1].map((back) => auth.hasher.verify(subject, replaced[back] ?? null, secret)));
  return matches.includes(true) ? 'excused' : 'wrong';
}
