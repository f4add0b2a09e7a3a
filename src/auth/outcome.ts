import type { Standing } from '../policy/standing.js';
import type { Account } from './account.js';
import type { Lease } from './sessions/session.js';

export type Refusal =
  | 'second_factor'
  | 'locked'
  | 'inactive'
  | 'must_change'
  | 'directory_password_expired'
  | 'session_limit'
  | 'throttled'
  | 'unavailable';

export interface Admission {
  readonly is: 'admitted';
  readonly account: Account;
  readonly standing: Standing;
  /** Whoever receives it must release it. */
  readonly lease: Lease;
}

export type SignInOutcome =
  | Admission
  | { readonly is: 'wrong'; readonly nowLocked: boolean }
  /** With a `challenge`, the password was right, and a page can ask for the code. */
  | { readonly is: 'refused'; readonly reason: Refusal; readonly challenge?: string };
