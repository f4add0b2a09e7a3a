import { addUser, type NewUser } from '../../admin/users.js';
import { COMMAND_LINE, withDatabase } from '../stores.js';

type AddOptions = Omit<NewUser, 'extension' | 'alternates'> & { alternate?: string[]; json?: boolean };

export async function add(
  extension: string,
  firstName: string | undefined,
  lastName: string | undefined,
  options: AddOptions,
): Promise<void> {
  const user = { firstName, lastName, ...options, extension, alternates: options.alternate };
  const pin = await withDatabase((database) => addUser(database, COMMAND_LINE, user));
  console.log(options.json ? JSON.stringify({ extension, pin }) : `Added mailbox ${extension}. One-time PIN: ${pin}`);
}
