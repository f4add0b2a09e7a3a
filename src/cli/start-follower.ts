import { existsSync } from 'node:fs';
import { pbxStatuses } from '../admin/pbxs.js';
import { pbxName } from '../pbx/compare/site.js';
import type { Queryable } from '../postgres/database.js';
import { run } from '../programs/program.js';

const SYSTEMCTL_MS = 30_000;
/** The one that the shipped unit follows. */
const UNITS_FOLDER = '/etc/asterisk';

/** Starts it where its unit is installed. Resolves to what the administrator is to be told. */
export async function startFollower(database: Queryable, folder: string): Promise<string> {
  const does = "It keeps vmgate in step with what you change in Asterisk's own files.";
  const status = (await pbxStatuses(database)).find(({ name }) => name === pbxName(folder));
  if (status?.follower === 'running') return `The follower is running. ${does}`;
  const command = ['systemctl', 'enable', '--now', 'vmgate-follow'] as const;
  const isStarted =
    folder === UNITS_FOLDER &&
    existsSync('/run/systemd/system') &&
    (await run({ command: [...command] }, AbortSignal.timeout(SYSTEMCTL_MS)).then(
      () => true,
      () => false,
    ));
  return isStarted
    ? `Started vmgate-follow. ${does}`
    : `Now start "vmgate follow ${folder}", and keep it running; systemd/vmgate-follow.service is its unit. ${does}`;
}
