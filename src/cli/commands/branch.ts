import { isPrivateUrl } from '../../auth/address.js';
import { provision as runCycle } from '../../branch/centre.js';
import { describeLeftOut } from '../../branch/older-release.js';
import { assignUsers, leftOutAt, listBranches, removeBranch, saveBranch } from '../../branch/registry.js';
import { environment } from '../../settings/environment.js';
import { centreUrlOf, readSettings } from '../../settings/settings.js';
import { type JsonOption, print, table } from '../output.js';
import { readSecret } from '../secret-input.js';
import { COMMAND_LINE, withCredentials, withDatabase } from '../stores.js';

export function add(name: string, { url, username }: { url: string; username: string }): Promise<void> {
  if (!isPrivateUrl(url, 'http'))
    throw new Error('--url must be like https://HOST:PORT, with no path or login; plain http is only for loopback');
  return withCredentials(async (auth, database) => {
    await saveBranch(database, auth.keyring, COMMAND_LINE, name, {
      url: new URL(url).origin,
      username,
      password: await readSecret('password'),
    });
    console.log(`Saved the branch ${name}.`);
  });
}

const assigning =
  (assigned: boolean) =>
  async (name: string, extensions: string[]): Promise<void> => {
    await withDatabase((database) => assignUsers(database, COMMAND_LINE, name, extensions, assigned));
    console.log(
      `${assigned ? 'Assigned to' : 'Taken from'} ${name}: ${extensions.length}. The next cycle carries it there.`,
    );
  };

export const assign = assigning(true);
export const unassign = assigning(false);

export async function remove(name: string): Promise<void> {
  await withDatabase((database) => removeBranch(database, COMMAND_LINE, name));
  console.log(`Removed the branch ${name}. It keeps whatever users it was last sent.`);
}

export async function provision(name: string, options: JsonOption): Promise<void> {
  const url = centreUrlOf(readSettings(environment(), ['CENTRE_URL', 'WEB_URL']));
  const { users, error, leftOut } = await withCredentials(async (auth, database) => ({
    ...(await runCycle({ auth, database, url }, COMMAND_LINE, name)),
    leftOut: await leftOutAt(database, name),
  }));
  if (error) throw new Error(`the cycle failed: ${error}`);
  const state = leftOut.length > 0 ? `${name} is updated. ${describeLeftOut(leftOut)}` : `${name} is up to date.`;
  print(
    options,
    { branch: name, users, ...(leftOut.length > 0 && { left_out: leftOut }) },
    () => `${state} Users: ${users}.`,
  );
}

export async function list(options: JsonOption): Promise<void> {
  const branches = await withCredentials((auth, database) => listBranches(database, auth.keyring));
  const rows = branches.map((each) => [
    each.name,
    each.url,
    each.users,
    each.last_cycle_at,
    each.changes_waiting,
    each.last_error ?? (each.left_out.length > 0 ? describeLeftOut(each.left_out) : null),
  ]);
  print(options, branches, () => table([['NAME', 'URL', 'USERS', 'LAST CYCLE', 'CHANGES WAITING', 'ERROR'], ...rows]));
}
