import { setTimeout as delay } from 'node:timers/promises';
import { PROMPT_AUDIO_FOLDER } from '../../call/prompts.js';
import { dialplanValues } from '../../pbx/files/shipped-config.js';
import type { Fetching } from '../../programs/apt.js';
import { freePort, isFree, LOOPBACK } from '../../programs/ports.js';
import { type Server, startServer } from '../../server/server.js';
import { type Environment, homeOf, ownEnvironment } from '../../settings/environment.js';
import { readSettings } from '../../settings/settings.js';
import { Home } from '../../standalone/home.js';
import { LocalServices } from '../../standalone/local-services.js';
import { createLogger } from '../logger.js';
import { aborted, stopSignal } from '../signals.js';
import { addFirstUsers, prepareDatabase } from '../standalone/first-run.js';
import { printWelcome, softphoneCommand } from '../standalone/welcome.js';
import { COMMAND_LINE, withCredentials } from '../stores.js';

const READY_MS = 30_000;
const USUAL_IMAP_PORT = 1143;

/** A `.env` meant for `serve` must not take standalone off loopback, or point it at other services. */
const ON_LOOPBACK: Environment = {
  ...{ HTTP_HOST: LOOPBACK, IMAP_HOST: LOOPBACK, METRICS_HOST: LOOPBACK },
  ...{ HTTP_TLS_CERT: undefined, HTTP_TLS_KEY: undefined, REDIS_SENTINELS: undefined, CENTRE_URL: undefined },
};
const NO_IMAP: Environment = { IMAP_PORT: undefined, IMAPS_PORT: undefined };

interface Options {
  readonly imap?: boolean;
  readonly branch?: boolean;
  readonly speech?: boolean;
}

export async function standalone({ imap = false, branch = false, speech = false }: Options): Promise<void> {
  const stop = stopSignal();
  const own: Environment = { ...(speech && { SPEECH_ENGINE: 'embedded' }), ...ownEnvironment() };
  const { ARI_APP, PROMPT_SOUNDS, LOG_LEVEL } = readSettings(own, ['ARI_APP', 'PROMPT_SOUNDS', 'LOG_LEVEL']);
  const fetching: Fetching = { progress: (message) => console.error(message), signal: stop };
  const home = await Home.open(homeOf(own));
  const services = new LocalServices(home, fetching);
  let server: Server | undefined;
  try {
    const ports = await choosePorts(own, imap);
    if (own.SPEECH_ENGINE)
      await (await import('../../speech/files.js')).fetchSpeechFiles(own.SPEECH_ENGINE === 'embedded', fetching);
    const started = await services.start({
      sipPort: Number(ports.SIP_PORT),
      imap,
      prompts: PROMPT_AUDIO_FOLDER,
      dialplan: dialplanValues([ARI_APP], PROMPT_SOUNDS),
      prepareDatabase: (url, password) => prepareDatabase(url, password, imap),
    });
    const softphone = await softphoneCommand(home, ports.SIP_PORT, fetching);
    const settings = {
      ...started.settings,
      ...ports,
      ARI_APP,
      WEB_URL: `http://${LOOPBACK}:${ports.HTTP_PORT}`,
      VOICEMAIL_SPOOL: started.asterisk.spool,
    };
    const variables = { ...own, ...ON_LOOPBACK, ...(!imap && NO_IMAP), ...settings };
    server = await startServer(variables, createLogger(LOG_LEVEL, home.logFile('vmgate')), {
      signal: stop,
      standalone: true,
      branch,
    });
    await untilReady(server, stop);

    const secrets = await withCredentials(
      (auth, database) =>
        database.transaction(COMMAND_LINE, (transaction) => addFirstUsers(transaction, auth, { branch, speech })),
      variables,
    );
    printWelcome(home, settings, softphone, secrets);
    home.publish(settings);
    await aborted(stop);
  } catch (error) {
    if (!stop.aborted) throw error;
  } finally {
    await server?.stop();
    await services.stop();
    home.close();
  }
}

async function choosePorts(
  own: Environment,
  imap: boolean,
): Promise<{ SIP_PORT: string; HTTP_PORT: string; IMAP_PORT?: string }> {
  const { SIP_PORT, HTTP_PORT, IMAP_PORT } = readSettings(own, ['SIP_PORT', 'HTTP_PORT', 'IMAP_PORT']);
  const ports = {
    SIP_PORT: await requireFree('SIP_PORT', SIP_PORT, 'udp'),
    HTTP_PORT: await requireFree('HTTP_PORT', HTTP_PORT, 'tcp'),
  };
  if (!imap) return ports;
  const wanted = IMAP_PORT || ((await isFree(USUAL_IMAP_PORT, 'tcp')) ? USUAL_IMAP_PORT : await freePort());
  return { ...ports, IMAP_PORT: await requireFree('IMAP_PORT', wanted, 'tcp') };
}

async function requireFree(name: string, port: number, protocol: 'tcp' | 'udp'): Promise<string> {
  if (await isFree(port, protocol)) return String(port);
  const example = `${name}=${await freePort()}`;
  throw new Error(
    `${protocol.toUpperCase()} port ${port} is in use, or not yours to take. Stop what holds it, or set ${name} to another, such as ${example}.`,
  );
}

async function untilReady(server: Server, signal: AbortSignal): Promise<void> {
  const deadline = Date.now() + READY_MS;
  for (let failing = await server.failing(); failing.length > 0; failing = await server.failing()) {
    if (Date.now() > deadline) throw new Error(`the server cannot reach ${failing.join(' or ')}; its log says why`);
    await delay(50, null, { signal });
  }
}
