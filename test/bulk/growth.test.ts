import { afterAll, beforeAll, expect, test } from 'vitest';
import { loadCurrent } from '../../src/bulk/current.js';
import { planImport } from '../../src/bulk/plan.js';
import { hashSecrets } from '../../src/bulk/secrets.js';
import { writePlans } from '../../src/bulk/write.js';
import { PHONE, PIN, Stores } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

test('a vacuum between the rehearsal and the import does not make each user read all the others', async () => {
  const USERS = 1000;
  const hash = await stores.auth.hasher.hash('anyone', 'pin', PIN);
  await stores.sql(`BEGIN; INSERT INTO vmgate.users (extension) SELECT generate_series(1, ${USERS}); ROLLBACK`);
  await stores.sql('VACUUM (TRUNCATE false)');

  const records = Array.from({ length: USERS }, (_, line) => ({
    file: '',
    line,
    extension: String(2000 + line),
    pin: PIN,
  }));
  const reading = { records, errors: [], warnings: [], idle: null };
  const plans = planImport(reading, await loadCurrent(stores.database, records), false);
  await hashSecrets({ hash: async () => hash }, plans, () => {});
  const [{ rows }] = await stores.database.transaction(PHONE, async (transaction) => {
    expect(await writePlans(transaction, plans, [], () => {})).toHaveLength(USERS);
    return transaction.query('SELECT max(seq_tup_read + idx_tup_fetch)::int AS rows FROM pg_stat_xact_user_tables');
  });
  expect(rows).toBeLessThan(USERS ** 2 / 4);
});
