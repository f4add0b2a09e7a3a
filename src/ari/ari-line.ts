import type { Logger } from 'pino';
import type { EntryPoint } from '../call/entry-point.js';
import type { Ticket } from '../call/gate.js';
import {
  type Exit,
  type Line,
  type Mailbox,
  nameOf,
  type Recording,
  type RecordingSlot,
  type Sound,
} from '../call/line.js';
import { OUTAGE_WORDS, type PromptSounds } from '../call/prompts.js';
import type { Tap } from '../call/speech.js';
import { playlistOf, type Voice } from '../call/voice.js';
import type { VoicemailSettings } from '../call/voicemail-settings.js';
import { isTrue } from '../call/voicemail-settings.js';
import { type EvaluateApart, FRAME, readCallingLine } from './calling-line.js';
import { Channel } from './channel.js';
import {
  CALL_ID,
  dropInMailbox,
  exitFrom,
  LOGIN_MAILBOX,
  setIfHeldBy,
  unavailable,
  withinSitesLimit,
} from './dialplan.js';
import type { AriEvent } from './events.js';
import { MailboxWatch } from './mailbox-watch.js';
import { Player } from './player.js';
import { Recorder, type RunDialplan } from './recorder.js';
import type { ChannelInfo, Rest } from './rest.js';
import type { SoundIndex } from './sound-index.js';
import type { Taps } from './taps.js';
import { AriError } from './transport.js';
import type { VoicemailConf } from './voicemail-conf.js';

/** After this long in vmgate's hands Asterisk takes the call back, so a dead node holds no channel for ever. */
const MAX_CALL_SECONDS = 900;
/** The first prompt brings its own silence. If it is later than this, the silence starts without it. */
const FIRST_PROMPT_MS = 50;

/** A call as it is offered. */
export interface Arrival {
  readonly channel: Pick<ChannelInfo, 'id' | 'caller' | 'language'>;
  readonly withheld: boolean;
  /** A drop-in's arguments are read when the call is claimed. */
  readonly entryPoint: EntryPoint;
  /** The dialplan vouched for another party, if for anyone. */
  readonly isTransfer?: boolean;
  /** A call that comes by a transfer needs none. */
  readonly ticket?: Ticket;
}

/** What the lines of one Asterisk share. */
export interface LineContext {
  readonly app: string;
  readonly rest: Rest;
  readonly replaced: PromptSounds;
  readonly sounds: SoundIndex;
  readonly voicemailConf: VoicemailConf;
  readonly taps: Taps;
  readonly runDialplan: RunDialplan;
  readonly evaluateApart: EvaluateApart;
  /** A line has a new id. */
  move(line: AriLine, oldId: string): void;
}

export class AriLine implements Line {
  readonly callerId: string;
  readonly number: string;
  readonly signal: AbortSignal;
  readonly mailboxWatch: MailboxWatch;
  entryPoint: EntryPoint;
  inMailbox = false;
  private readonly channel: Channel;
  private readonly player: Player;
  private readonly recorder: Recorder;
  private voice: Voice;
  /** The mailbox whose language is to be spoken from now on, until that has been looked up. */
  private languageFrom: Mailbox | null = null;
  private keyListener: (key: string) => void = () => {};
  private silenceTimer: NodeJS.Timeout | undefined;
  private watching: Promise<void> | undefined;
  private inStasis = true;
  private exit: Exit = 'refused';

  constructor(
    private readonly arrival: Arrival,
    private readonly shared: LineContext,
    log: Logger,
  ) {
    const { rest, replaced, app } = shared;
    const { id, caller, language } = arrival.channel;
    this.callerId = arrival.withheld ? '' : caller.number;
    this.number = caller.number;
    this.entryPoint = arrival.entryPoint;
    this.voice = { language, replaced, prefersStock: this.entryPoint.is !== 'login', installed: null };
    this.channel = new Channel(id, rest, log);
    this.signal = this.channel.signal;
    this.player = new Player(this.channel, () => playlistOf(OUTAGE_WORDS, this.voice));
    this.recorder = new Recorder(this.channel, this.player, shared.runDialplan);
    this.mailboxWatch = new MailboxWatch(this.channel, app, (oldId) => shared.move(this, oldId));
  }

  get id(): string {
    return this.channel.id;
  }

  get language(): string {
    return this.voice.language;
  }

  /** The dialplan gives a node only moments to claim a call, then tries the next node. */
  async claim(): Promise<void> {
    const { entryPoint, isTransfer } = this.arrival;
    const limit = entryPoint.is === 'login' ? String(MAX_CALL_SECONDS) : withinSitesLimit(MAX_CALL_SECONDS);
    const frame = await this.set(
      { 'TIMEOUT(absolute)': limit, [CALL_ID]: this.id },
      entryPoint.is === 'login' ? '' : FRAME,
    );
    // Not needed until the mailbox, but then the caller would be waiting for it.
    this.watching = this.mailboxWatch.subscribe().catch(() => {});
    this.silenceTimer = setTimeout(() => void this.player.ensureSilence(), FIRST_PROMPT_MS);
    await this.setLanguage(this.voice.language);
    if (this.voice.prefersStock) await this.useSiteRecordings();
    if (entryPoint.is === 'login') return;
    const dropIn = await readCallingLine(entryPoint, frame, this.channel, this.shared.evaluateApart);
    this.entryPoint = isTransfer ? { ...dropIn, vouched: false } : dropIn;
    if (dropIn.mailboxOptions) await this.set({ VMGATE_OPTIONS: dropIn.mailboxOptions });
  }

  /** Another channel has taken this one's place, in an attended transfer. */
  endByTransfer(): void {
    this.inStasis = false;
    this.end('the call was transferred');
  }

  /** What was playing to the channel that this one replaced now plays to this one. */
  takeOverFrom(other: AriLine): void {
    this.player.takeOverFrom(other.player);
  }

  onKey(listener: (key: string) => void): void {
    this.keyListener = listener;
  }

  async play(sounds: readonly Sound[], interruption?: AbortSignal): Promise<void> {
    const mailbox = this.languageFrom;
    this.languageFrom = null;
    if (mailbox)
      await this.setLanguage(
        (await this.channel.evaluate(`VM_INFO(${nameOf(mailbox)},language)`)) || this.voice.language,
      );
    clearTimeout(this.silenceTimer);
    const seconds = sounds.reduce<number>((sum, sound) => sum + (typeof sound === 'object' ? sound.seconds : 0), 0);
    return this.player.play(playlistOf(sounds, this.voice), seconds, interruption);
  }

  useLanguageOf(mailbox: Mailbox): void {
    this.languageFrom = mailbox;
  }

  tap(onAudio: (audio: Buffer) => void): Promise<Tap | null> {
    return this.shared.taps.open(this.id, onAudio).catch((error: Error) => {
      if (!this.signal.aborted) this.channel.log.warn({ cause: error.message }, 'cannot listen to the caller');
      return null;
    });
  }

  record(maxSeconds: number): ReturnType<Line['record']> {
    return this.recorder.record(maxSeconds);
  }

  hasRecording(mailbox: Mailbox, slot: RecordingSlot): Promise<boolean> {
    return this.recorder.has(mailbox, slot);
  }

  voicemailSettings(): Promise<VoicemailSettings> {
    return this.shared.voicemailConf.read(this.channel);
  }

  keep(recording: Recording, mailbox: Mailbox, slot: RecordingSlot): Promise<boolean> {
    return this.recorder.keep(recording, mailbox, slot);
  }

  /** With `searchcontexts`, a mailbox in a file is found under any context, and one in realtime only when none is given. */
  async findsElsewhere(extension: string, context: string | null): Promise<boolean> {
    if ((await this.channel.evaluate(`VM_INFO(${extension}@vmgate-elsewhere,exists)`)) === '1') return true;
    return context === null && isTrue(await this.channel.voicemailSetting('searchcontexts'));
  }

  async aliasOf(number: string, context: string | null): Promise<Mailbox | null> {
    const name = context === null ? number : `${number}@${context}`;
    const section = /^[\w.@-]+$/.test(name) && (await this.channel.voicemailSetting('aliasescontext'));
    const target = section && (await this.channel.evaluate(`AST_CONFIG(voicemail.conf,${section},${name})`));
    const [extension, found = 'default'] = (target || '').split('@');
    return extension ? { extension, context: found } : null;
  }

  hasRoomFor(mailbox: string): boolean {
    return this.arrival.ticket?.askFor(mailbox) ?? true;
  }

  exitBy(exit: Exit): void {
    this.exit = exit;
  }

  async handOver(mailbox: Mailbox): Promise<string | null> {
    const { channel, signal } = this;
    const isLogin = this.entryPoint.is === 'login';
    this.arrival.ticket?.release();
    clearTimeout(this.silenceTimer);
    await Promise.all([this.watching, isLogin && this.set({ VMGATE_MAILBOX: nameOf(mailbox) })]);
    // Queued behind the silence, it takes effect the moment that stops, and not at the caller's next packet.
    await this.player.stopAfter(async () => {
      this.inMailbox = true;
      await channel.continueAt(isLogin ? LOGIN_MAILBOX : dropInMailbox(mailbox)).catch((error: unknown) => {
        // If it is still in Stasis, the caller is owed an apology.
        this.inMailbox = false;
        throw error;
      });
    });
    if (!this.inMailbox) signal.throwIfAborted();
    if (!signal.aborted) await new Promise((resolve) => signal.addEventListener('abort', resolve));
    return this.mailboxWatch.dialled;
  }

  hangUp(): void {
    this.channel.command((rest) => rest.channels.hangup({ channelId: this.id })).catch(() => {});
  }

  handle(event: AriEvent): void {
    const isGone = event.type === 'StasisEnd' || event.type === 'ChannelDestroyed';
    this.inStasis &&= !isGone;
    if (this.inMailbox) this.mailboxWatch.handle(event);
    else if (isGone) this.end('the caller hung up');
    else if (event.digit) this.keyListener(event.digit);
    else if (event.recording) this.recorder.handle(event);
    else this.player.handle(event);
  }

  end(cause: string): void {
    this.channel.end(cause);
  }

  /** Sends the call on if it is still here, and removes the recordings that were not kept. Never throws. */
  async dispose(): Promise<void> {
    const stillOurs = this.inStasis && !this.inMailbox;
    const cutShort = this.signal.aborted;
    this.arrival.ticket?.release();
    clearTimeout(this.silenceTimer);
    this.end('the conversation is over');
    // After a fault it is the dialplan that tells the caller.
    const next = cutShort ? unavailable(this.entryPoint) : exitFrom(this.entryPoint, this.exit);
    const sendOn = (): Promise<unknown> =>
      next
        ? this.channel.continueAt(next).then(() => this.player.stopNow())
        : this.shared.rest.channels.hangup({ channelId: this.id });
    await Promise.allSettled([
      stillOurs && sendOn(),
      this.watching?.then(() => this.mailboxWatch.unsubscribe()),
      ...this.recorder.discard(),
    ]);
  }

  private async useSiteRecordings(): Promise<void> {
    const { recordings } = await this.voicemailSettings();
    this.voice = { ...this.voice, replaced: { ...recordings, ...this.shared.replaced } };
  }

  private async setLanguage(language: string): Promise<void> {
    this.voice = { ...this.voice, language, installed: await this.shared.sounds.installed(language) };
  }

  /**
   * Sets variables, and resolves to the value of `expression`, in one request.
   *
   * After ARI's own way of setting a variable, Asterisk 22.10 refuses `DB()` and other privileged functions to the
   * site's dialplan for the rest of the call. It is used only by a `vmgate-login` that has no `func_logic`.
   */
  private async set(variables: Readonly<Record<string, string>>, expression: string = ''): Promise<string> {
    const { app } = this.shared;
    const channelId = this.id;
    let value = '';
    await this.channel.command(async (rest) => {
      const holder = await rest.channels
        .getChannelVar({ channelId, variable: setIfHeldBy(app, variables, expression) })
        .catch(async (error: unknown) => {
          if (!(error instanceof AriError && error.status === 500 && this.entryPoint.is === 'login')) throw error;
          await this.player.stop();
          for (const [variable, given] of Object.entries(variables))
            await rest.channels.setChannelVar({ channelId, variable, value: given });
          return { value: `${app} ` };
        });
      value = holder.value.slice(holder.value.indexOf('\n') + 1);
      if (holder.value.startsWith(`${app} `)) return;
      this.inStasis = false;
      this.end('the call has gone on to another node');
    });
    return value;
  }
}
