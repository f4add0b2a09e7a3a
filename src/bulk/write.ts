import { fixPins } from '../admin/credentials/pins.js';
import { addAlternates, dropOtherAlternates } from '../admin/users/alternates.js';
import { insertUsers, updateUsers } from '../admin/users/users.js';
import { DataRefused, RowHeld } from '../auth/stores.js';
import { expectGrowth, noteGrowth, type Transaction } from '../postgres/database.js';
import { SHORT_NAME } from '../postgres/projections.js';
import type { Plan } from './plan.js';
import type { Remark } from './records.js';

const BATCH = 250;

const STORE_SECRETS = `
  SELECT vmgate._import_secret(id, kind, hash, must_change, supplied, replaces)
  FROM jsonb_to_recordset($1) AS r (id uuid, kind text, hash text, must_change boolean, supplied boolean, replaces bigint)`;

async function writeBatch(transaction: Transaction, plans: readonly Plan[]): Promise<void> {
  const numbers = plans.flatMap(({ id, alternates }) => (alternates ? [{ id, alternates }] : []));
  const secrets = plans.flatMap(({ id, secrets }) =>
    secrets
      .filter(({ hash, supplied }) => hash || supplied === null)
      .map(({ kind, hash, mustChange, supplied, before }) => ({
        id,
        kind,
        hash,
        must_change: mustChange,
        supplied: Boolean(supplied),
        replaces: before.secret?.id,
      })),
  );

  await dropOtherAlternates(transaction, numbers);
  await updateUsers(
    transaction,
    plans.flatMap(({ id, columns, creation }) => (creation ? [] : [{ id, ...columns }])),
  );
  await insertUsers(
    transaction,
    plans.flatMap(({ id, columns, creation }) => (creation ? [{ id, ...columns, ...creation }] : [])),
  );
  await addAlternates(transaction, numbers);
  await fixPins(
    transaction,
    plans.flatMap(({ id, fixesPin }) => (fixesPin ? id : [])),
    true,
  );
  if (secrets.length > 0) await transaction.query(STORE_SECRETS, [JSON.stringify(secrets)]);
}

/** It asks only about those whose extension is not all that they are called. */
async function learnNames(transaction: Transaction, plans: readonly Plan[]): Promise<void> {
  const select = `SELECT id, alias, ${SHORT_NAME} AS mailbox FROM jsonb_to_recordset($1) AS r (id uuid, planned text) JOIN vmgate.users u USING (id)
    WHERE alias <> planned OR EXISTS (SELECT FROM vmgate.users o WHERE lower(o.extension) = lower(u.extension) AND o.id <> u.id)`;
  const planned = JSON.stringify(plans.map(({ id, alias }) => ({ id, planned: alias })));
  const rows = await transaction.query<Pick<Plan, 'id' | 'alias' | 'mailbox'>>(select, [planned]);
  const names = new Map(rows.map((row) => [row.id, row]));
  for (const plan of plans) Object.assign(plan, names.get(plan.id));
}

/** Does `work`, or else undoes it and resolves to why the database would not have it. */
export async function unlessRefused(transaction: Transaction, work: () => Promise<unknown>): Promise<string | null> {
  await transaction.query('SAVEPOINT batch');
  try {
    await work();
    return null;
  } catch (error) {
    if (!(error instanceof DataRefused || error instanceof RowHeld)) throw error;
    await transaction.query('ROLLBACK TO batch');
    return error.message;
  } finally {
    await transaction.query('RELEASE batch').catch(() => {});
  }
}

/** Writes the plans that the database accepts, and resolves to them. The others are added to `errors`. */
export async function writePlans(
  transaction: Transaction,
  plans: readonly Plan[],
  errors: Remark[],
  onProgress: (done: number) => void,
): Promise<Plan[]> {
  const refusalOf = (some: readonly Plan[]): Promise<string | null> =>
    unlessRefused(transaction, () => writeBatch(transaction, some));

  await expectGrowth(transaction);
  const written: Plan[] = [];
  for (let start = 0; start < plans.length; start += BATCH) {
    if (start > 0) await noteGrowth(transaction);
    const batch = plans.slice(start, start + BATCH);
    const allGood = (await refusalOf(batch)) === null;
    for (const plan of batch) {
      const message = allGood ? null : await refusalOf([plan]);
      if (message === null) written.push(plan);
      else errors.push({ file: plan.file, line: plan.line, message });
    }
    onProgress(start + batch.length);
  }
  await learnNames(transaction, written);
  return written;
}
