import { createHash, randomBytes, timingSafeEqual } from 'node:crypto';
import * as argon2 from '@node-rs/argon2';
import type { CredentialKind } from '../../policy/rule.js';
import { StoreUnavailable } from '../stores.js';
import { formatHash, parseHash, type StoredHash } from './hash-format.js';
import { HashQueue } from './hash-queue.js';
import type { Keyring } from './keyring.js';
import { closeBox, openBox } from './secret-box.js';

/** One of the equivalent Argon2id sets in OWASP's Password Storage Cheat Sheet. */
const COST = { memoryCost: 12288, timeCost: 3, parallelism: 1 };

/** An Argon2 hash with the key that verifies it. */
export interface Keyed {
  readonly salt: string;
  readonly phc: string;
  readonly key: string;
}

/** The stage that SQL can compute too: see `vmgate._one_time_pin`. */
const innerDigest = (salt: string, secret: string): string =>
  createHash('sha256').update(salt, 'hex').update(secret.normalize('NFKC'), 'utf8').digest('hex');

const missingPepper = (): StoreUnavailable =>
  new StoreUnavailable('pepper', 'a hash was made with a pepper that this node does not have');

export class Hasher {
  readonly queue: HashQueue = new HashQueue();

  /** A hash records its `cost`, and is verified at that. */
  constructor(
    private readonly keyring: Keyring,
    private readonly cost: Readonly<typeof COST> = COST,
  ) {}

  hash(userId: string, kind: CredentialKind, secret: string): Promise<string> {
    const salt = randomBytes(16).toString('hex');
    return this.stretch(userId, kind, salt, innerDigest(salt, secret));
  }

  /** Takes the time of one Argon2 hash whatever is stored, so that a missing mailbox cannot be told by timing. */
  async verify(userId: string, stored: string | null, secret: string): Promise<boolean> {
    const hash = stored === null ? null : parseHash(stored);
    const keyed = hash && hash.form !== 'sha256' ? this.unwrap(userId, hash) : null;
    if (keyed) {
      const options = { secret: Buffer.from(keyed.key, 'hex') };
      const verdict = await this.queue
        .run(() => argon2.verify(keyed.phc, innerDigest(keyed.salt, secret), options))
        .catch(() => null);
      if (verdict !== null) return verdict;
    }
    await this.hash(userId, 'pin', secret);
    return (
      hash?.form === 'sha256' && timingSafeEqual(Buffer.from(innerDigest(hash.salt, secret)), Buffer.from(hash.digest))
    );
  }

  /** The milliseconds of CPU that a hash takes here: the least of a few, as the process may be doing other things. */
  async measure(): Promise<number> {
    const times: number[] = [];
    while (times.length < 4) {
      const before = process.cpuUsage();
      await this.hash('nobody', 'pin', '');
      const { user, system } = process.cpuUsage(before);
      times.push((user + system) / 1000);
    }
    return Math.min(...times);
  }

  /** As `verify`, for a hash from the history. One whose pepper has gone matches nothing. */
  recognises(userId: string, stored: string | null, secret: string): Promise<boolean> {
    return this.verify(userId, this.hasPepperOf(stored) ? stored : null, secret);
  }

  /** Throws what `verify` would, before any guess is looked at. */
  requirePepper(stored: string | null): void {
    if (!this.hasPepperOf(stored)) throw missingPepper();
  }

  /** Brings a hash made in SQL, or under another pepper, under the current pepper of its kind. Null if it is damaged. */
  async seal(userId: string, kind: CredentialKind, stored: string): Promise<string | null> {
    const hash = parseHash(stored);
    if (hash?.form === 'sha256') return this.stretch(userId, kind, hash.salt, hash.digest);
    const keyed = hash && this.unwrap(userId, hash);
    return keyed && this.wrap(userId, kind, keyed);
  }

  /** A PIN's hash in the form that a branch is sent. Its key tells nothing of the pepper, or of any password. */
  async forBranch(userId: string, stored: string): Promise<Keyed | null> {
    const hash = parseHash(stored);
    if (hash?.form === 'sha256')
      return this.forBranch(userId, await this.stretch(userId, 'pin', hash.salt, hash.digest));
    return hash && this.unwrap(userId, hash);
  }

  /** The stored form, under this pepper, of a hash that was made under another. */
  wrap(userId: string, kind: CredentialKind, keyed: Keyed): string {
    const box = closeBox(this.keyring.key(`user ${userId}`, kind), JSON.stringify(keyed));
    return formatHash({ form: 'wrapped', pepperId: this.keyring.currentIds[kind], box });
  }

  private hasPepperOf(stored: string | null): boolean {
    const hash = stored === null ? null : parseHash(stored);
    return !hash || hash.form === 'sha256' || this.keyring.ids.includes(hash.pepperId);
  }

  private async stretch(userId: string, kind: CredentialKind, salt: string, digest: string): Promise<string> {
    const phc = await this.queue.run(() =>
      argon2.hash(digest, { ...this.cost, secret: this.keyring.key(`user ${userId}`, kind) }),
    );
    return formatHash({ form: 'argon2', pepperId: this.keyring.currentIds[kind], salt, phc });
  }

  private unwrap(userId: string, hash: Exclude<StoredHash, { form: 'sha256' }>): Keyed | null {
    const key = this.keyring.keyUnder(hash.pepperId, `user ${userId}`);
    if (!key) throw missingPepper();
    if (hash.form === 'argon2') return { salt: hash.salt, phc: hash.phc, key: key.toString('hex') };
    const content = openBox(key, hash.box);
    return content === null ? null : (JSON.parse(content) as Keyed);
  }
}
