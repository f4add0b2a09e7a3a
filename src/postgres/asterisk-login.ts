import { createHash, createHmac, pbkdf2Sync, randomBytes } from 'node:crypto';
import type { Keyring } from '../auth/keyring.js';
import type { Queryable } from './database.js';

const ITERATIONS = 4096;

export interface AsteriskLogin {
  readonly user: string;
  readonly password: string;
}

/** The password is derived, so that setting up again, or for a second Asterisk, does not lock out the first. */
export const asteriskLogin = (keyring: Keyring): AsteriskLogin => ({
  user: 'vmgate_asterisk',
  password: keyring.sign('database login', 'vmgate_asterisk'),
});

/** Lets Asterisk log in under its role. What is sent is a SCRAM verifier (RFC 5802), as statements may be logged. */
export async function admitAsterisk(database: Queryable, password: string): Promise<void> {
  const salt = randomBytes(16);
  const salted = pbkdf2Sync(password, salt, ITERATIONS, 32, 'sha256');
  const keyFor = (name: string): Buffer => createHmac('sha256', salted).update(name).digest();
  const keys = [createHash('sha256').update(keyFor('Client Key')).digest(), keyFor('Server Key')].map((key) =>
    key.toString('base64'),
  );
  await database.query(
    `ALTER ROLE vmgate_asterisk LOGIN PASSWORD 'SCRAM-SHA-256$${ITERATIONS}:${salt.toString('base64')}$${keys.join(':')}'`,
  );
}

export async function mayAdmitAsterisk(database: Queryable): Promise<boolean> {
  const allowed = `SELECT FROM pg_roles WHERE rolname = current_user AND (rolsuper OR rolcreaterole) AND to_regrole('vmgate_asterisk') IS NOT NULL`;
  return (await database.query(allowed)).length > 0;
}
