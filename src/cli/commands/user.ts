import { describeUser, listUsers, type UserFilter } from '../../admin/reports.js';
import { addUser, type NewUser, NoSuchUser, removeUser, resetPin, unlockUser, userIdOf } from '../../admin/users.js';
import { fullName } from '../../auth/account.js';
import { type JsonOption, print, table } from '../output.js';
import { COMMAND_LINE, withDatabase, withHasherIfAny } from '../stores.js';

type AddOptions = Omit<NewUser, 'extension' | 'alternates'> & JsonOption & { alternate?: string[] };

export async function add(
  extension: string,
  firstName: string | undefined,
  lastName: string | undefined,
  options: AddOptions,
): Promise<void> {
  const user = { firstName, lastName, ...options, extension, alternates: options.alternate };
  const { pin } = await withHasherIfAny((database, hasher) => addUser(database, hasher, COMMAND_LINE, user));
  if (options.invite)
    print(
      options,
      { extension, invited: true },
      () => `Added mailbox ${extension}. An invitation is on its way to ${options.email}.`,
    );
  else print(options, { extension, pin }, () => `Added mailbox ${extension}. One-time PIN: ${pin}`);
}

export async function list(options: UserFilter & JsonOption): Promise<void> {
  const users = await withDatabase((database) => listUsers(database, options));
  const rows = users.map((user) => [
    user.mailbox,
    user.alias,
    fullName(user.first_name, user.last_name),
    user.pin_status,
    user.password_status,
    user.last_sign_in_at,
  ]);
  print(options, users, () => table([['EXTENSION', 'ALIAS', 'NAME', 'PIN', 'PASSWORD', 'LAST SIGN-IN'], ...rows]));
}

export async function show(who: string, options: JsonOption): Promise<void> {
  const user = await withDatabase(async (database) => describeUser(database, await userIdOf(database, who)));
  if (!user) throw new NoSuchUser();
  print(options, user, () => table(Object.entries(user)));
}

export async function remove(who: string, options: JsonOption): Promise<void> {
  const {
    extension,
    alias,
    mailbox_context: context,
    inPbx,
  } = await withDatabase(async (database) => removeUser(database, COMMAND_LINE, await userIdOf(database, who)));
  const left = extension ? ` Any messages are still in Asterisk's spool, under voicemail/${context}/${extension}.` : '';
  const stays = inPbx ? ' The PBX still has the mailbox, so it will get a new user with no PIN. Delete it there.' : '';
  print(options, { extension, alias, removed: true }, () => `Removed ${who}.${left}${stays}`);
}

export async function unlock(who: string, options: JsonOption): Promise<void> {
  await withDatabase(async (database) => unlockUser(database, COMMAND_LINE, await userIdOf(database, who)));
  print(options, { user: who, unlocked: true }, () => `Unlocked ${who}.`);
}

export async function reset(extension: string, options: JsonOption): Promise<void> {
  const pin = await withHasherIfAny((database, hasher) => resetPin(database, hasher, COMMAND_LINE, extension));
  print(options, { extension, pin }, () => `One-time PIN of ${extension}: ${pin}`);
}
