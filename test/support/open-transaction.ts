import { onTestFinished } from 'vitest';

/** An administrator's SQL session, left in a transaction. In its statements, `:user` is this extension's user id. */
export async function openTransaction(stores, extension, statement) {
  const { id } = await stores.account(extension);
  const client = await stores.pool.connect();
  onTestFinished(() => client.release(true));
  const run = (text) => client.query(text.replaceAll(':user', `'${id}'`).replaceAll(':extension', `'${extension}'`));
  await run(`BEGIN; ${statement}`);
  return run;
}

export const HOLD_CREDENTIALS = 'UPDATE vmgate.credentials SET does_not_expire = true WHERE user_id = :user';
export const HOLD_USER = 'SELECT FROM vmgate.users WHERE id = :user FOR UPDATE';
