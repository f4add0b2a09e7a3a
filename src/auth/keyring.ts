import { createHmac } from 'node:crypto';

const derive = (pepper: string, purpose: string): Buffer =>
  createHmac('sha256', pepper).update(`vmgate ${purpose}`).digest();

/** Holds the peppers, and hands out only keys derived from them. */
export class Keyring {
  /** Names the current pepper in stored hashes. It reveals nothing of it. */
  readonly currentId: string;
  readonly #current: string;
  readonly #byId: ReadonlyMap<string, string>;

  constructor(current: string, previous?: string) {
    const idOf = (pepper: string): string => derive(pepper, 'pepper id').toString('hex', 0, 6);
    this.#current = current;
    this.#byId = new Map([current, previous ?? current].map((pepper) => [idOf(pepper), pepper]));
    this.currentId = idOf(current);
  }

  get ids(): string[] {
    return [...this.#byId.keys()];
  }

  /** The key of one owner, such as `user ID`, under the current pepper. It opens nothing of anyone else's. */
  key(owner: string): Buffer {
    return derive(this.#current, owner);
  }

  /** The same under the pepper that a stored value names; null if that pepper is not configured. */
  keyUnder(pepperId: string, owner: string): Buffer | null {
    const pepper = this.#byId.get(pepperId);
    return pepper === undefined ? null : derive(pepper, owner);
  }

  /** A keyed digest of `text`: a signature, or a stand-in for what must not be stored. Each purpose gives another. */
  sign(purpose: string, text: string): string {
    return derive(this.#current, `signature ${purpose}\0${text}`).toString('hex', 0, 16);
  }
}
