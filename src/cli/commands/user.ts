import { unlockUser } from '../../admin/credentials/locks.js';
import { resetPin } from '../../admin/credentials/pins.js';
import { pbxStatuses } from '../../admin/pbxs.js';
import { pbxMailboxOf } from '../../admin/reports/pbx-mailbox.js';
import { describeUser, listUsers, type UserFilter } from '../../admin/reports/users.js';
import { NoSuchUser, userIdOf } from '../../admin/users/find.js';
import { addUser, type NewUser, removeUser } from '../../admin/users/users.js';
import { fullName } from '../../auth/account.js';
import { type JsonOption, print, table } from '../output.js';
import { inTransaction, withDatabase, withHasherIfAny } from '../stores.js';
import { userInWords } from '../user-in-words.js';

type AddOptions = Pick<NewUser, 'alias' | 'email' | 'template' | 'invite'> & JsonOption & { alternate?: string[] };

export async function add(
  extension: string,
  firstName: string | undefined,
  lastName: string | undefined,
  options: AddOptions,
): Promise<void> {
  const { alias, email, template, invite, alternate: alternates } = options;
  const user = { extension, first_name: firstName, last_name: lastName, alias, email, template, invite, alternates };
  const { pin, isAdopted } = await withHasherIfAny(async (transaction, hasher) => ({
    ...(await addUser(transaction, hasher, user)),
    isAdopted: (await pbxStatuses(transaction)).length > 0,
  }));
  if (isAdopted && !options.json)
    console.error('Add this mailbox in the PBX too, unless Asterisk reads mailboxes from vmgate by realtime.');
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
  const [user, inPbx] = await withDatabase(async (database) => {
    const id = await userIdOf(database, who);
    return Promise.all([describeUser(database, id), pbxMailboxOf(database, id)]);
  });
  if (!user) throw new NoSuchUser();
  print(options, user, () => userInWords(user, inPbx));
}

export async function remove(who: string, options: JsonOption): Promise<void> {
  const {
    extension,
    alias,
    mailbox_context: context,
    inPbx,
  } = await inTransaction(async (transaction) => removeUser(transaction, await userIdOf(transaction, who)));
  const left = extension ? ` Any messages are still in Asterisk's spool, under voicemail/${context}/${extension}.` : '';
  const stays = inPbx ? ' The PBX still has the mailbox, so it will get a new user with no PIN. Delete it there.' : '';
  print(options, { extension, alias, removed: true }, () => `Removed ${who}.${left}${stays}`);
}

export async function unlock(who: string, options: JsonOption): Promise<void> {
  await inTransaction(async (transaction) => unlockUser(transaction, await userIdOf(transaction, who)));
  print(options, { user: who, unlocked: true }, () => `Unlocked ${who}.`);
}

export async function reset(extension: string, options: JsonOption): Promise<void> {
  const pin = await withHasherIfAny((transaction, hasher) => resetPin(transaction, hasher, extension));
  print(options, { extension, pin }, () => `One-time PIN of ${extension}: ${pin}`);
}
