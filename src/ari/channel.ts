import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { CallEnded } from '../call/line.js';
import type { Location } from './dialplan.js';
import type { Rest } from './rest.js';
import { AriError } from './transport.js';

/** What Asterisk answers for a channel that has hung up, or is doing so. */
const GONE = [404, 409, 412, 422];
/** It may also answer 500 then, and the hang-up's event follows within this time. */
const HANG_UP_MS = 250;

/** The value of a dialplan variable or function on a channel; null if it has none. */
export const evaluate = (rest: Rest, channelId: string, variable: string): Promise<string | null> =>
  rest.channels.getChannelVar({ channelId, variable }).then(
    ({ value }) => value,
    () => null,
  );

/** One call's channel in Asterisk: commands to it, and what it means when they fail. */
export class Channel {
  private readonly ended = new AbortController();
  /** Aborts, with `CallEnded`, when the call is over. */
  readonly signal: AbortSignal = this.ended.signal;

  constructor(
    /** An attended transfer in the mailbox gives the call another. */
    public id: string,
    readonly rest: Rest,
    readonly log: Logger,
  ) {}

  end(cause: string): void {
    if (!this.signal.aborted) this.ended.abort(new CallEnded(cause));
  }

  evaluate(variable: string): Promise<string | null> {
    return evaluate(this.rest, this.id, variable);
  }

  async voicemailSetting(name: string): Promise<string> {
    return (await this.evaluate(`AST_CONFIG(voicemail.conf,general,${name})`)) ?? '';
  }

  continueAt(location: Location): Promise<unknown> {
    return this.rest.channels.continueInDialplan({ channelId: this.id, ...location });
  }

  /** Runs a command that the call cannot go on without. */
  async command(send: (rest: Rest) => Promise<unknown>): Promise<void> {
    this.signal.throwIfAborted();
    await send(this.rest).catch(this.fail);
    this.signal.throwIfAborted();
  }

  readonly fail = async (error: unknown): Promise<void> => {
    await this.explain(error, 'Asterisk did not carry out a command');
    this.end('a command failed');
  };

  /** Ends the call if the error means that the caller has hung up, and otherwise logs it. */
  async explain(error: unknown, message: string): Promise<void> {
    const status = error instanceof AriError ? error.status : 0;
    if (GONE.includes(status)) this.end('the caller hung up');
    if (status === 500) await delay(HANG_UP_MS, null, { signal: this.signal }).catch(() => {});
    if (!this.signal.aborted) this.log.error({ err: error }, message);
  }
}
