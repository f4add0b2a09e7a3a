import { createHmac } from 'node:crypto';
import type { CredentialKind } from '../../policy/rule.js';

const derive = (pepper: string, purpose: string): Buffer =>
  createHmac('sha256', pepper).update(`vmgate ${purpose}`).digest();

const idOf = (pepper: string): string => derive(pepper, 'pepper id').toString('hex', 0, 6);

/** A branch is sent the key of each PIN, so passwords have a pepper of their own, derived from the configured one. */
const byKind = (pepper: string): Record<CredentialKind, string> => ({
  pin: pepper,
  password: derive(pepper, 'password pepper').toString('hex'),
});

/** Holds the peppers, and hands out only keys derived from them. */
export class Keyring {
  /** Name the current peppers in stored hashes. They reveal nothing of them. */
  readonly currentIds: Readonly<Record<CredentialKind, string>>;
  readonly hasPrevious: boolean;
  readonly #current: Readonly<Record<CredentialKind, string>>;
  readonly #byId: ReadonlyMap<string, string>;

  constructor(current: string, previous: string = current) {
    this.#current = byKind(current);
    const peppers = [current, previous].flatMap((pepper) => Object.values(byKind(pepper)));
    this.#byId = new Map(peppers.map((pepper) => [idOf(pepper), pepper]));
    this.currentIds = { pin: idOf(this.#current.pin), password: idOf(this.#current.password) };
    this.hasPrevious = previous !== current;
  }

  get ids(): string[] {
    return [...this.#byId.keys()];
  }

  /** The key of one owner, such as `user ID`, under a current pepper. It opens nothing of anyone else's. */
  key(owner: string, kind: CredentialKind = 'pin'): Buffer {
    return derive(this.#current[kind], owner);
  }

  /** The same under the pepper that a stored value names; null if that pepper is not configured. */
  keyUnder(pepperId: string, owner: string): Buffer | null {
    const pepper = this.#byId.get(pepperId);
    return pepper === undefined ? null : derive(pepper, owner);
  }

  /** A keyed digest of `text`: a signature, or a stand-in for what must not be stored. Each purpose gives another. */
  sign(purpose: string, text: string): string {
    return derive(this.#current.pin, `signature ${purpose}\0${text}`).toString('hex', 0, 16);
  }
}
