/** A change to an account asks for the password again, and a wrong one counts towards its lockout. */
import type { Admission, SignInOutcome } from '../auth/outcome.js';
import { signIn } from '../auth/sign-in.js';
import type { Html } from './html.js';
import { input } from './parts.js';
import type { Visit } from './visit.js';

export const passwordInput = (label = 'Your password'): Html =>
  input(label, 'password', { type: 'password', autocomplete: 'current-password', required: true });

function signInAgain({ site, origin }: Visit, { account }: Admission, secret: string): Promise<SignInOutcome> {
  const identity = { by: 'id', value: account.id } as const;
  return signIn(site.auth, { identity, kind: 'password', secret, origin, isWithinSession: true });
}

/** Checks the form's `password`. It begins no session. */
export async function provePassword(visit: Visit, user: Admission): Promise<SignInOutcome> {
  const proof = await signInAgain(visit, user, visit.fields.password ?? '');
  if (proof.is === 'admitted') await proof.lease.release();
  return proof;
}

/** After a change that has ended all of the user's sessions, this one too. */
export async function renewSession(visit: Visit, user: Admission, password: string): Promise<void> {
  await user.lease.release();
  const renewed = await signInAgain(visit, user, password);
  if (renewed.is === 'admitted') visit.begin(renewed);
}
