import { randomUUID } from 'node:crypto';
import type { Line, Mailbox, Recording, RecordingSlot } from '../call/line.js';
import type { Channel } from './channel.js';
import type { AriEvent } from './events.js';
import type { Player } from './player.js';
import { chooseFormat, holdsSpeech, secondsOf, suffixOf } from './recording-format.js';
import { Waits } from './waits.js';

const END_OF_SPEECH_SECONDS = 4;
const GRACE_MS = 5000;
const FILES: Readonly<Record<RecordingSlot, string>> = { name: 'greet', greeting: 'unavail', busy: 'busy' };

const placeOf = ({ extension, context }: Mailbox, slot: RecordingSlot): Record<string, string> => ({
  // An older dialplan keeps only the digits of VMGATE_BOX, which could make it another mailbox's number.
  [/^\d+$/.test(extension) ? 'VMGATE_BOX' : 'VMGATE_NAME']: extension,
  VMGATE_CONTEXT: context,
  VMGATE_FILE: FILES[slot],
});

/** Runs a dialplan context on a Local channel. True if the dialplan answers it. */
export type RunDialplan = (context: string, variables: Record<string, string>, seconds?: number) => Promise<boolean>;

/** Records names and greetings on one channel. */
export class Recorder {
  private readonly finished = new Waits<AriEvent>();
  private readonly unkept = new Set<string>();

  constructor(
    private readonly channel: Channel,
    private readonly player: Player,
    private readonly runDialplan: RunDialplan,
  ) {}

  async record(maxSeconds: number): ReturnType<Line['record']> {
    const { channel, player } = this;
    const { rest, signal } = channel;
    const name = `vmgate-${randomUUID()}`;
    const format = await this.format();
    const options = { channelId: channel.id, name, format, beep: true, terminateOn: '#' };
    const limits = { maxDurationSeconds: maxSeconds, maxSilenceSeconds: END_OF_SPEECH_SECONDS };
    const start = async (): Promise<void> => {
      await player.stop();
      signal.throwIfAborted();
      this.unkept.add(name);
      await rest.channels.record({ ...options, ...limits }).finally(() => player.ensureSilence());
    };
    const event = await this.finished
      .after(name, start, maxSeconds * 1000 + GRACE_MS, signal)
      .catch(async (error: unknown) => {
        await channel.explain(error, 'Asterisk could not record; run "vmgate doctor"');
        return null;
      });
    signal.throwIfAborted();
    if (event?.type !== 'RecordingFinished') return 'failed';
    // Asterisk reports a recording as done even when it wrote nothing, and its whole seconds cannot tell a name from silence.
    const file = await rest.recordings.getStoredFile({ recordingName: name }).catch(() => Buffer.alloc(0));
    signal.throwIfAborted();
    return holdsSpeech(file, format)
      ? { name, seconds: secondsOf(file, format), suffix: suffixOf(format) }
      : 'nothing-said';
  }

  /** ARI may not look at files, so the dialplan does. */
  has(mailbox: Mailbox, slot: RecordingSlot): Promise<boolean> {
    return this.runDialplan('vmgate-has-recording', placeOf(mailbox, slot));
  }

  /** ARI writes only under the spool's `recording` folder, so the dialplan makes the move. */
  async keep(recording: Recording, mailbox: Mailbox, slot: RecordingSlot): Promise<boolean> {
    const kept = await this.runDialplan('vmgate-keep-recording', {
      VMGATE_RECORDING: recording.name,
      VMGATE_SUFFIX: recording.suffix,
      ...placeOf(mailbox, slot),
    });
    if (kept) this.unkept.delete(recording.name);
    else this.channel.log.error({ slot }, 'the dialplan could not move a recording into the mailbox');
    return kept;
  }

  handle(event: AriEvent): void {
    if (event.recording) this.finished.arrive(event.recording.name, event);
  }

  /** Removes the recordings that were not kept. */
  discard(): Promise<unknown>[] {
    return [...this.unkept].map((recordingName) => this.channel.rest.recordings.deleteStored({ recordingName }));
  }

  /** A dialplan from before the drop-in entry points moves only WAV files. */
  private async format(): Promise<string> {
    const isCurrent = (await this.channel.evaluate('DIALPLAN_EXISTS(vmgate-sign-in)')) === '1';
    return chooseFormat(isCurrent ? await this.channel.voicemailSetting('format') : '');
  }
}
