/** Authenticator apps (RFC 6238), their recovery codes, and the tokens that scripts use in their place. */
import { createHash, randomBytes } from 'node:crypto';
import { Secret, TOTP } from 'otpauth';
import type { Account } from './account.js';
import type { CredentialContext } from './context.js';
import type { Keyring } from './secrets/keyring.js';
import { closeBox, openBox } from './secrets/secret-box.js';
import { sameText } from './sessions/browser-session.js';
import { generationOf } from './sessions/session.js';
import { type Comparison, type SealedSecret, StoreUnavailable } from './stores.js';

const RECOVERY_CODES = 10;
const CHALLENGE_MS = 5 * 60_000;

/** Recovery codes and tokens are random, and too long to guess, so they need no slow hash. */
export const digestOf = (secret: string): string => createHash('sha256').update(secret).digest('hex');

const tidy = (code: string): string => code.replace(/[\s-]/g, '').toUpperCase();

export const isRecoveryCode = (code: string): boolean => /^[A-Z2-7]{16}$/.test(tidy(code));

export function newRecoveryCodes(): { codes: string[]; hashes: string[] } {
  const codes = Array.from({ length: RECOVERY_CODES }, () => new Secret({ size: 10 }).base32);
  return { codes: codes.map((code) => code.toLowerCase().replace(/.{4}(?!$)/g, '$&-')), hashes: codes.map(digestOf) };
}

export const newToken = (): string => `vmgate_${randomBytes(32).toString('hex')}`;

export const isToken = (secret: string): boolean => /^vmgate_[0-9a-f]{64}$/.test(secret);

/** In base 32, as apps take it. */
export const newAppSecret = (): string => new Secret({ size: 20 }).base32;

/** What a QR code holds. */
export const enrollmentUri = (secret: string, alias: string, host: string): string =>
  new TOTP({ secret, issuer: 'Voicemail', label: `${alias}@${host}` }).toString();

/** The time step whose code this is, give or take one for a clock that is off. Null if there is none. */
export function stepOf(secret: string, code: string, timestamp: number): number | null {
  if (!/^\d{6}$/.test(tidy(code))) return null;
  const totp = new TOTP({ secret });
  const drift = totp.validate({ token: tidy(code), timestamp, window: 1 });
  return drift === null ? null : totp.counter({ timestamp }) + drift;
}

export const sealAppSecret = (keyring: Keyring, userId: string, secret: string): SealedSecret => ({
  pepperId: keyring.currentIds.password,
  box: closeBox(keyring.key(`second factor ${userId}`, 'password'), secret),
});

/** Null if its pepper is not configured, or it is damaged. */
export function openAppSecret(keyring: Keyring, userId: string, { pepperId, box }: SealedSecret): string | null {
  const key = keyring.keyUnder(pepperId, `second factor ${userId}`);
  return key && openBox(key, box);
}

/** Shows, for a few minutes, that this user's password has been given. */
export function challengeFor(auth: CredentialContext, account: Account, until = auth.now() + CHALLENGE_MS): string {
  return [account.id, until, auth.keyring.sign('challenge', [account.id, until, generationOf(account)].join())].join(
    '.',
  );
}

/** Null if it has run out, or the password has changed since. */
export async function accountOfChallenge(auth: CredentialContext, challenge: string): Promise<Account | null> {
  const [, id, until] = /^([0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12})\.(\d+)\./.exec(challenge) ?? [];
  if (!id || Number(until) < auth.now()) return null;
  const { account } = await auth.accounts.lookUp({ by: 'id', value: id }, 'password');
  return account && sameText(challenge, challengeFor(auth, account, Number(until))) ? account : null;
}

/** A code that is right is used up. Only the regulator may call for this. */
export async function compareCode(
  { factors, keyring, now }: CredentialContext,
  userId: string,
  code: string,
  begin: () => void,
): Promise<Comparison> {
  if (isRecoveryCode(code)) {
    begin();
    return { is: (await factors.useRecoveryCode(userId, digestOf(tidy(code)))) ? 'right' : 'wrong' };
  }
  const sealed = await factors.appSecret(userId);
  const secret = sealed && openAppSecret(keyring, userId, sealed);
  if (!secret)
    throw new StoreUnavailable('pepper', 'a second factor was sealed with a pepper that this node does not have');
  begin();
  const step = stepOf(secret, code, now());
  return { is: step !== null && (await factors.useStep(userId, step)) ? 'right' : 'wrong' };
}
