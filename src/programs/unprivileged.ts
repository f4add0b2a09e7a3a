import { dirname } from 'node:path';
import { type Program, run, succeeds } from './program.js';

const NOBODY = 65534;

export function wrapped([file, ...args]: readonly string[], program: Program): Program {
  return file ? { ...program, command: [file, ...args, ...program.command] } : program;
}

/**
 * PostgreSQL and Dovecot will not keep their data as root, so root runs them as nobody. Where nobody cannot reach
 * their files, as under /root, a user namespace makes root look like nobody, with no privileges but those of owning
 * files. This gives `folders` to the right user, and resolves to what goes before the command.
 */
export async function shedRoot(name: string, program: Program, ...folders: [string, ...string[]]): Promise<string[]> {
  if (process.getuid?.() !== 0) return [];
  const ways = [
    { owner: NOBODY, wrapper: ['setpriv', `--reuid=${NOBODY}`, `--regid=${NOBODY}`, '--clear-groups', '--'] },
    { owner: 0, wrapper: ['unshare', `--map-user=${NOBODY}`, `--map-group=${NOBODY}`, '--'] },
  ];
  for (const { owner, wrapper } of ways) {
    if (
      !(await succeeds(
        wrapped(wrapper, { command: ['test', '-x', dirname(folders[0]), '-a', '-x', program.command[0]] }),
      ))
    )
      continue;
    await run({ command: ['chown', '-hR', `${owner}:${owner}`, ...folders] });
    return wrapper;
  }
  throw new Error(
    `${name} cannot run as root, and no other user can reach ${folders[0]} and ${program.command[0]}. ` +
      'Run vmgate as an ordinary user, or set VMGATE_HOME and XDG_CACHE_HOME to folders that others can enter.',
  );
}
