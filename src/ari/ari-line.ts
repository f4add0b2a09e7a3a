import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import { CallEnded, type Line, type Mailbox, type Recording, type RecordingSlot, type Sound } from '../call/line.js';
import type { PromptSounds } from '../call/prompts.js';
import type { AriEvent } from './events.js';
import { Player } from './player.js';
import type { Rest } from './rest.js';
import { AriError } from './transport.js';
import { Waits } from './waits.js';

/** After this long in vmgate's hands Asterisk takes the call back, so a dead node holds no channel for ever. */
const MAX_CALL_SECONDS = 900;
const END_OF_SPEECH_SECONDS = 4;
const GRACE_MS = 5000;
const WAV_BYTES_PER_SECOND = 16_000;
/** What Asterisk answers for a channel that has hung up, or is doing so. */
const GONE = [404, 409, 412, 422, 500];

export const UNAVAILABLE = { context: 'vmgate-unavailable', extension: 's', priority: 1 } as const;

/** True if a 16-bit WAV file has a twentieth of a second above the noise of a line. */
function holdsSpeech(wav: Buffer): boolean {
  let loud = 0;
  for (let at = 44; at + 1 < wav.length; at += 2) if (Math.abs(wav.readInt16LE(at)) > 400) loud++;
  return loud >= 400;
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
  /** In the mailbox the channel has left Stasis, and only its destruction ends the call. */
  inMailbox = false;
  private readonly ended = new AbortController();
  private readonly player: Player;
  private readonly recorded = new Waits<AriEvent>();
  private readonly recordings = new Set<string>();
  private keyListener: (key: string) => void = () => {};
  private inStasis = true;

  constructor(
    readonly id: string,
    readonly callerId: string,
    private readonly exchange: Exchange,
    private readonly log: Logger,
  ) {
    const { rest, replaced } = exchange;
    this.player = new Player({
      rest,
      replaced,
      log,
      channelId: id,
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
  }

  onKey(listener: (key: string) => void): void {
    this.keyListener = listener;
  }

  play(sounds: readonly Sound[], interruption?: AbortSignal): Promise<void> {
    return this.player.play(sounds, interruption);
  }

  async record(maxSeconds: number): Promise<Recording | null> {
    const name = `vmgate-${randomUUID()}`;
    const options = { name, format: 'wav', beep: true, terminateOn: '#' };
    const limits = { maxDurationSeconds: maxSeconds, maxSilenceSeconds: END_OF_SPEECH_SECONDS };
    const start = async (): Promise<void> => {
      await this.player.silence();
      this.recordings.add(name);
      await this.command((rest) => rest.channels.record({ channelId: this.id, ...options, ...limits }));
      await this.player.listen();
    };
    await this.recorded.after(name, start, maxSeconds * 1000 + GRACE_MS, this.signal);
    this.signal.throwIfAborted();
    // Asterisk reports a recording as done even when it wrote nothing, and its whole seconds cannot tell a name from silence.
    const wav = await this.exchange.rest.recordings.getStoredFile({ recordingName: name }).catch(() => Buffer.alloc(0));
    this.signal.throwIfAborted();
    return holdsSpeech(wav) ? { name, seconds: wav.length / WAV_BYTES_PER_SECOND } : null;
  }

  /** ARI writes only under the spool's `recording` folder, so the dialplan makes the move. */
  async keep(recording: Recording, mailbox: Mailbox, slot: RecordingSlot): Promise<boolean> {
    const kept = await this.exchange.runErrand('vmgate-keep-recording', {
      VMGATE_RECORDING: recording.name,
      VMGATE_BOX: mailbox.extension,
      VMGATE_CONTEXT: mailbox.context,
      VMGATE_FILE: slot === 'name' ? 'greet' : 'unavail',
    });
    if (kept) this.recordings.delete(recording.name);
    else this.log.error({ slot }, 'the dialplan could not move a recording into the mailbox');
    return kept;
  }

  async handOver(mailbox: Mailbox): Promise<void> {
    await Promise.all([this.player.silence(), this.watch()]);
    await this.set('VMGATE_MAILBOX', `${mailbox.extension}@${mailbox.context}`);
    this.inMailbox = true;
    const mailboxEntry = { context: 'vmgate-mailbox', extension: 's', priority: 1 };
    await this.command((rest) => rest.channels.continueInDialplan({ channelId: this.id, ...mailboxEntry })).catch(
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
    const subscription = { applicationName: this.exchange.app, eventSource: `channel:${this.id}` };
    return this.command((rest) => rest.applications.subscribe(subscription));
  }

  handle(event: AriEvent): void {
    if (event.type === 'StasisEnd' || event.type === 'ChannelDestroyed') {
      this.inStasis = false;
      if (event.type === 'ChannelDestroyed' || !this.inMailbox) this.end('the caller hung up');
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

  /** Ends the call if it is still up, and removes the recordings that were not kept. Never throws. */
  async dispose(): Promise<void> {
    const { rest } = this.exchange;
    const stillOurs = this.inStasis && !this.inMailbox;
    const cutShort = this.signal.aborted;
    this.end('the conversation is over');
    // After a fault it is the dialplan that tells the caller, and hangs up.
    const apologise = (): Promise<unknown> =>
      rest.channels.continueInDialplan({ channelId: this.id, ...UNAVAILABLE }).then(() => this.player.stopAll());
    await Promise.allSettled([
      stillOurs && (cutShort ? apologise() : rest.channels.hangup({ channelId: this.id })),
      ...[...this.recordings].map((recordingName) => rest.recordings.deleteStored({ recordingName })),
    ]);
  }

  private set(variable: string, value: string): Promise<void> {
    return this.command((rest) => rest.channels.setChannelVar({ channelId: this.id, variable, value }));
  }

  private async command(send: (rest: Rest) => Promise<unknown>): Promise<void> {
    this.signal.throwIfAborted();
    await send(this.exchange.rest).catch((error: unknown) => this.fail(error));
    this.signal.throwIfAborted();
  }

  private fail(error: unknown): void {
    const gone = error instanceof AriError && GONE.includes(error.status);
    if (!gone && !this.signal.aborted) this.log.error({ err: error }, 'Asterisk did not carry out a command');
    this.end(gone ? 'the caller hung up' : 'a command failed');
  }
}
