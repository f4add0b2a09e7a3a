import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { type Mailbox, nameOf } from '../call/line.js';
import { evaluate } from './channel.js';
import { openEventSocket } from './event-socket.js';
import type { AriEvent } from './events.js';
import { type Rehearsal, rehearse } from './rehearsal.js';
import { loadRest, type Rest } from './rest.js';
import { listSounds, type SoundsByLanguage } from './sound-index.js';
import { CHECK } from './switchboard.js';
import { type AriServer, Transport } from './transport.js';
import { Waits } from './waits.js';

const DEADLINE_MS = 3000;
const POLL_MS = 50;
const MAX_MAILBOXES_TRIED = 100;
/** Past the end of any prompt, so that one that exists finishes at once. */
const FAR_MS = 3_600_000;

/** A channel in vmgate's own dialplan, through which Asterisk is asked what a caller would meet. */
export interface Probe {
  canPlay(sound: string, language: string): Promise<boolean>;
  sounds(): Promise<SoundsByLanguage | null>;
  /** The value of a dialplan variable or function; empty if it has none. */
  evaluate(expression: string): Promise<string>;
  /** Resolves to why a recording fails, or null if it works. */
  tryRecording(): Promise<string | null>;
  /** What the server that is registered as `app` answers to a challenge; empty if there is none. */
  askServer(app: string, challenge: string, deadlineMs?: number): Promise<string>;
  /** Makes a call through a drop-in, to the first of these mailboxes that Asterisk has. */
  rehearse(mailboxes: readonly Mailbox[]): Promise<Rehearsal>;
}

/** What a node's answer to a challenge means. `proof` is the right answer; without it, no node counts as a stranger. */
export function standingOf(answer: string, proof: string | null): 'absent' | 'down' | 'stranger' | 'ready' {
  if (!answer) return 'absent';
  if (answer.endsWith('is down')) return 'down';
  return proof === null || answer === proof ? 'ready' : 'stranger';
}

export interface Inspection {
  runningModules(): Promise<string[]>;
  /** Null if Asterisk cannot reach vmgate's dialplan. */
  probe(): Promise<Probe | null>;
}

/** Looks at an Asterisk under an application name of its own, so that no server is disturbed. */
export async function inspect<T>(server: AriServer, work: (inspection: Inspection) => Promise<T>): Promise<T> {
  const app = `vmgate-doctor-${randomUUID()}`;
  const transport = new Transport(server);
  const events = new Waits<AriEvent>();
  const cleanups: (() => unknown)[] = [() => transport.close()];
  try {
    const { rest, release } = await loadRest(transport);
    cleanups.push(release);
    const probe = async (): Promise<Probe | null> => {
      const socket = await openEventSocket(server, app, (event) =>
        events.arrive(`${event.type} ${event.playback?.id ?? event.recording?.name ?? app}`, event),
      );
      cleanups.push(
        () => socket.close('done'),
        () => rest.channels.hangup({ channelId: app }).catch(() => {}),
      );
      const started = await events
        .after(`StasisStart ${app}`, () => rest.channels.originate(probeChannel(app, app, '')), DEADLINE_MS)
        .catch(() => null);
      return started && probeOn(app, server, rest, events);
    };
    const runningModules = async (): Promise<string[]> =>
      (await rest.asterisk.listModules()).filter(({ status }) => status === 'Running').map(({ name }) => name);
    return await work({ runningModules, probe });
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}

const probeChannel = (
  channelId: string,
  app: string,
  appArgs: string,
): Parameters<Rest['channels']['originate']>[0] => ({
  ...{ channelId, app, appArgs },
  ...{ endpoint: 'Local/s@vmgate-probe/n', formats: 'slin', timeout: 3, variables: {} },
});

function probeOn(channelId: string, server: AriServer, rest: Rest, events: Waits<AriEvent>): Probe {
  return {
    sounds: () => listSounds(rest),
    async canPlay(sound, lang) {
      const playback = { channelId, playbackId: randomUUID(), media: `sound:${sound}`, lang, offsetms: FAR_MS };
      const event = await events.after(
        `PlaybackFinished ${playback.playbackId}`,
        () => rest.channels.playWithId(playback),
        DEADLINE_MS,
      );
      return event?.playback?.state === 'done';
    },
    evaluate: (variable) => variableOn(rest, channelId, variable),
    async rehearse(mailboxes) {
      for (const mailbox of mailboxes.slice(0, MAX_MAILBOXES_TRIED)) {
        const exists = await variableOn(rest, channelId, `VM_INFO(${nameOf(mailbox)},exists)`);
        if (exists === '1') return rehearse(server, rest, mailbox);
      }
      return { is: 'untried' };
    },
    async tryRecording() {
      const name = `vmgate-${randomUUID()}`;
      // The channel carries no audio, so the recording would never reach a time limit.
      const record = async (): Promise<void> => {
        await events.after(
          `RecordingStarted ${name}`,
          () => rest.channels.record({ channelId, name, format: 'wav' }),
          DEADLINE_MS,
        );
        await rest.recordings.stop({ recordingName: name });
      };
      try {
        if (!(await events.after(`RecordingFinished ${name}`, record, 2 * DEADLINE_MS))) return 'the recording failed';
        await rest.recordings.deleteStored({ recordingName: name });
        return null;
      } catch (error) {
        return (error as Error).message.replace(/^\w+ \S+: /, '');
      }
    },
    async askServer(app, challenge, deadlineMs = DEADLINE_MS) {
      const id = `vmgate-${randomUUID()}`;
      await rest.channels.originate(probeChannel(id, app, `${CHECK},${challenge}`));
      let answer = '';
      for (const deadline = Date.now() + deadlineMs; !answer && Date.now() < deadline; await delay(POLL_MS)) {
        answer = await variableOn(rest, id, 'VMGATE_ANSWER');
        // With no such application, the channel ends at once.
        if (!answer && !(await variableOn(rest, id, 'UNIQUEID'))) break;
      }
      await rest.channels.hangup({ channelId: id }).catch(() => {});
      return answer;
    },
  };
}

const variableOn = async (rest: Rest, channelId: string, variable: string): Promise<string> =>
  (await evaluate(rest, channelId, variable)) ?? '';
