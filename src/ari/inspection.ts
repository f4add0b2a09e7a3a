import { randomUUID } from 'node:crypto';
import { openEventSocket } from './event-socket.js';
import type { AriEvent } from './events.js';
import { loadRest, type Rest } from './rest.js';
import { type AriServer, Transport } from './transport.js';
import { Waits } from './waits.js';

const DEADLINE_MS = 3000;
/** Past the end of any prompt, so that one that exists finishes at once. */
const FAR_MS = 3_600_000;

/** A channel in vmgate's own dialplan, through which Asterisk is asked what a caller would meet. */
export interface Probe {
  canPlay(sound: string): Promise<boolean>;
  /** The value of a dialplan variable or function; empty if it has none. */
  evaluate(expression: string): Promise<string>;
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
        events.arrive(`${event.type} ${event.playback?.id ?? app}`, event),
      );
      cleanups.push(
        () => socket.close('done'),
        () => rest.channels.hangup({ channelId: app }).catch(() => {}),
      );
      const channel = {
        channelId: app,
        endpoint: 'Local/s@vmgate-probe/n',
        app,
        appArgs: '',
        timeout: 3,
        variables: {},
      };
      const started = await events
        .after(`StasisStart ${app}`, () => rest.channels.originate(channel), DEADLINE_MS)
        .catch(() => null);
      return started && probeOn(app, rest, events);
    };
    const runningModules = async (): Promise<string[]> =>
      (await rest.asterisk.listModules()).filter(({ status }) => status === 'Running').map(({ name }) => name);
    return await work({ runningModules, probe });
  } finally {
    for (const cleanup of cleanups.reverse()) await cleanup();
  }
}

function probeOn(channelId: string, rest: Rest, events: Waits<AriEvent>): Probe {
  return {
    async canPlay(sound) {
      const playback = { channelId, playbackId: randomUUID(), media: `sound:${sound}`, offsetms: FAR_MS };
      const event = await events.after(
        `PlaybackFinished ${playback.playbackId}`,
        () => rest.channels.playWithId(playback),
        DEADLINE_MS,
      );
      return event?.playback?.state === 'done';
    },
    evaluate: (variable) =>
      rest.channels.getChannelVar({ channelId, variable }).then(
        ({ value }) => value,
        () => '',
      ),
  };
}
