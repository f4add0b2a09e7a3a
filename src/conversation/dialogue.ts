import type { Logger } from 'pino';
import type { Identity, Origin } from '../auth/account.js';
import type { AuthContext } from '../auth/context.js';
import type { Call } from '../call/call.js';
import type { Exit, Sound } from '../call/line.js';
import type { SpeechRecogniser } from '../call/speech.js';

/** What every flow works with. */
export interface Dialogue {
  readonly call: Call;
  readonly auth: AuthContext;
  /** Null when spoken PINs are off. */
  readonly speech: SpeechRecogniser | null;
  readonly origin: Origin;
  /** Whose mailbox the caller ID points to. It saves keying the number, and proves nothing. A null context is every one. */
  lookUpCaller(context: string | null): Promise<Identity | null>;
  /** Carries the call's id. It is never given anything that the caller keyed. */
  readonly log: Logger;
}

/** Thrown by a flow that cannot go on. The caller hears `reason`, then goodbye. */
export class Goodbye extends Error {
  readonly reason: readonly Sound[];

  constructor(...reason: Sound[]) {
    super('the call is to be ended');
    this.reason = reason;
  }
}

/** Thrown to give the call back to the dialplan, with no word from vmgate. */
export class Leave extends Error {
  constructor(readonly exit: Exit) {
    super('the call is to go back to the dialplan');
  }
}
