import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import type { Logger } from 'pino';
import { couldHaveVouched, type EntryPoint } from '../call/entry-point.js';
import {
  CallEnded,
  type Exit,
  type Line,
  type Mailbox,
  nameOf,
  type Recording,
  type RecordingSlot,
  type Sound,
} from '../call/line.js';
import type { PromptSounds } from '../call/prompts.js';
import {
  dropInExit,
  dropInMailbox,
  hasLeft,
  LOGIN_MAILBOX,
  type Location,
  setIfHeldBy,
  unavailable,
} from './dialplan.js';
import type { AriEvent } from './events.js';
import { Player } from './player.js';
import { chooseFormat, holdsSpeech, secondsOf, suffixOf } from './recording-format.js';
import type { ChannelInfo, Rest } from './rest.js';
import { AriError } from './transport.js';
import { Waits } from './waits.js';

/** After this long in vmgate's hands Asterisk takes the call back, so a dead node holds no channel for ever. */
const MAX_CALL_SECONDS = 900;
const END_OF_SPEECH_SECONDS = 4;
const GRACE_MS = 5000;
/** What Asterisk answers for a channel that has hung up, or is doing so. */
const GONE = [404, 409, 412, 422];
/** It may also answer 500 then, and the hang-up's event follows within this time. */
const HANG_UP_MS = 250;

/** A call as it is offered. */
export interface Arrival {
  readonly channel: Pick<ChannelInfo, 'id' | 'caller'>;
  readonly withheld: boolean;
  readonly entryPoint: EntryPoint;
}

/** What the lines of one Asterisk share. */
export interface Exchange {
  readonly app: string;
  readonly rest: Rest;
  readonly replaced: PromptSounds;
  /** Runs a dialplan context on a channel of its own. True if the dialplan answers it. */
  runErrand(context: string, variables: Record<string, string>): Promise<boolean>;
}

export class AriLine implements Line {
  readonly id: string;
  readonly callerId: string;
  entryPoint: EntryPoint;
  /** In the mailbox the channel has left Stasis, and the call lasts until it hangs up or returns to the site's dialplan. */
  inMailbox = false;
  private readonly ended = new AbortController();
  private readonly player: Player;
  private readonly recorded = new Waits<AriEvent>();
  private readonly recordings = new Set<string>();
  private keyListener: (key: string) => void = () => {};
  private inStasis = true;
  private exit: Exit = 'refused';
  /** Asterisk goes on sending this channel's events until it is told to stop, or the channel ends. */
  private isWatched = false;

  constructor(
    private readonly arrival: Arrival,
    private readonly exchange: Exchange,
    private readonly log: Logger,
  ) {
    this.id = arrival.channel.id;
    this.callerId = arrival.withheld ? '' : arrival.channel.caller.number;
    this.entryPoint = arrival.entryPoint;
    const { rest, replaced } = exchange;
    this.player = new Player({
      rest,
      replaced,
      log,
      channelId: this.id,
      signal: this.signal,
      fail: (error) => this.fail(error),
    });
  }

  get signal(): AbortSignal {
    return this.ended.signal;
  }

  /** The dialplan gives a node only moments to claim a call, then tries the next node. */
  async claim(): Promise<void> {
    await this.set('TIMEOUT(absolute)', String(MAX_CALL_SECONDS));
    void this.player.listen();
    const { entryPoint } = this;
    if (entryPoint.is === 'login' || !entryPoint.vouched) return;
    const dialled = await this.evaluate('CALLERID(dnid)');
    if (dialled !== null && !couldHaveVouched(entryPoint, `${this.arrival.channel.caller.number} ${dialled}`)) return;
    this.log.warn('option s may have come from the caller ID or the dialled number, so the PIN is asked for');
    this.entryPoint = { ...entryPoint, vouched: false };
  }

  onKey(listener: (key: string) => void): void {
    this.keyListener = listener;
  }

  play(sounds: readonly Sound[], interruption?: AbortSignal): Promise<void> {
    return this.player.play(sounds, interruption);
  }

  async record(maxSeconds: number): ReturnType<Line['record']> {
    const { rest } = this.exchange;
    const name = `vmgate-${randomUUID()}`;
    const format = await this.recordingFormat();
    const options = { name, format, beep: true, terminateOn: '#' };
    const limits = { maxDurationSeconds: maxSeconds, maxSilenceSeconds: END_OF_SPEECH_SECONDS };
    const start = async (): Promise<void> => {
      await this.player.silence();
      this.signal.throwIfAborted();
      this.recordings.add(name);
      await rest.channels.record({ channelId: this.id, ...options, ...limits }).finally(() => this.player.listen());
    };
    const event = await this.recorded
      .after(name, start, maxSeconds * 1000 + GRACE_MS, this.signal)
      .catch((error: unknown) =>
        this.explain(error, 'Asterisk could not record; run "vmgate doctor"').then(() => null),
      );
    this.signal.throwIfAborted();
    if (event?.type !== 'RecordingFinished') return 'failed';
    // Asterisk reports a recording as done even when it wrote nothing, and its whole seconds cannot tell a name from silence.
    const file = await rest.recordings.getStoredFile({ recordingName: name }).catch(() => Buffer.alloc(0));
    this.signal.throwIfAborted();
    return holdsSpeech(file, format)
      ? { name, seconds: secondsOf(file, format), suffix: suffixOf(format) }
      : 'nothing-said';
  }

  /** ARI writes only under the spool's `recording` folder, so the dialplan makes the move. */
  async keep(recording: Recording, mailbox: Mailbox, slot: RecordingSlot): Promise<boolean> {
    const kept = await this.exchange.runErrand('vmgate-keep-recording', {
      VMGATE_RECORDING: recording.name,
      VMGATE_SUFFIX: recording.suffix,
      VMGATE_BOX: mailbox.extension,
      VMGATE_CONTEXT: mailbox.context,
      VMGATE_FILE: slot === 'name' ? 'greet' : 'unavail',
    });
    if (kept) this.recordings.delete(recording.name);
    else this.log.error({ slot }, 'the dialplan could not move a recording into the mailbox');
    return kept;
  }

  /** With `searchcontexts`, a mailbox in a file is found under any context, and one in realtime only when none is given. */
  async findsElsewhere(extension: string, context: string | null): Promise<boolean> {
    if ((await this.evaluate(`VM_INFO(${extension}@vmgate-elsewhere,exists)`)) === '1') return true;
    return context === null && /^(yes|true|y|t|1|on)$/i.test(await this.voicemailSetting('searchcontexts'));
  }

  exitBy(exit: Exit): void {
    this.exit = exit;
  }

  async handOver(mailbox: Mailbox): Promise<void> {
    const isLogin = this.entryPoint.is === 'login';
    await Promise.all([this.player.silence(), this.watch()]);
    if (isLogin) await this.set('VMGATE_MAILBOX', nameOf(mailbox));
    this.inMailbox = true;
    await this.command(() => this.continueAt(isLogin ? LOGIN_MAILBOX : dropInMailbox(mailbox))).catch(
      (error: unknown) => {
        // If it is still in Stasis, the caller is owed an apology.
        this.inMailbox = false;
        throw error;
      },
    );
    if (!this.signal.aborted) await new Promise((resolve) => this.signal.addEventListener('abort', resolve));
  }

  hangUp(): void {
    this.command((rest) => rest.channels.hangup({ channelId: this.id })).catch(() => {});
  }

  /** Asks to be told of the channel's end even after it has left Stasis. */
  watch(): Promise<void> {
    this.isWatched = true;
    return this.command((rest) => rest.applications.subscribe(this.subscription));
  }

  /** Is told where in the dialplan the call is. */
  follow(channel: ChannelInfo): void {
    if (!this.inMailbox || !hasLeft(channel)) return;
    this.isWatched &&= channel.dialplan.exten !== 'h';
    this.end('the caller left the mailbox');
  }

  handle(event: AriEvent): void {
    if (event.type === 'StasisEnd' || event.type === 'ChannelDestroyed') {
      this.inStasis = false;
      this.isWatched &&= event.type !== 'ChannelDestroyed';
      if (event.type === 'ChannelDestroyed' || !this.inMailbox) this.end('the caller hung up');
    } else if (event.type === 'ChannelDialplan') {
      if (event.channel) this.follow(event.channel);
    } else if (event.type === 'ChannelDtmfReceived') {
      if (event.digit && !this.inMailbox) this.keyListener(event.digit);
    } else if (event.recording && event.type !== 'RecordingStarted') {
      this.recorded.arrive(event.recording.name, event);
    } else {
      this.player.handle(event);
    }
  }

  end(cause: string): void {
    this.ended.abort(new CallEnded(cause));
  }

  /** Sends the call on if it is still here, and removes the recordings that were not kept. Never throws. */
  async dispose(): Promise<void> {
    const { rest } = this.exchange;
    const stillOurs = this.inStasis && !this.inMailbox;
    const cutShort = this.signal.aborted;
    this.end('the conversation is over');
    const sendTo = (location: Location): Promise<unknown> =>
      this.continueAt(location).then(() => this.player.stopAll());
    const sendOn = (): Promise<unknown> => {
      // After a fault it is the dialplan that tells the caller.
      if (cutShort) return sendTo(unavailable(this.entryPoint));
      return this.entryPoint.is === 'login'
        ? rest.channels.hangup({ channelId: this.id })
        : sendTo(dropInExit(this.exit));
    };
    await Promise.allSettled([
      stillOurs && sendOn(),
      this.isWatched && rest.applications.unsubscribe(this.subscription),
      ...[...this.recordings].map((recordingName) => rest.recordings.deleteStored({ recordingName })),
    ]);
  }

  private get subscription(): { applicationName: string; eventSource: string } {
    return { applicationName: this.exchange.app, eventSource: `channel:${this.id}` };
  }

  /** A dialplan from before the drop-in entry points moves only WAV files. */
  private async recordingFormat(): Promise<string> {
    const isCurrent = (await this.evaluate('DIALPLAN_EXISTS(vmgate-sign-in)')) === '1';
    return chooseFormat(isCurrent ? await this.voicemailSetting('format') : '');
  }

  private async voicemailSetting(name: string): Promise<string> {
    return (await this.evaluate(`AST_CONFIG(voicemail.conf,general,${name})`)) ?? '';
  }

  /** The value of a dialplan function; null if it has none. */
  private evaluate(variable: string): Promise<string | null> {
    return this.exchange.rest.channels.getChannelVar({ channelId: this.id, variable }).then(
      ({ value }) => value,
      () => null,
    );
  }

  private continueAt(location: Location): Promise<unknown> {
    return this.exchange.rest.channels.continueInDialplan({ channelId: this.id, ...location });
  }

  /**
   * After ARI's own way of setting a variable, Asterisk 22.10 refuses `DB()` and other privileged functions to the
   * site's dialplan for the rest of the call. It is used only by a `vmgate-login` that has no `func_logic`.
   */
  private set(variable: string, value: string): Promise<void> {
    const { app } = this.exchange;
    const channelId = this.id;
    return this.command(async (rest) => {
      const holder = await rest.channels
        .getChannelVar({ channelId, variable: setIfHeldBy(app, variable, value) })
        .catch(async (error: unknown) => {
          if (!(error instanceof AriError && error.status === 500 && this.entryPoint.is === 'login')) throw error;
          await this.player.silence();
          await rest.channels.setChannelVar({ channelId, variable, value });
          return { value: `${app} ` };
        });
      if (holder.value.startsWith(`${app} `)) return;
      this.inStasis = false;
      this.end('the call has gone on to another node');
    });
  }

  private async command(send: (rest: Rest) => Promise<unknown>): Promise<void> {
    this.signal.throwIfAborted();
    await send(this.exchange.rest).catch((error: unknown) => this.fail(error));
    this.signal.throwIfAborted();
  }

  private async fail(error: unknown): Promise<void> {
    await this.explain(error, 'Asterisk did not carry out a command');
    this.end('a command failed');
  }

  /** Ends the call if the error means that the caller has hung up, and otherwise logs it. */
  private async explain(error: unknown, message: string): Promise<void> {
    const status = error instanceof AriError ? error.status : 0;
    if (GONE.includes(status)) this.end('the caller hung up');
    if (status === 500) await delay(HANG_UP_MS, null, { signal: this.signal }).catch(() => {});
    if (!this.signal.aborted) this.log.error({ err: error }, message);
  }
}
