import type { Account, Origin, SessionKind } from '../account.js';

export interface Session {
  readonly id: string;
  readonly userId: string;
  /** The limit that it counts against. */
  readonly kind: SessionKind;
  readonly interface: Origin['interface'];
  readonly source: string | null;
  /** Epoch milliseconds. */
  readonly since: number;
  /** Only for a browser's session, which no node holds: it is void once the account's generation is another. */
  readonly generation?: string;
}

export interface Lease {
  readonly session: Session;
  /** Aborts when an administrator ends a session that this node holds. */
  readonly ended: AbortSignal;
  /** Safe to call twice, and never throws: a lease that cannot be returned runs out. */
  release(): Promise<void>;
}

export interface Claim {
  /** 0 is no limit. */
  readonly limit: number;
  /** The account's generation now. Sessions of another give up their slots. */
  readonly generation: string;
  /** The lease runs out this long after its last `resume`. Without it, this node renews it until it is released. */
  readonly idleMs?: number;
}

export interface SessionStore {
  /** Null when every slot is taken. */
  acquire(session: Session, claim: Claim): Promise<Lease | null>;
  /** Extends a browser's lease. Null if it has run out or been ended. */
  resume(session: Session, idleMs: number): Promise<Lease | null>;
  /** One user's sessions, or else up to `most` of everyone's. */
  list(userId: string | null, most: number): Promise<Session[]>;
  end(userId: string, sessionId: string): Promise<boolean>;
}

/** Changes with anything that should end the sessions begun before it. */
export const generation = (secretId: number, sessionEpoch: number): string => `${secretId}.${sessionEpoch}`;

export const generationOf = ({ credential, sessionEpoch }: Account): string =>
  generation(credential.secret?.id ?? 0, sessionEpoch);
