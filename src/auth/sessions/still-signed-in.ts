import type { Account } from '../account.js';
import type { CredentialContext } from '../context.js';
import { generationOf } from './session.js';

/** The account as it is now. Null if, since the sign-in, something has happened to it that ends its sessions. */
export async function stillSignedIn({ accounts }: CredentialContext, before: Account): Promise<Account | null> {
  const { account } = await accounts.lookUp({ by: 'id', value: before.id }, before.credential.kind);
  return account?.active && generationOf(account) === generationOf(before) ? account : null;
}
