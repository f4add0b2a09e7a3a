/** One number in several contexts, and mailboxes with names, wherever a mailbox can be named but on the phone. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { listAudit } from '../../src/admin/reports/audit.js';
import { userIdOf } from '../../src/admin/users/find.js';
import { exportUsers } from '../../src/bulk/export.js';
import { importUsers } from '../../src/bulk/import-users.js';
import { readUsers } from '../../src/bulk/read.js';
import { scratch } from '../support/command.js';
import { NEW_PIN, PASSWORD, PHONE, PIN, Stores, WRONG_PIN } from '../support/stores.js';
import { Script, startRestNode } from '../support/vmrest.js';
import { Client } from '../support/web.js';

const stores = new Stores();
let url;
let admin;
beforeAll(async () => {
  await stores.start();
  await stores.sql(`UPDATE vmgate.settings SET exempt_sources = '{127.0.0.1}'`);
  ({ url } = await startRestNode(stores, { VOICEMAIL_SPOOL: scratch() }));
  admin = (await stores.webUser('is_admin = true')).alias;
});
afterAll(() => stores.stop());

let next = 100;
/** North's PIN is `PIN`, and south's is `NEW_PIN`. */
async function tenants() {
  const number = String(next++);
  const [north, south] = [
    await stores.user(undefined, `${number}@north`),
    await stores.user(undefined, `${number}@south`),
  ];
  await stores.setPin(south, NEW_PIN);
  return { number, north, south, listed: `name one of these: ${north}, ${south}` };
}
const guess = async (name, count) => {
  const outcomes = [];
  while (outcomes.length < count) outcomes.push(await stores.attempt(name, WRONG_PIN));
  return outcomes;
};

describe('signing in', () => {
  test('each opens with its own PIN alone, and the bare number is nobody’s', async () => {
    const { number, north, south } = await tenants();
    const tries = [
      [north, PIN],
      [north, NEW_PIN],
      [south.toUpperCase(), NEW_PIN],
      [south, PIN],
      [number, PIN],
      [number, NEW_PIN],
    ];
    const pages = [];
    for (const [name, pin] of tries) pages.push(await new Client(url).signInVisual(name, pin));
    expect(pages.map(({ status }) => status)).toEqual([200, 401, 200, 401, 401, 401]);
    expect(pages[2].text).toContain(`Messages for ${south}`);
    expect([await stores.failures(north), await stores.failures(south)]).toEqual([1, 1]);
  });

  test('a password is asked of the mailbox, and an alias that is just its number goes no further than the number', async () => {
    const { number, north, south } = await tenants();
    await stores.setPin(north, PASSWORD, 'password');
    expect((await stores.account(north)).alias).toBe(number);
    const statuses = [];
    for (const name of [north, number, south]) statuses.push((await new Client(url).signIn(name)).status);
    expect(statuses).toEqual([200, 401, 401]);
    expect(await stores.failures(north, 'password')).toBe(0);
  });

  test('guessing locks only that one, whether it exists or not', async () => {
    const { number, north, south } = await tenants();
    for (const name of [number, south, '999@south'])
      expect(await guess(name, 4)).toEqual(['wrong', 'wrong', 'wrong+locked', 'locked']);
    expect([await stores.attempt(north, PIN), await stores.attempt('999@north', PIN)]).toEqual(['admitted', 'wrong']);
  });

  test('the spellings of an unknown mailbox share a count, as those of a real one do', async () => {
    for (const number of [await stores.user(), '7770']) {
      const spellings = [number, `${number}@Default`, number.replace(/^\d/, '$&-')];
      const outcomes = [];
      for (const name of spellings) outcomes.push(await stores.attempt(name, WRONG_PIN));
      expect(outcomes).toEqual(['wrong', 'wrong', 'wrong+locked']);
    }
  });

  test('one mobile number is an alternate in two contexts, and only once in each', async () => {
    const { north, south } = await tenants();
    const add = (name, number) => stores.sql('SELECT vmgate.add_alternate_extension($1, $2)', name, number);
    await add(north, '+12025550143');
    await add(south, '2025550143');
    await expect(add((await tenants()).south, '+12025550143')).rejects.toThrow('already belongs');
    const owner = (context) =>
      stores.auth.accounts.ownerOfNumber(['442025550143', '12025550143', '2025550143'], context);
    expect([await owner('North'), await owner('south'), await owner(null), await owner('east')]).toEqual([
      (await stores.account(north)).id,
      (await stores.account(south)).id,
      null,
      null,
    ]);
    expect(await stores.attempt('(202) 555-0143@south', NEW_PIN)).toBe('admitted');
  });
});

describe('an administrator', () => {
  test('is told which mailboxes a bare number could mean', async () => {
    const { number, listed } = await tenants();
    for (const call of [
      'user_id($1)',
      'reset_pin($1)',
      'unlock($1)',
      `add_alternate_extension($1, '7')`,
      `add_user($1, '', '')`,
    ])
      await expect(stores.sql(`SELECT vmgate.${call}`, number)).rejects.toThrow(listed);
    await expect(listAudit(stores.database, { user: number, limit: 1 })).rejects.toThrow(listed);
    expect(await stores.command(['user', 'remove', number])).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(listed),
    });
  });

  test('adds no second mailbox by a bare number, unless its template has a context of its own', async () => {
    await stores.newcomer('300@office');
    await expect(stores.database.query(`SELECT vmgate.add_user('300', '', '')`)).rejects.toThrow(
      'extension is already in use',
    );
    await expect(stores.database.query(`SELECT vmgate.add_user('300@Office', '', '')`)).rejects.toThrow(
      'already in use',
    );
    await stores.sql(`INSERT INTO vmgate.user_templates (name, mailbox_context) VALUES ('east', 'east');
      SELECT vmgate.add_user('300', '', '', template => 'east')`);
    expect((await stores.account('300@east')).alias).toBe('300@east');
  });

  test('moves a user to another context with their PIN and numbers, which frees those where they were', async () => {
    const { number, south } = await tenants();
    await stores.sql(`SELECT vmgate.add_alternate_extension($1, '8100')`, south);
    await stores.sql('UPDATE vmgate.users SET extension = $2 WHERE id = vmgate.user_id($1)', south, `${number}@west`);
    await stores.newcomer('8100@south');
    expect(await stores.attempt('8100@west', NEW_PIN)).toBe('admitted');
    expect((await stores.account(`${number}@west`)).alias).toBe(`${number}@west`);
  });

  test('reads one mailbox’s audit trail, after its user has gone too', async () => {
    const { number, north, south } = await tenants();
    await stores.attempt(north, PIN);
    await stores.sql('DELETE FROM vmgate.users WHERE id = vmgate.user_id($1)', south);
    const latest = async (extension) => (await listAudit(stores.database, { extension, limit: 1 }))[0];
    expect(await latest(north)).toMatchObject({ event: 'sign_in_ok', mailbox: number, mailbox_context: 'north' });
    expect(await latest(south)).toMatchObject({ event: 'user_removed', mailbox: south });
  });

  test('sees and filters by context in the console, where a reset touches one', async () => {
    const { north, south } = await tenants();
    const client = new Client(url);
    await client.signIn(admin, PASSWORD, '/admin');
    const { text } = await client.get('/admin/users?context=north');
    expect([text.includes(north), text.includes(south)]).toEqual([true, false]);
    expect((await client.post(`/admin/users/${(await stores.account(south)).id}/pin/reset`)).status).toBe(200);
    expect([await stores.attempt(north, PIN), await stores.attempt(south, NEW_PIN)]).toEqual(['admitted', 'wrong']);
  });

  test('and at /vmrest', async () => {
    const script = new Script(url, admin);
    const { number, north } = await tenants();
    const added = await script.post('users', { Alias: 'kim', DtmfAccessId: number, MailboxContext: 'coast' });
    const find = async (query) => (await script.read(`users?query=(${query})`)).User;
    expect(await find('MailboxContext is Coast')).toMatchObject({
      Alias: 'kim',
      DtmfAccessId: number,
      MailboxContext: 'coast',
    });
    expect(await find(`DtmfAccessId is ${north}`)).toMatchObject({ MailboxContext: 'north' });
    expect((await script.post(`${added.text}/alternateextensions`, { DtmfAccessId: '8200' })).status).toBe(201);
    expect((await script.put(added.text, { MailboxContext: 'hills' })).status).toBe(204);
    expect((await stores.account('8200@hills')).alias).toBe('kim');
  });

  test('where a context that is given twice must be the same', async () => {
    const script = new Script(url, admin);
    const add = (MailboxContext) =>
      script.post('users', { Alias: 'twice', DtmfAccessId: '8300@coast', MailboxContext });
    expect(await add('hills')).toMatchObject({ status: 400, text: expect.stringContaining('names one context') });
    expect((await add('Coast')).status).toBe(201);
    expect((await stores.account('8300@coast')).alias).toBe('twice');
  });
});

describe('a name', () => {
  test.each(['frontdesk', 'Room-10.b_2', '+4420', '10-100'])(
    '%s has the same rules, in any letter case',
    async (name) => {
      await stores.user(undefined, name);
      expect(await stores.attempt(name.toUpperCase(), PIN)).toBe('admitted');
      expect(await guess(name, 3)).toEqual(['wrong', 'wrong', 'wrong+locked']);
    },
  );

  test.each([
    '..',
    '../a',
    'a/b',
    'a,s',
    'a b',
    '${X}',
    '_X.',
    '-a',
    'é',
    'a\n',
    'a@b@c',
    'a@',
    '@b',
    'a'.repeat(41),
    `${'a'.repeat(40)}@${'b'.repeat(39)}`,
  ])('%j is refused', (name) =>
    expect(stores.database.query(`SELECT vmgate.add_user($1, '', '')`, [name])).rejects.toThrow(
      /(extension|context).* must be/,
    ),
  );

  test('does not take the meaning of an alias that was there first', async () => {
    const { alias, id } = await stores.webUser();
    await stores.newcomer(alias);
    const mailbox = await userIdOf(stores.database, `${alias}@default`);
    expect([await userIdOf(stores.database, alias), mailbox === id]).toEqual([id, false]);
  });
});

describe('a CSV file', () => {
  async function importing(text) {
    const file = join(scratch(), 'users.csv');
    writeFileSync(file, text);
    const pins = [];
    const options = { origin: PHONE, deliver: (made) => pins.push(...made) };
    return { ...(await importUsers(stores.database, stores.auth.hasher, readUsers(file), options)), pins };
  }

  test('names a mailbox with its context, and so do its one-time PINs', async () => {
    const { pins } = await importing(
      'Extension,FirstName,MailboxContext\n400@north,Sam,\n400,Pat,south\n401@south,Lee,',
    );
    expect(pins.map(({ extension, alias }) => `${extension} ${alias}`)).toEqual([
      '400@north 400',
      '400@south 400@south',
      '401 401',
    ]);
    expect((await stores.account('400@south')).firstName).toBe('Pat');
    const { errors } = await importing('Extension,FirstName,MailboxContext\n400,Kim,\n401@south,Kim,north');
    expect(errors.map(({ message }) => message)).toEqual([
      expect.stringContaining('400@north, 400@south'),
      expect.stringContaining('another'),
    ]);
  });

  test('goes round without loss', async () => {
    const { north, south } = await tenants();
    await stores.sql(`SELECT vmgate.add_alternate_extension(name, '8300') FROM unnest($1::text[]) AS name`, [
      north,
      south,
    ]);
    await stores.newcomer('Lobby@north');
    const exported = await exportUsers(stores.database);
    expect(await importing(exported)).toMatchObject({ errors: [], changes: [] });
    await stores.sql('DELETE FROM vmgate.users WHERE NOT is_admin; DELETE FROM vmgate.retired_mailboxes');
    expect((await importing(exported)).errors).toEqual([]);
    expect(await exportUsers(stores.database)).toBe(exported);
  });
});
