import { addAlternates, dropOtherAlternates } from '../admin/alternates.js';
import { DataRefused, RowHeld } from '../auth/stores.js';
import { expectGrowth, noteGrowth, type Queryable } from '../postgres/database.js';
import { SHORT_NAME } from '../postgres/projections.js';
import type { Plan } from './plan.js';
import type { Remark } from './records.js';

const BATCH = 250;

const INSERT_USERS = `
  INSERT INTO vmgate.users (id, extension, alias, first_name, last_name, email, pager, mailbox_options, active, template, mailbox_context, needs_enrollment, voice_recognition, mailbox_in_pbx)
  SELECT id, extension, alias, coalesce(first_name, ''), coalesce(last_name, ''), email, pager, coalesce(mailbox_options, ''),
    coalesce(active, true), template, mailbox_context, needs_enrollment, voice_recognition, coalesce(mailbox_in_pbx, false)
  FROM jsonb_to_recordset($1) AS r (id uuid, extension text, alias text, first_name text, last_name text, email text, pager text,
    mailbox_options text, active boolean, template text, mailbox_context text, needs_enrollment boolean, voice_recognition boolean, mailbox_in_pbx boolean)`;

const UPDATE_USERS = `
  UPDATE vmgate.users u SET (alias, first_name, last_name, email, pager, mailbox_options, voice_recognition) =
    (SELECT alias, first_name, last_name, email, pager, mailbox_options, voice_recognition FROM jsonb_populate_record(u, r))
  FROM jsonb_array_elements($1) AS r WHERE u.id = (r ->> 'id')::uuid`;

// Apart from the rest, as merely naming this column restarts an idle user's count.
const SET_ACTIVE = `
  UPDATE vmgate.users u SET active = r.active FROM jsonb_to_recordset($1) AS r (id uuid, active boolean) WHERE u.id = r.id AND r.active IS NOT NULL`;

// A PIN that cannot be changed would be a dead end once expired.
const FIX_PINS = `
  UPDATE vmgate.credentials SET must_change = false, cannot_change = true, does_not_expire = true
  FROM jsonb_to_recordset($1) AS r (id uuid) WHERE (user_id, kind) = (r.id, 'pin')`;

const STORE_SECRETS = `
  SELECT vmgate._import_secret(id, kind, hash, must_change, supplied, replaces)
  FROM jsonb_to_recordset($1) AS r (id uuid, kind text, hash text, must_change boolean, supplied boolean, replaces bigint)`;

async function writeBatch(transaction: Queryable, plans: readonly Plan[]): Promise<void> {
  const send = async (sql: string, rows: readonly object[]): Promise<void> => {
    if (rows.length > 0) await transaction.query(sql, [JSON.stringify(rows)]);
  };
  const columns = ({ id, columns, creation }: Plan): object => ({ id, ...columns, ...creation });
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
  const updates = plans.filter((plan) => !plan.creation && Object.keys(plan.columns).length > 0).map(columns);
  await send(UPDATE_USERS, updates);
  await send(SET_ACTIVE, updates);
  await send(INSERT_USERS, plans.filter((plan) => plan.creation).map(columns));
  await addAlternates(transaction, numbers);
  await send(
    FIX_PINS,
    plans.filter((plan) => plan.fixesPin).map(({ id }) => ({ id })),
  );
  await send(STORE_SECRETS, secrets);
}

/** It asks only about those whose extension is not all that they are called. */
async function learnNames(transaction: Queryable, plans: readonly Plan[]): Promise<void> {
  const select = `SELECT id, alias, ${SHORT_NAME} AS mailbox FROM jsonb_to_recordset($1) AS r (id uuid, planned text) JOIN vmgate.users u USING (id)
    WHERE alias <> planned OR EXISTS (SELECT FROM vmgate.users o WHERE lower(o.extension) = lower(u.extension) AND o.id <> u.id)`;
  const planned = JSON.stringify(plans.map(({ id, alias }) => ({ id, planned: alias })));
  const rows = await transaction.query<Pick<Plan, 'id' | 'alias' | 'mailbox'>>(select, [planned]);
  const names = new Map(rows.map((row) => [row.id, row]));
  for (const plan of plans) Object.assign(plan, names.get(plan.id));
}

/** Does `work`, or else undoes it and resolves to why the database would not have it. */
export async function unlessRefused(transaction: Queryable, work: () => Promise<unknown>): Promise<string | null> {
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
  transaction: Queryable,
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
