import { hostname } from 'node:os';
import { auditFileChange, expectFollower, noteUndone, setFaults } from '../../admin/pbxs.js';
import type { Origin } from '../../auth/account.js';
import { Hasher } from '../../auth/secrets/hasher.js';
import { PbxUsers } from '../../bulk/pbx/pbx-users.js';
import { pbxName } from '../../pbx/compare/site.js';
import { Follower } from '../../pbx/follow/follower.js';
import { Database } from '../../postgres/database.js';
import { checkPepper } from '../../postgres/peppers.js';
import { environment } from '../../settings/environment.js';
import { readSettings } from '../../settings/settings.js';
import { keyringOf, PEPPERS } from '../../wiring/connections.js';
import { configFolder, connectionSettings, consoleOf } from '../local-pbx.js';
import { createLogger } from '../logger.js';
import { stopSignal } from '../signals.js';

const DEADLINE_MS = 30_000;
const HEARTBEAT_SECONDS = 5;
const MISSED_HEARTBEATS = 3;

export async function follow(given: string): Promise<void> {
  const folder = configFolder(given);
  const connection = connectionSettings();
  const settings = readSettings(environment(), ['DATABASE_URL', 'LOG_LEVEL', ...PEPPERS]);
  const log = createLogger(settings.LOG_LEVEL, 1);
  const database = new Database(settings.DATABASE_URL, DEADLINE_MS, log);
  const keyring = keyringOf(settings);
  const [pbx, origin]: [string, Origin] = [pbxName(folder), { interface: 'pbx', source: hostname() }];

  const users = new PbxUsers(database, origin, { pbx, hasher: new Hasher(keyring) });
  const follower = new Follower({
    ...{ folder, connection, users, log, asterisk: consoleOf(folder) },
    requireReady: () => checkPepper(database, keyring),
    changedFile: (file) => database.transaction(origin, (transaction) => auditFileChange(transaction, file)),
    report: (faults) => (faults ? setFaults(database, pbx, faults) : noteUndone(database, pbx)),
  });

  const beat = (seconds: number): Promise<void> => expectFollower(database, pbx, seconds).catch(() => {});
  let beating = beat(HEARTBEAT_SECONDS * MISSED_HEARTBEATS);
  const heartbeat = setInterval(() => {
    beating = beat(HEARTBEAT_SECONDS * MISSED_HEARTBEATS);
  }, HEARTBEAT_SECONDS * 1000);
  log.info({ folder }, 'following');
  await follower.run(stopSignal());
  clearInterval(heartbeat);
  await beating;
  await beat(0);
  await database.close();
}
