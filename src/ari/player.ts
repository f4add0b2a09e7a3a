import { randomUUID } from 'node:crypto';
import type { Playlist } from '../call/voice.js';
import type { Channel } from './channel.js';
import type { AriEvent } from './events.js';
import { AriError } from './transport.js';
import { Waits } from './waits.js';

/** A sound may never be reported as finished. */
const PROMPT_DEADLINE_MS = 20_000;
/** Bounds the renewals if the silence is missing and so ends at once. A call is over long before it needs them all. */
const MAX_RENEWALS = 200;
const SILENCE = ['sound:silence/5', 'sound:silence/4'];
/** No prompt is this short. Within a list, Asterisk reports one that is missing as one that has ended. */
const MISSING_MS = 60;

interface Playback {
  readonly id: string;
  /** What it says before its silence. */
  readonly media: readonly string[];
  /** How many of its sounds have ended. */
  ended: number;
}

/**
 * Plays on one channel. Each playback is one list: the words, then silence, then the words for an outage.
 *
 * With nothing playing, Asterisk re-queues a key that follows closely on another, and reports it twice. So a playback
 * is stopped only when the next is already queued. The silence is renewed before it runs out: if this node dies, its
 * callers are told by Asterisk alone.
 */
export class Player {
  private current: Playback | null = null;
  private renewals = 0;
  /** When the channel's last event happened, by Asterisk's clock. */
  private lastEventAt = 0;
  private readonly spoken = new Waits<true>();
  /** Asterisk plays in the order that it is asked, so commands go one at a time. */
  private commands: Promise<void> = Promise.resolve();

  /** `outageWords` is what Asterisk is to say if this node dies. */
  constructor(
    private readonly channel: Channel,
    private readonly outageWords: () => Playlist,
  ) {}

  /** `seconds` is how long any recordings among the words last. */
  async play(speech: Playlist, seconds: number, interruption?: AbortSignal): Promise<void> {
    const { signal, log } = this.channel;
    signal.throwIfAborted();
    if (interruption?.aborted || speech.media.length === 0) return this.ensureSilence();

    const playback = { id: randomUUID(), media: speech.media, ended: 0 };
    const start = (): Promise<void> => this.inTurn(() => this.replaceWith(playback, speech.language));
    if (await this.spoken.after(playback.id, start, PROMPT_DEADLINE_MS + seconds * 1000, signal, interruption)) return;

    signal.throwIfAborted();
    if (!interruption?.aborted) log.error({ media: playback.media[playback.ended] }, 'a playback never finished');
    void this.playSilenceAfter(playback);
  }

  /** Starts the silence, unless something is playing. */
  ensureSilence(): Promise<void> {
    return this.playSilenceAfter(null);
  }

  /** Stops everything: a recording, and `continue`, wait behind whatever is playing. */
  stop(): Promise<void> {
    return this.inTurn(() => this.stopCurrent());
  }

  /** As `stop`, once `command` has been queued. */
  stopAfter(command: () => Promise<void>): Promise<void> {
    return this.inTurn(() => command().then(() => this.stopCurrent()));
  }

  /** As `stop`, for a call that has been given up. */
  async stopNow(): Promise<void> {
    await this.commands;
    await this.stopCurrent();
  }

  /** After a transfer, what was playing to the old channel goes on to the new. */
  takeOverFrom(other: Player): void {
    this.commands = other.commands.then(() => {
      this.current = other.current;
    });
  }

  handle({ type, playback, timestamp }: AriEvent): void {
    const sinceLast = Date.parse(timestamp ?? '') - this.lastEventAt;
    this.lastEventAt += sinceLast || 0;
    const { current } = this;
    if (!current || playback?.id !== current.id) return;

    const media = current.media[current.ended++];
    // The list as a whole finishes only at a hang-up, or if nothing in it can be played.
    const goesOn = type === 'PlaybackContinuing';
    if (media && goesOn && sinceLast < MISSING_MS)
      this.channel.log.warn({ media }, 'a playback ended at once; is its sound missing?');
    if (current.ended >= current.media.length) this.spoken.arrive(current.id, true);
    if (!media && goesOn && this.renewals++ < MAX_RENEWALS) void this.playSilenceAfter(current);
  }

  /** Does nothing if, by its turn, something else has taken the place of `playback`. */
  private playSilenceAfter(playback: Playback | null): Promise<void> {
    return this.inTurn(async () => {
      if (this.current === playback) await this.replaceWith({ id: randomUUID(), media: [], ended: 0 });
    });
  }

  private inTurn(command: () => Promise<void>): Promise<void> {
    this.commands = this.commands
      .then(() => (this.channel.signal.aborted ? undefined : command()))
      .catch(this.channel.fail);
    return this.commands;
  }

  private async replaceWith(playback: Playback, language?: string): Promise<void> {
    const old = this.current;
    const outage = this.outageWords();
    const media = [...playback.media, ...SILENCE, ...outage.media].join(',');
    this.current = playback;
    const channelId = this.channel.id;
    await this.channel.rest.channels.playWithId({
      channelId,
      playbackId: playback.id,
      media,
      lang: language ?? outage.language,
    });
    if (old) await this.stopPlayback(old.id);
  }

  private async stopCurrent(): Promise<void> {
    const old = this.current;
    this.current = null;
    if (old) await this.stopPlayback(old.id);
  }

  private async stopPlayback(playbackId: string, tries = 3): Promise<void> {
    try {
      await this.channel.rest.playbacks.stop({ playbackId });
    } catch (error) {
      if (!(error instanceof AriError) || error.status === 0) throw error;
      // 404: it has ended. Otherwise it is just starting, and cannot be stopped yet.
      if (error.status !== 404 && tries > 1) await this.stopPlayback(playbackId, tries - 1);
    }
  }
}
