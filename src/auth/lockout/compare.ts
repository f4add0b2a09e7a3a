import type { Account, Origin } from '../account.js';
import type { AuthContext } from '../context.js';
import type { EarlyHash } from '../early-hash.js';
import { type Comparison, StoreUnavailable } from '../stores.js';

export interface Guess {
  readonly secret: string;
  readonly origin: Origin;
  readonly earlyHash?: EarlyHash;
}

/** Compares a guess, doing the same work whether or not the account exists. Only the regulator may call for this. */
export async function compare(
  auth: AuthContext,
  { secret, earlyHash, origin }: Guess,
  subject: string,
  account: Account | null,
  begin: () => void,
): Promise<Comparison> {
  const { hasher, directory } = auth;
  if (account?.credential.managedBy === 'directory') {
    if (!directory)
      throw new StoreUnavailable('directory', 'a directory user tried to sign in, but LDAP_URL is not set');
    return directory.verify(account.alias, secret, begin);
  }

  // Mail clients retry by themselves. With the password that was just replaced, they would lock out their own user.
  // It may be two back, behind a one-time password.
  const isMailClient = origin.interface === 'imap';
  const [, ...replaced] = isMailClient && account ? await auth.accounts.recentHashes(account, 2) : [];
  const hash = account?.credential.secret?.hash ?? null;
  const early = earlyHash?.verdictOn(hash, secret);
  hasher.requirePepper(hash);
  if (!early && hasher.queue.isOverloaded) throw new StoreUnavailable('hashing', 'too many hashes are waiting');

  begin();
  if (await (early ?? hasher.verify(subject, hash, secret))) return { is: 'right' };
  if (!isMailClient) return { is: 'wrong' };
  const matches = await Promise.all([0, 1].map((back) => hasher.recognises(subject, replaced[back] ?? null, secret)));
  return { is: matches.includes(true) ? 'excused' : 'wrong' };
}
