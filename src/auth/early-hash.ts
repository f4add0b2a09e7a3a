import type { Identity, Lookup } from './account.js';
import type { AuthContext } from './context.js';

/** For a whole call, however many digits and tries it has. */
const MAX_HASHES = 4;

interface Early {
  readonly hash: string | null;
  readonly secret: string;
  readonly verdict: Promise<boolean>;
}

/** The spellings that would find one real mailbox share one count. */
function unknownName({ by, value }: Identity): string {
  const [, name = '', context = '@default'] = /^([^@]*)(@.*)?$/s.exec(value.toLowerCase()) ?? [];
  return (by === 'number' && /^[\d\s()+.-]+$/.test(name) ? name.replace(/\D/g, '') : name) + context;
}

/** The id that keys a lookup's hashes and counts. An unknown mailbox gets one too, so that it behaves as a real one. */
export const subjectOf = (auth: AuthContext, identity: Identity, { account }: Lookup): string =>
  account?.id ?? auth.keyring.sign('unknown', unknownName(identity));

/**
 * Hashes a PIN while the caller is still reaching for `#`. The verdict goes only to `signIn`, which asks for it
 * after reserving the attempt; any other is thrown away unseen.
 */
export class EarlyHash {
  private hashesLeft = MAX_HASHES;
  private early: Early | null = null;

  constructor(private readonly auth: AuthContext) {}

  /** Returns a function to give each prefix of the PIN to, as it is keyed. */
  expect(identity: Identity, found: Lookup): (digits: string) => void {
    const { auth } = this;
    this.early = null;
    return (secret) => {
      if (secret.length < found.rule.minLength || this.hashesLeft === 0 || auth.hasher.queue.isBusy) return;
      const credential = found.account?.credential;
      if (credential && credential.lockedUntil > auth.now()) return;
      this.hashesLeft--;
      const hash = credential?.secret?.hash ?? null;
      this.early = { hash, secret, verdict: auth.hasher.verify(subjectOf(auth, identity, found), hash, secret) };
      this.early.verdict.catch(() => {});
    };
  }

  verdictOn(hash: string | null, secret: string): Promise<boolean> | null {
    return this.early?.hash === hash && this.early.secret === secret ? this.early.verdict : null;
  }
}
