import { randomUUID } from 'node:crypto';
import type { Logger } from 'pino';
import type { Sound } from '../call/line.js';
import { OUTAGE_WORDS, type PromptSounds, soundOf } from '../call/prompts.js';
import type { AriEvent } from './events.js';
import type { Rest } from './rest.js';
import { AriError } from './transport.js';
import { Waits } from './waits.js';

/** `PlaybackFinished` may never come. */
const PROMPT_DEADLINE_MS = 20_000;
/** Bounds the renewals if the silence is missing and so ends at once. A call is over long before it needs them all. */
const MAX_BED_RENEWALS = 200;

export interface PlayerContext {
  readonly rest: Rest;
  readonly channelId: string;
  readonly replaced: PromptSounds;
  readonly signal: AbortSignal;
  readonly log: Logger;
  /** Is told of a command that failed. The call cannot go on. */
  fail(error: unknown): Promise<void>;
}

/**
 * Plays on one channel, and always leaves a bed of silence queued behind what it plays.
 *
 * With nothing playing, Asterisk re-queues a key that follows closely on another, and reports it twice. So a playback
 * is stopped only when the next is already queued. The bed ends with the words for an outage, and is renewed before
 * it gets there: if this node dies, its callers are told by Asterisk alone.
 */
export class Player {
  /** Prompts queued or playing, oldest first: their media by playback id. */
  private readonly prompts = new Map<string, string>();
  private bed: string | null = null;
  private renewals = 0;
  /** A hang-up fails whatever is playing. */
  private hangingUp = false;
  private readonly finished = new Waits<true>();
  /** Asterisk plays in the order that it is asked, so commands go one at a time. */
  private commands: Promise<void> = Promise.resolve();

  constructor(private readonly context: PlayerContext) {}

  async play(sounds: readonly Sound[], interruption?: AbortSignal): Promise<void> {
    const { signal, log } = this.context;
    signal.throwIfAborted();
    if (interruption?.aborted || sounds.length === 0) return;

    const queue = sounds.map((sound) => ({ id: randomUUID(), media: this.mediaOf(sound) }));
    const seconds = sounds.reduce<number>((sum, sound) => sum + (typeof sound === 'object' ? sound.seconds : 0), 0);
    const start = (): Promise<void> =>
      this.inTurn(async () => {
        for (const [index, { id, media }] of queue.entries()) {
          this.prompts.set(id, media);
          await this.enqueue(id, media);
          if (index === 0) await this.liftBed();
        }
        await this.layBed();
      });
    const deadline = PROMPT_DEADLINE_MS + seconds * 1000;
    if (await this.finished.after(queue.at(-1)?.id ?? '', start, deadline, signal, interruption)) return;

    signal.throwIfAborted();
    if (!interruption?.aborted) log.error({ media: [...this.prompts.values()][0] }, 'a playback never finished');
    void this.inTurn(() => this.stopPrompts());
  }

  /** Lays a fresh bed behind whatever the channel is doing. */
  listen(): Promise<void> {
    return this.inTurn(() => this.layBed());
  }

  /** Stops everything: recording, variables and `continue` all wait behind running media. */
  silence(): Promise<void> {
    return this.inTurn(() => this.stopAll());
  }

  /** As `silence`, but out of turn, for a call that has been given up. */
  async stopAll(): Promise<void> {
    await this.liftBed();
    await this.stopPrompts();
  }

  handle({ type, playback }: AriEvent): void {
    this.hangingUp ||= type === 'ChannelHangupRequest';
    if (!playback || type === 'PlaybackStarted') return;
    const { id, state } = playback;
    if (id === this.bed && this.renewals++ < MAX_BED_RENEWALS) {
      void this.inTurn(async () => {
        if (id === this.bed) await this.layBed();
      });
    }
    const media = this.prompts.get(id);
    if (!media) return;
    this.prompts.delete(id);
    if (state === 'failed' && !this.hangingUp)
      this.context.log.warn({ media }, 'a playback failed; is its sound missing?');
    this.finished.arrive(id, true);
  }

  private mediaOf(sound: Sound): string {
    if (typeof sound === 'number') return `number:${sound}`;
    return typeof sound === 'string' ? `sound:${soundOf(sound, this.context.replaced)}` : `recording:${sound.name}`;
  }

  private inTurn(command: () => Promise<void>): Promise<void> {
    this.commands = this.commands
      .then(() => (this.context.signal.aborted ? undefined : command()))
      .catch(this.context.fail);
    return this.commands;
  }

  private async layBed(): Promise<void> {
    const id = randomUUID();
    const lastWords = OUTAGE_WORDS.map((prompt) => this.mediaOf(prompt));
    await this.enqueue(id, ['sound:silence/5', 'sound:silence/4', ...lastWords].join(','));
    await this.liftBed(id);
  }

  private async liftBed(successor: string | null = null): Promise<void> {
    const old = this.bed;
    this.bed = successor;
    if (old) await this.stop(old);
  }

  /** Newest first, or stopping one would start the next. */
  private async stopPrompts(): Promise<void> {
    for (const id of [...this.prompts.keys()].reverse()) {
      if (this.prompts.delete(id)) await this.stop(id);
    }
  }

  private async enqueue(playbackId: string, media: string): Promise<void> {
    await this.context.rest.channels.playWithId({ channelId: this.context.channelId, playbackId, media });
  }

  private async stop(playbackId: string, tries = 3): Promise<void> {
    try {
      await this.context.rest.playbacks.stop({ playbackId });
    } catch (error) {
      if (!(error instanceof AriError) || error.status === 0) throw error;
      // 404: it has ended. Otherwise it is a spoken number, which cannot be stopped, or a sound that is just starting.
      if (error.status !== 404 && tries > 1) await this.stop(playbackId, tries - 1);
    }
  }
}
