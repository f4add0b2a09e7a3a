import { setTimeout as delay } from 'node:timers/promises';
import { makeAdministrator, resetPassword } from '../../admin/passwords.js';
import { addUser } from '../../admin/users.js';
import type { CredentialContext } from '../../auth/context.js';
import { PROMPT_AUDIO_FOLDER } from '../../call/prompts.js';
import { admitAsterisk } from '../../postgres/asterisk-login.js';
import type { Database } from '../../postgres/database.js';
import { migrate } from '../../postgres/migrate.js';
import type { Fetching } from '../../standalone/apt.js';
import { Home } from '../../standalone/home.js';
import { LocalServices } from '../../standalone/local-services.js';
import { isFree, LOOPBACK } from '../../standalone/ports.js';
import { findBaresip } from '../../standalone/programs.js';
import { dialCommand, shellWord } from '../../standalone/softphone.js';
import { dialplanValues } from '../dialplan.js';
import { homeOf, ownEnvironment } from '../environment.js';
import { createLogger } from '../logger.js';
import { type Server, startServer } from '../server/server.js';
import { readSettings } from '../settings.js';
import { aborted, stopSignal } from '../signals.js';
import { COMMAND_LINE, withCredentials, withDatabase } from '../stores.js';

const FIRST_MAILBOX = '1001';
const FIRST_ADMIN = 'admin';
const READY_MS = 30_000;

export async function standalone(): Promise<void> {
  const stop = stopSignal();
  const own = ownEnvironment();
  const { SIP_PORT, HTTP_PORT, ARI_APP, PROMPT_SOUNDS, LOG_LEVEL } = readSettings(own, [
    'SIP_PORT',
    'HTTP_PORT',
    'ARI_APP',
    'PROMPT_SOUNDS',
    'LOG_LEVEL',
  ]);
  const fetching: Fetching = { progress: (message) => console.error(message), signal: stop };
  const home = await Home.open(homeOf(own));
  const services = new LocalServices(home, fetching);
  let server: Server | undefined;
  try {
    await requireFree('SIP_PORT', SIP_PORT, 'udp');
    await requireFree('HTTP_PORT', HTTP_PORT, 'tcp');
    const dialplan = dialplanValues([ARI_APP], PROMPT_SOUNDS);
    const started = await services.start({
      sipPort: SIP_PORT,
      prompts: PROMPT_AUDIO_FOLDER,
      dialplan,
      prepareDatabase,
    });
    const softphone = await softphoneCommand(home, SIP_PORT, fetching);
    const settings = {
      ...started.settings,
      ARI_APP,
      SIP_PORT: String(SIP_PORT),
      HTTP_PORT: String(HTTP_PORT),
      WEB_URL: `http://${LOOPBACK}:${HTTP_PORT}`,
      VOICEMAIL_SPOOL: started.asterisk.spool,
    };
    server = await startServer(
      {
        ...own,
        ...settings,
        HTTP_HOST: LOOPBACK,
        REDIS_SENTINELS: undefined,
        HTTP_TLS_CERT: undefined,
        HTTP_TLS_KEY: undefined,
      },
      createLogger(LOG_LEVEL, home.logFile('vmgate')),
      { signal: stop, standalone: true },
    );
    await untilReady(server, stop);

    const first = await withCredentials(addFirstUsers, { ...own, ...settings });
    console.log(`\nvmgate is taking calls at sip:8500@${LOOPBACK}:${SIP_PORT}. State and logs are in ${home.path}.\n`);
    console.log(`Its pages are at ${settings.WEB_URL}/visual, /account and /admin.\n`);
    if (first)
      console.log(
        `  Mailbox ${FIRST_MAILBOX} has the one-time PIN ${first.pin}\n  The administrator "${FIRST_ADMIN}" has the one-time password ${first.password}\n`,
      );
    console.log(`Call it from another terminal, and key the PIN and #:\n\n  ${selfCommand(home)} call\n`);
    console.log(
      `Or use baresip itself, which plays through a sound card if there is one:\n\n  ${softphone}\n\nCtrl-C stops everything.`,
    );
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

/** How to run another vmgate command against this home, from this folder. */
function selfCommand(home: Home): string {
  const where = process.env.VMGATE_HOME ? `VMGATE_HOME=${shellWord(home.path)} ` : '';
  return `${where}${process.env.npm_command ? 'npx ' : ''}vmgate`;
}

async function prepareDatabase(url: string, asteriskPassword: string): Promise<void> {
  await migrate(url);
  await withDatabase((database) => admitAsterisk(database, asteriskPassword), url);
}

async function requireFree(name: string, port: number, protocol: 'tcp' | 'udp'): Promise<void> {
  if (await isFree(port, protocol)) return;
  throw new Error(
    `${protocol.toUpperCase()} port ${port} is in use, or not yours to take. Stop what holds it, or set ${name} to another, such as ${name}=${port < 65_000 ? port + 10 : 5070}.`,
  );
}

/** The server works without a softphone, so not getting one is no reason to stop. */
function softphoneCommand(home: Home, sipPort: number, fetching: Fetching): Promise<string> {
  return findBaresip(fetching).then(
    (baresip) => dialCommand(home.folder('baresip'), baresip, FIRST_MAILBOX, `sip:8500@${LOOPBACK}:${sipPort}`),
    (error: Error) => `(${error.message})`,
  );
}

async function untilReady(server: Server, signal: AbortSignal): Promise<void> {
  const deadline = Date.now() + READY_MS;
  for (let faults = await server.failing(); faults.length > 0; faults = await server.failing()) {
    if (Date.now() > deadline) throw new Error(`the server cannot reach ${faults.join(' or ')}; its log says why`);
    await delay(50, null, { signal });
  }
}

/** Resolves to their one-time secrets, or null if this database has ever had a user. */
async function addFirstUsers(
  auth: CredentialContext,
  database: Database,
): Promise<{ pin: string; password: string } | null> {
  const used = await database.query('SELECT FROM vmgate.users UNION ALL SELECT FROM vmgate.retired_mailboxes LIMIT 1');
  if (used.length > 0) return null;
  const pin = await addUser(database, COMMAND_LINE, { extension: FIRST_MAILBOX });
  return {
    pin,
    password: await resetPassword(auth, COMMAND_LINE, await makeAdministrator(database, COMMAND_LINE, FIRST_ADMIN)),
  };
}
