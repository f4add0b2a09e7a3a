import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { Call } from '../call/call.js';
import { readEntryPoint } from '../call/entry-point.js';
import type { Decline, Gate } from '../call/gate.js';
import { CallEnded } from '../call/line.js';
import type { PromptSounds } from '../call/prompts.js';
import { AriLine, type Arrival, type LineContext } from './ari-line.js';
import type { EvaluateApart } from './calling-line.js';
import { evaluate } from './channel.js';
import { unavailableFor } from './dialplan.js';
import { type AriEvent, channelOf } from './events.js';
import { MessageKeeper } from './message-keeper.js';
import { Ration } from './ration.js';
import type { RunDialplan } from './recorder.js';
import type { ChannelInfo, Rest } from './rest.js';
import { SoundIndex } from './sound-index.js';
import { Taps } from './taps.js';
import type { AriServer } from './transport.js';
import { VoicemailConf } from './voicemail-conf.js';
import { Waits } from './waits.js';

/** The first argument of a Local channel that vmgate starts in order to run some dialplan. */
const LOCAL = 'local';
/** The first argument of a channel by which a command asks whether this server is there. */
export const CHECK = 'check';
/** The first argument of a channel that whoever started it attends to. */
export const APART = 'apart';
const LOCAL_SECONDS = 4;
const SECOND_LOOK_MS = 500;
const STALE_CALL_MS = 50;
const PRESUMED_DEAD_MS = 20_000;

const isWithheld = (presentation: string): boolean => /^(prohib|unavailable)/.test(presentation);

export interface SwitchboardOptions {
  readonly app: string;
  readonly replaced: PromptSounds;
  readonly log: Logger;
  readonly gate: Gate;
  /** What to answer to a command's check. */
  identify(challenge: string, messages: MessageKeeper): Promise<string>;
  /** Holds one conversation. The call is sent on when it resolves. */
  converse(call: Call, log: Logger): Promise<void>;
}

/** The calls of one Asterisk: starts a conversation for each, and routes events to it by channel id. */
export class Switchboard implements LineContext {
  readonly app: string;
  readonly replaced: PromptSounds;
  readonly sounds: SoundIndex;
  readonly voicemailConf: VoicemailConf = new VoicemailConf();
  readonly taps: Taps;
  readonly messages: MessageKeeper;
  private readonly lines: Map<string, AriLine> = new Map();
  private readonly ration: Ration;
  private readonly conversations = new Set<Promise<void>>();
  private readonly locals = new Waits<boolean>();
  private readonly departures = new Waits<true>();
  private presumedDeadTimer: NodeJS.Timeout | undefined;

  constructor(
    server: AriServer,
    readonly rest: Rest,
    private readonly options: SwitchboardOptions,
  ) {
    this.app = options.app;
    this.replaced = options.replaced;
    this.sounds = new SoundIndex(rest);
    this.taps = new Taps(server, rest, options.app);
    this.messages = new MessageKeeper(rest, this.runDialplan);
    this.ration = new Ration(rest, options.app, options.gate);
  }

  get size(): number {
    return this.conversations.size;
  }

  handle(event: AriEvent): void {
    const id = channelOf(event) ?? '';
    if (event.type === 'StasisEnd') this.departures.arrive(id, true);
    if (event.type === 'StasisStart' && event.channel) {
      const [first = '', ...others] = event.args ?? [];
      if (this.taps.owns(id)) this.taps.arrive(id);
      else if (first === LOCAL) this.finishLocal(id);
      else if (first === CHECK) void this.answerCheck(id, others[0] ?? '');
      else if (event.replace_channel) void this.takeTransfer(event.channel, event.replace_channel);
      else if (first !== APART) this.offer(event, event.channel, first, others);
    } else if (event.type !== 'ChannelDestroyed' || !this.locals.arrive(id, false)) {
      this.lines.get(id)?.handle(event);
    }
  }

  move(line: AriLine, oldId: string): void {
    this.lines.delete(oldId);
    this.lines.set(line.id, line);
  }

  readonly runDialplan: RunDialplan = async (context, variables, seconds = LOCAL_SECONDS) => {
    const channelId = `vmgate-${randomUUID()}`;
    const local = { channelId, variables, endpoint: `Local/s@${context}/n`, timeout: seconds };
    const start = (): Promise<unknown> => this.rest.channels.originate({ ...local, app: this.app, appArgs: LOCAL });
    return (await this.locals.after(channelId, start, (seconds + 1) * 1000).catch(() => false)) === true;
  };

  readonly evaluateApart: EvaluateApart = async (expression) => {
    const channelId = `vmgate-${randomUUID()}`;
    const local = { channelId, variables: {}, endpoint: 'Local/s@vmgate-probe/n', timeout: LOCAL_SECONDS };
    await this.rest.channels.originate({ ...local, app: this.app, appArgs: APART }).catch(() => {});
    const value = await evaluate(this.rest, channelId, expression);
    this.rest.channels.hangup({ channelId }).catch(() => {});
    return value;
  };

  /**
   * Events are being lost, keys among them, so no conversation can go on. Calls in a mailbox keep their sessions
   * for a while; after that this Asterisk is taken for dead, and their users may sign in through another.
   */
  loseContact(): void {
    for (const line of this.lines.values()) if (!line.inMailbox) line.end('the event socket was lost');
    this.presumedDeadTimer ??= setTimeout(() => this.endAll('Asterisk has not come back'), PRESUMED_DEAD_MS);
  }

  /** Catches up with what happened while no events came. Asterisk repeats none of them. */
  async reconcile(): Promise<void> {
    const held = [...this.lines.values()].filter((line) => line.inMailbox);
    await Promise.all([this.ration.end(), this.taps.removeLeftovers()]);
    const stranded = await this.findStranded();
    const channels = held.length > 0 ? await this.rest.channels.list() : [];
    clearTimeout(this.presumedDeadTimer);
    this.presumedDeadTimer = undefined;
    if (stranded.length > 0)
      this.options.log.warn({ calls: stranded.length }, 'ending calls that were stranded in Stasis');
    await Promise.allSettled([
      ...held.map((line) => line.mailboxWatch.catchUp(channels)),
      ...stranded.map((channel) =>
        this.rest.channels.continueInDialplan({ channelId: channel.id, ...unavailableFor(channel) }),
      ),
    ]);
  }

  /** Ends every conversation and frees its session. A call that is in a mailbox goes on without vmgate. */
  async close(): Promise<void> {
    clearTimeout(this.presumedDeadTimer);
    this.endAll('the server is stopping');
    await Promise.all([...this.conversations, this.ration.close()]);
  }

  private endAll(cause: string): void {
    for (const line of this.lines.values()) line.end(cause);
  }

  /** After a stall, calls that have long since gone to another node arrive with their `StasisEnd` right behind. */
  private async decline(channelId: string, offer: Decline): Promise<void> {
    if (await this.departures.after(channelId, async () => {}, STALE_CALL_MS)) return;
    await this.rest.channels
      .continueInDialplan({ channelId, label: offer === 'busy' ? 'busy' : 'next' })
      .catch(() => {});
  }

  /** Looks twice, as a call that has only just come in is in Stasis before its event is here. */
  private async findStranded(): Promise<ChannelInfo[]> {
    const unclaimed = async (): Promise<ChannelInfo[]> =>
      (await this.rest.channels.list()).filter(
        ({ id, dialplan }) =>
          dialplan.app_name === 'Stasis' &&
          dialplan.app_data?.split(',')[0] === this.app &&
          !this.lines.has(id) &&
          !this.taps.owns(id),
      );
    const suspects = (await unclaimed()).map(({ id }) => id);
    if (suspects.length === 0) return [];
    await delay(SECOND_LOOK_MS);
    return (await unclaimed()).filter(({ id }) => suspects.includes(id));
  }

  private offer(event: AriEvent, channel: ChannelInfo, presentation: string, args: readonly string[]): void {
    this.lines.get(channel.id)?.end('the call came back from the mailbox');
    const offer = this.options.gate.consider(channel.caller.number);
    this.ration.update();
    if (typeof offer === 'string') void this.decline(channel.id, offer);
    else
      this.start({
        channel,
        withheld: isWithheld(presentation),
        entryPoint: readEntryPoint(args),
        ticket: offer,
      }).handle(event);
  }

  /** The new party starts afresh: nothing that the other had keyed or proved is theirs. */
  private async takeTransfer(channel: ChannelInfo, replaced: ChannelInfo): Promise<void> {
    const before = this.lines.get(replaced.id);
    if (!before || before.inMailbox) return;
    const { entryPoint } = before;
    const presentation = evaluate(this.rest, channel.id, 'CALLERID(num-pres)');
    before.endByTransfer();
    this.start({ channel, withheld: isWithheld((await presentation) ?? ''), entryPoint, isTransfer: true }, before);
  }

  private start(arrival: Arrival, before?: AriLine): AriLine {
    const { id } = arrival.channel;
    const log = this.options.log.child({ call: id });
    const line = new AriLine(arrival, this, log);
    if (before) line.takeOverFrom(before);
    this.lines.set(id, line);
    const conversation = this.converse(line, log).finally(() => this.conversations.delete(conversation));
    this.conversations.add(conversation);
    return line;
  }

  private async converse(line: AriLine, log: Logger): Promise<void> {
    log.info('call began');
    try {
      const call = new Call(line);
      await line.claim();
      await this.options.converse(call, log);
    } catch (error) {
      if (!(error instanceof CallEnded)) log.error({ err: error }, 'the conversation failed');
    }
    await line.dispose();
    if (this.lines.get(line.id) === line) this.lines.delete(line.id);
    log.info({ cause: (line.signal.reason as Error).message }, 'call ended');
  }

  private async answerCheck(channelId: string, challenge: string): Promise<void> {
    const value = await this.options.identify(challenge, this.messages);
    await this.rest.channels.setChannelVar({ channelId, variable: 'VMGATE_ANSWER', value }).catch(() => {});
  }

  private finishLocal(channelId: string): void {
    this.locals.arrive(channelId, true);
    this.rest.channels.hangup({ channelId }).catch(() => {});
  }
}
