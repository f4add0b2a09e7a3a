import type { Logger } from 'pino';
import { Mailboxes } from '../messages/mailboxes.js';
import type { Environment } from '../settings/environment.js';
import { readAllSettings } from '../settings/settings.js';
import { Core } from './core.js';
import { type NodeRole, startHttp } from './http.js';
import { startImap } from './imap.js';
import { startMail } from './mail.js';
import { startSpeech } from './speech.js';
import { startSyslog } from './syslog.js';
import { Telephony } from './telephony.js';
import { startUpkeep } from './upkeep.js';

export interface Server {
  /** The parts that are not working; empty when calls can be taken. */
  failing(): Promise<string[]>;
  /** Calls in progress and sessions held. */
  load(): { calls: number; sessions: number };
  /** Calls in progress get `drainMs` to end by themselves. */
  stop(drainMs?: number): Promise<void>;
}

export interface ServerOptions extends NodeRole {
  /** Gives up the wait for the database. */
  readonly signal?: AbortSignal;
}

/** Resolves once the database has been checked. Until then it takes no calls, and reports that it is not ready. */
export async function startServer(
  environment: Environment,
  log: Logger,
  { signal, ...role }: ServerOptions = {},
): Promise<Server> {
  const core = new Core(readAllSettings(environment), log);
  const stops: (() => Promise<void>)[] = [() => core.close()];
  let telephony: Telephony | undefined;
  let stopping = false;

  const server: Server = {
    async failing() {
      const [stores, lacksPepper] = await Promise.all([core.failing(), core.lacksPepper()]);
      return [
        ...stores,
        ...(lacksPepper ? ['pepper'] : []),
        ...(telephony?.connected ? [] : ['asterisk']),
        ...(stopping ? ['draining'] : []),
      ];
    },
    load: () => ({ calls: telephony?.calls ?? 0, sessions: core.sessions.size }),
    async stop(drainMs = 0) {
      stopping = true;
      await telephony?.stop(drainMs);
      for (const stop of stops.splice(0).reverse()) await stop();
    },
  };

  try {
    const mailboxes = new Mailboxes(core.settings.VOICEMAIL_SPOOL, () => telephony?.keepers ?? []);
    stops.push(await startHttp(core, server, role, mailboxes));
    await Promise.all([core.checkDatabase(signal), core.redis.settled()]);
    await core.warmUp();
    stops.push(await startSyslog(core));
    const hashMs = await core.auth(log).hasher.measure();
    stops.push(startUpkeep(core));
    stops.push(await startImap(core));
    stops.push(await startMail(core, role.standalone));
    const speech = await startSpeech(core);
    if (speech) stops.push(() => speech.close());
    telephony = new Telephony(core, speech, hashMs);
    return server;
  } catch (error) {
    await server.stop();
    throw error;
  }
}
