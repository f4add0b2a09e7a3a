import { afterAll, beforeAll, expect, test } from 'vitest';
import { Stores } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

async function as(role, statement) {
  const client = await stores.pool.connect();
  try {
    await client.query(`SET SESSION AUTHORIZATION ${role}`);
    return [await client.query(statement)].flat().at(-1).rows;
  } finally {
    client.release(true);
  }
}

test('the help desk resets and unlocks under its own name, and reads no hash', async () => {
  await stores.sql('CREATE ROLE sam IN ROLE vmgate_helpdesk');
  const extension = await stores.user();
  await stores.setFlags(extension, `locked_until = 'infinity'`);
  const [{ pin }] = await as('sam', `SELECT vmgate.unlock('${extension}'), vmgate.reset_pin('${extension}') AS pin`);
  expect(await stores.attempt(extension, pin)).toBe('admitted');
  expect(await as('sam', `SELECT event, interface FROM vmgate.audit_events WHERE actor = 'sam' ORDER BY id`)).toEqual([
    { event: 'unlocked', interface: 'sql' },
    { event: 'pin_changed', interface: 'sql' },
  ]);
  expect(await as('sam', `SELECT pin_status FROM vmgate.account_status WHERE extension = '${extension}'`)).toEqual([
    { pin_status: 'must_change' },
  ]);
  for (const statement of [
    'SELECT * FROM vmgate._secrets',
    'UPDATE vmgate.users SET active = true',
    'DELETE FROM vmgate.audit_events',
    `SELECT vmgate.add_user('1', '', '')`,
  ]) {
    await expect(as('sam', statement)).rejects.toThrow('permission denied');
  }
});

test('the help desk cannot pass its work off as an administrator’s', async () => {
  await stores.sql('CREATE ROLE kim IN ROLE vmgate_helpdesk');
  const extension = await stores.user();
  const pose = `SET vmgate.interface = web; SET vmgate.administrator = boss; SET vmgate.source = '192.0.2.1'`;
  await as('kim', `${pose}; SELECT vmgate.reset_pin('${extension}'), vmgate.unlock('${extension}')`);
  expect(
    await stores.sql(`SELECT DISTINCT interface, source, administrator FROM vmgate.audit_events WHERE actor = 'kim'`),
  ).toEqual([{ interface: 'sql', source: null, administrator: null }]);

  await stores.sql(`INSERT INTO vmgate._provisioned VALUES (vmgate.user_id($1), '{}')`, extension);
  await expect(as('kim', `SET vmgate.interface = branch; SELECT vmgate.reset_pin('${extension}')`)).rejects.toThrow(
    'only at the centre',
  );
});

test('the help desk lifts neither an administrator’s lock, nor the lock on an administrator’s password', async () => {
  const locks = (extension) =>
    stores.value(
      'SELECT ARRAY[pin_locked, password_locked] FROM vmgate.account_status WHERE extension = $1',
      extension,
    );
  const unlock = (extension) => as('vmgate_helpdesk', `SELECT vmgate.unlock('${extension}')`);
  const [barred, boss] = [await stores.user(), (await stores.webUser('is_admin = true')).extension];
  await stores.setFlags(barred, 'locked = true');
  await expect(unlock(barred)).rejects.toThrow('only an administrator can unlock this PIN');

  for (const kind of ['pin', 'password']) await stores.setFlags(boss, `locked_until = now() + '1 hour'`, kind);
  await unlock(boss);
  await expect(unlock(boss)).rejects.toThrow('only an administrator can unlock this password');
  expect([await locks(barred), await locks(boss)]).toEqual([
    [true, false],
    [false, true],
  ]);

  await stores.sql('SELECT vmgate.unlock($1), vmgate.unlock($2)', barred, boss);
  expect([await locks(barred), await locks(boss)]).toEqual([
    [false, false],
    [false, false],
  ]);
});

test('Asterisk’s role has the mailbox view and nothing else', async () => {
  const readable =
    await stores.sql(`SELECT relname FROM pg_class WHERE relnamespace = 'vmgate'::regnamespace AND relkind IN ('r', 'v')
                                     AND has_table_privilege('vmgate_asterisk', oid, 'SELECT, INSERT, UPDATE, DELETE')`);
  expect(readable).toEqual([{ relname: 'asterisk_mailboxes' }]);
  await expect(as('vmgate_asterisk', `SELECT vmgate.reset_pin('500')`)).rejects.toThrow('permission denied');
});
