import type { AuthContext } from '../auth/context.js';
import type { Admission, Refusal } from '../auth/outcome.js';
import { signIn } from '../auth/sign-in.js';
import { StoreUnavailable } from '../auth/stores.js';
import { Backend, type BackendOptions } from './backend.js';
import type { PlainCredentials } from './parser.js';

export interface LoginContext {
  readonly auth: AuthContext;
  readonly backend: BackendOptions;
  /** Where users change their password; null if the pages are off. */
  readonly accountUrl: string | null;
}

export interface LoggedIn {
  readonly admission: Admission;
  readonly backend: Backend;
  /** The mail server's answer to the login. */
  readonly answer: readonly string[];
}

export const WRONG_PASSWORD = '[AUTHENTICATIONFAILED] That alias and password do not match';

/** The codes are those of RFC 5530. */
function refusalText(reason: Refusal, accountUrl: string | null): string {
  const texts: Readonly<Record<Refusal, string>> = {
    locked: '[CONTACTADMIN] This account is locked. Try again later, or contact your administrator',
    inactive: '[CONTACTADMIN] This account is inactive',
    must_change: `[EXPIRED] Your password must be changed. ${accountUrl ? `Change it at ${accountUrl}` : 'Ask your administrator for a new one'}`,
    directory_password_expired: "[EXPIRED] Your password must be changed in your organisation's directory",
    second_factor: '[CONTACTADMIN] This account needs a second factor',
    session_limit: '[LIMIT] You have too many connections open',
    throttled: '[LIMIT] There have been too many failed attempts from your address',
    unavailable: '[UNAVAILABLE] Voicemail is unavailable right now',
  };
  return texts[reason];
}

/** Signs in, and opens the user's mail. Resolves to the text of a NO if either fails. */
export async function logIn(
  context: LoginContext,
  tag: string,
  source: string,
  { identity, alias, password }: PlainCredentials,
): Promise<LoggedIn | string> {
  const { auth, accountUrl } = context;
  if (identity && identity.toLowerCase() !== alias.toLowerCase())
    return '[AUTHORIZATIONFAILED] You cannot act as another user';

  const backend = new Backend(context.backend);
  let admission: Admission | undefined;
  let loggedIn: LoggedIn | undefined;
  try {
    // First, so that no guess is counted while the mail server is down.
    await backend.greeting();
    const outcome = await signIn(auth, {
      identity: { by: 'alias', value: alias },
      kind: 'password',
      secret: password,
      origin: { interface: 'imap', source },
    });
    if (outcome.is === 'wrong') return WRONG_PASSWORD;
    if (outcome.is === 'refused') return refusalText(outcome.reason, accountUrl);
    admission = outcome;
    loggedIn = { admission, backend, answer: await backend.logIn(tag, admission.account) };
    return loggedIn;
  } catch (error) {
    if (!(error instanceof StoreUnavailable)) throw error;
    auth.observer.outage(error);
    return refusalText('unavailable', accountUrl);
  } finally {
    if (!loggedIn) {
      backend.close();
      await admission?.lease.release();
    }
  }
}
