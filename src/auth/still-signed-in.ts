import type { Account } from './account.js';
import type { CredentialContext } from './context.js';

/** The account as it is now. Null if, since the sign-in, the user was removed or deactivated or the secret replaced. */
export async function stillSignedIn({ accounts }: CredentialContext, before: Account): Promise<Account | null> {
  const { account } = await accounts.lookUp({ by: 'id', value: before.id }, before.credential.kind);
  return account?.active && account.credential.secret?.id === before.credential.secret?.id ? account : null;
}
