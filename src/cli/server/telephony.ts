import { setTimeout as delay } from 'node:timers/promises';
import { Asterisk } from '../../ari/asterisk.js';
import type { Offer } from '../../ari/switchboard.js';
import { Admission } from '../../call/admission.js';
import { answer } from '../../conversation/answer.js';
import { ariServers } from '../stores.js';
import type { Core } from './core.js';

const POLL_MS = 100;

/** Takes calls from every Asterisk. */
export class Telephony {
  private readonly asterisks: Asterisk[];
  private draining = false;

  constructor(core: Core) {
    const { settings, metrics } = core;
    const admission = new Admission(settings.MAX_CALLS_PER_SECOND, () => performance.now());
    const consider = (callerId: string): Offer => {
      const result = this.draining ? 'draining' : admission.admits(callerId) ? 'taken' : 'busy';
      metrics.calls.inc({ result });
      return result;
    };
    this.asterisks = ariServers(settings).map(
      (server) =>
        new Asterisk(server, {
          app: settings.ARI_APP,
          replaced: settings.PROMPT_SOUNDS,
          log: core.log.child({ asterisk: server.url.host }),
          consider,
          identify: (challenge) => core.identify(challenge),
          converse: async (call, log) => {
            const wait = admission.turnMs();
            if (wait > 0) await delay(wait);
            // The burst has turned out to be the start of an overload, whose refusals need their share of the time.
            if (wait > 0 && admission.isRefusing) await delay(wait);
            await answer(call, core.auth(log), log);
          },
        }),
    );
    metrics.gauge('calls', 'Calls in progress, those in a mailbox included.', () => this.calls);
    metrics.gauge('asterisks_connected', 'Asterisks that this node takes calls from.', () => this.connected);
  }

  get calls(): number {
    return this.asterisks.reduce((sum, { calls }) => sum + calls, 0);
  }

  get connected(): number {
    return this.asterisks.filter(({ fault }) => fault === null).length;
  }

  /** Passes new calls on to other nodes, and gives those in progress until the deadline to end. */
  async stop(drainMs: number): Promise<void> {
    this.draining = true;
    for (const deadline = performance.now() + drainMs; this.calls > 0 && performance.now() < deadline; )
      await delay(POLL_MS);
    await Promise.all(this.asterisks.map((asterisk) => asterisk.close()));
  }
}
