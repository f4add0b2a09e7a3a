import { availableParallelism } from 'node:os';
import { setTimeout as delay } from 'node:timers/promises';
import { Asterisk } from '../ari/asterisk.js';
import { Hasher } from '../auth/secrets/hasher.js';
import { Gate } from '../call/gate.js';
import { answer } from '../conversation/answer.js';
import type { Keeper } from '../messages/keeper.js';
import { Neighbours } from '../redis/neighbours.js';
import type { SpeechEngine } from '../speech/engine.js';
import { ariServers } from '../wiring/connections.js';
import type { Core } from './core.js';
import { MESSAGES_CHECK, reportOnMessages } from './messages.js';
import { repeat } from './repeat.js';
import { SPEECH_CHECK } from './speech.js';
import { TurnedAway } from './turned-away.js';

const POLL_MS = 100;
/** The CPU of a whole call, with Asterisk and the stores on the same cores. The measured delay corrects it. */
const callMs = (hashMs: number): number => 3 * hashMs + 30;

/** Takes calls from every Asterisk. */
export class Telephony {
  private readonly asterisks: Asterisk[];
  private readonly gate: Gate;
  private readonly turnedAway: TurnedAway;
  private readonly stopping: AbortController = new AbortController();

  /** `hashMs` is the CPU that a hash takes, which tells how fast the machine is. */
  constructor(core: Core, speech: SpeechEngine | null, hashMs: number) {
    const { settings, metrics } = core;
    const { audit, keyring } = core.auth(core.log);
    // Callers have a queue of their own.
    const hasher = new Hasher(keyring);
    this.turnedAway = new TurnedAway(audit, core.log);
    this.gate = new Gate({
      estimate: (1000 * availableParallelism()) / callMs(hashMs),
      hashDelayMs: () => hasher.queue.delayMs,
      ceiling: settings.MAX_CALLS_PER_SECOND,
      count: (result, calls) => metrics.calls.inc({ result }, calls),
      onTurnedAway: (shortage, calls) => this.turnedAway.note(shortage, calls),
    });
    this.asterisks = ariServers(settings).map(
      (server) =>
        new Asterisk(server, {
          app: settings.ARI_APP,
          replaced: settings.PROMPT_SOUNDS,
          log: core.log.child({ asterisk: server.url.host }),
          identify: async (challenge, messages) => {
            if (challenge === MESSAGES_CHECK) return JSON.stringify(await reportOnMessages(settings, messages));
            return challenge !== SPEECH_CHECK ? core.identify(challenge) : speech ? (speech.fault ?? 'ready') : 'off';
          },
          gate: this.gate,
          converse: (call, log) => answer(call, { ...core.auth(log), hasher }, speech, log),
        }),
    );
    const neighbours = new Neighbours(core.redis, settings.ARI_APP);
    const share = async (): Promise<void> => {
      if (this.connected > 0) this.gate.shareMachineAmong(await neighbours.renew());
    };
    void repeat('count the nodes on this machine', share, core.log, this.stopping.signal);
    metrics.gauge('calls', 'Calls in progress, those in a mailbox included.', () => this.calls);
    metrics.gauge(
      'call_rate_limit',
      'Calls a second that this node would take now, bursts apart.',
      () => this.gate.perSecond,
    );
    metrics.gauge('asterisks_connected', 'Asterisks that this node takes calls from.', () => this.connected);
  }

  get calls(): number {
    return this.asterisks.reduce((sum, { calls }) => sum + calls, 0);
  }

  get keepers(): Keeper[] {
    return this.asterisks.flatMap(({ messages }) => messages ?? []);
  }

  get connected(): number {
    return this.asterisks.filter(({ fault }) => fault === null).length;
  }

  /** Passes new calls on to other nodes, and gives those in progress until the deadline to end. */
  async stop(drainMs: number): Promise<void> {
    this.gate.close();
    this.stopping.abort();
    for (const deadline = performance.now() + drainMs; this.calls > 0 && performance.now() < deadline; )
      await delay(POLL_MS);
    await Promise.all(this.asterisks.map((asterisk) => asterisk.close()));
    this.turnedAway.flush();
  }
}
