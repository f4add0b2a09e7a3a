/** What /vmrest does for an administrator. */
import { parseXml } from '@rgrove/parse-xml';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { NEW_PASSWORD, NEW_PIN, PIN, Stores, WRONG_PIN } from '../support/stores.js';
import { Script, startRestNode } from '../support/vmrest.js';
import { Client } from '../support/web.js';

const stores = new Stores();
let node;
let admin;
beforeAll(async () => {
  await stores.start();
  node = await startRestNode(stores);
  admin = new Script(node.url, (await stores.webUser('is_admin = true')).alias);
});
afterAll(() => stores.stop());

const UUID = '[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}';
const TIME = /^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d\.\d{3}$/;
const XML = { accept: '*/*' };
const refused = (message) => ({
  status: 400,
  json: { errors: { code: 'DATA_EXCEPTION', message: expect.stringMatching(message) } },
});
const statusOf = async (answer) => (await answer).status;

async function someone() {
  const user = await stores.webUser();
  const path = `users/${user.id}`;
  return { ...user, path, pin: `${path}/credential/pin`, password: `${path}/credential/password` };
}

async function lockPin({ extension }) {
  for (let count = 0; count < 3; count++) await stores.attempt(extension, WRONG_PIN);
  await expect.poll(async () => (await stores.account(extension)).credential.lockedUntil).toBeGreaterThan(0);
}

describe('users', () => {
  test('are added, read, changed and removed, in the name of the caller', async () => {
    await stores.sql(`UPDATE vmgate.settings SET time_zone = 'Europe/Paris'`);
    const user = { Alias: 'jdoe', DtmfAccessId: 7001, FirstName: 'Jo', IsVmEnrolled: false, Country: 'AU' };
    const added = await admin.post('users?templateAlias=voicemailusertemplate', user);
    expect(added).toMatchObject({ status: 201, text: expect.stringMatching(`^/vmrest/users/${UUID}$`) });
    const path = added.text;
    expect(added.headers.get('location')).toBe(node.url + path);
    expect(await admin.read(path)).toMatchObject({
      URI: path,
      ObjectId: (await stores.account('7001')).id,
      Alias: 'jdoe',
      DtmfAccessId: '7001',
      DisplayName: 'Jo',
      IsVmEnrolled: 'false',
      Inactive: 'false',
      LdapType: '0',
      TimeZone: 'Europe/Paris',
      CreationTime: expect.stringMatching(/^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\dZ$/),
      UserVoicePinURI: `${path}/credential/pin`,
    });

    const change = '<User><LastName> D&amp;oe &lt;3 </LastName><Inactive> true </Inactive></User>';
    expect(await statusOf(admin.put(path, change))).toBe(204);
    expect(await stores.account('7001')).toMatchObject({ firstName: 'Jo', lastName: 'D&oe <3', active: false });
    const { root } = parseXml((await admin.get(path, XML)).text);
    expect([root.name, root.children.find(({ name }) => name === 'LastName').text]).toEqual(['User', 'D&oe <3']);

    expect(await statusOf(admin.delete(path))).toBe(204);
    expect(await statusOf(admin.get(path))).toBe(404);
    expect(
      await stores.sql(
        `SELECT DISTINCT interface, source, administrator FROM vmgate.audit_events WHERE alias = 'jdoe'`,
      ),
    ).toEqual([{ interface: 'vmrest', source: '127.0.0.1', administrator: admin.alias }]);
  });

  test('take the template that is named', async () => {
    await stores.sql(`INSERT INTO vmgate.user_templates (name, pin_does_not_expire) VALUES ('Lobby phones', true)`);
    const { UserTemplate } = await admin.read('usertemplates?query=(alias startswith lobby)');
    expect(await admin.read(UserTemplate.URI)).toMatchObject({ Alias: 'Lobby phones' });
    const user = { Alias: 'lobby', DtmfAccessId: '7002' };
    expect(await admin.post('users?templateAlias=nothing', user)).toMatchObject(refused('no template'));
    await admin.post('users?templateAlias=lobby+phones', user);
    expect((await stores.account('7002')).credential.doesNotExpire).toBe(true);
  });

  test('get the template that the body names, and no template later', async () => {
    await stores.sql(`INSERT INTO vmgate.user_templates (name, pin_locked) VALUES ('Strict', true)`);
    const { ObjectId } = (await admin.read('usertemplates?query=(alias is strict)')).UserTemplate;
    const add = (number, query, fields) =>
      admin.post(`users?${query}`, { Alias: `t${number}`, DtmfAccessId: number, ...fields });
    for (const { text } of [
      await add(7011, '', { TemplateAlias: 'strict' }),
      await add(7012, 'templateAlias=voicemailusertemplate', { TemplateAlias: 'Strict' }),
      await add(7013, `templateObjectId=${ObjectId}`, {}),
    ])
      expect((await admin.read(`${text}/credential/pin`)).Locked).toBe('true');
    expect(await add(7014, 'templateAlias=default', { TemplateAlias: 'Strict' })).toMatchObject(
      refused('two different'),
    );
    expect(await admin.put((await someone()).path, { TemplateAlias: 'Strict' })).toMatchObject(
      refused('cannot be set'),
    );
  });

  test('are changed by POST too, in the one class of service', async () => {
    const { path, pin, extension } = await someone();
    const { Cos } = await admin.read('coses');
    expect(await statusOf(admin.post(path, { EmailAddress: 'e@example.com', CosObjectId: Cos.ObjectId }))).toBe(204);
    expect(await admin.read(path)).toMatchObject({ EmailAddress: 'e@example.com', CosURI: Cos.URI });
    expect(await admin.read(Cos.URI)).toEqual(Cos);
    expect(await statusOf(admin.post(pin, { Credentials: NEW_PIN }))).toBe(204);
    expect(await stores.attempt(extension, NEW_PIN)).toBe('admitted');
    expect(await statusOf(admin.post('users', { Alias: 'cos', DtmfAccessId: 7015, CosObjectId: Cos.ObjectId }))).toBe(
      201,
    );
    expect((await admin.get('coses', XML)).text).toMatch(/<Coses total="1"><Cos>/);
  });

  test("have their credential's policy among the credential policies", async () => {
    const id = (await admin.read((await someone()).pin)).CredentialPolicyObjectId;
    expect((await admin.read(`credentialpolicies/${id}`)).DisplayName).toBe('default_pin');
    const { text } = await admin.get('credentialpolicies?query=(TrivialCredChecking is 1)', XML);
    expect(text).toMatch(new RegExp(`<CredentialPolicies total="2"><CredentialPolicy>.*${id}`));
  });

  test.each([
    [{ TemplateAlias: 'nothing' }, 'no template'],
    [{ Alias: 'two words' }, 'alias must be'],
    [{ Alias: '' }, 'Alias is required'],
    [{ DtmfAccessId: '4100' }, 'already'],
    [{ Inactive: 'perhaps' }, 'true or false'],
    [{ LdapType: 3 }, 'LDAP is not set up'],
    [{ CosObjectId: 'restricted' }, 'CosObjectId cannot be set'],
    [{ pin: NEW_PIN }, 'Pin cannot be set'],
  ])('are not added with %j', async (fields, message) => {
    expect(await admin.post('users', { Alias: 'new', DtmfAccessId: '7003', ...fields })).toMatchObject(
      refused(message),
    );
    expect(await stores.account('7003')).toBeNull();
  });

  test('keep their name if the rest of the change is refused', async () => {
    const { User } = await admin.read(`users?query=(alias is ${admin.alias})`);
    expect(await admin.put(User.URI, { FirstName: 'Gone', Inactive: true })).toMatchObject(
      refused('last administrator'),
    );
    expect(await admin.read(User.URI)).toEqual(User);
  });

  test('who have been idle too long show as inactive, and can be made active', async () => {
    const user = await someone();
    await stores.sql(`UPDATE vmgate.users SET created_at = now() - interval '91 days' WHERE id = $1`, user.id);
    await stores.sql('UPDATE vmgate.settings SET inactivity_days = 90');
    expect((await admin.read(user.path)).Inactive).toBe('true');
    await admin.put(user.path, { Inactive: 'false' });
    expect(await stores.attempt(user.extension, PIN)).toBe('admitted');
  });

  test('who are set inactive while idle stay so when the limit is lifted', async () => {
    const user = await someone();
    await stores.sql(`UPDATE vmgate.users SET created_at = now() - interval '91 days' WHERE id = $1`, user.id);
    await stores.sql('UPDATE vmgate.settings SET inactivity_days = 90');
    await admin.put(user.path, { Inactive: true });
    await stores.sql('UPDATE vmgate.settings SET inactivity_days = 0');
    expect(await stores.attempt(user.extension, PIN)).toBe('inactive');
  });

  test("do not take a credential's or a rule's fields, even as false, 0 or nothing", async () => {
    const { path } = await someone();
    const fields = { Locked: false, HackCount: 0, TimeHacked: '', CredMustChange: true, CantChange: true, MaxHacks: 1 };
    for (const [name, value] of Object.entries(fields))
      expect(await admin.put(path, { FirstName: 'Other', [name]: value })).toMatchObject(refused(`^${name} cannot`));
    expect((await admin.read(path)).FirstName).toBe('Emma');
  });

  test('keep their name in any charset that is named', async () => {
    const { path } = await someone();
    const xml = (name, encoding = '') =>
      `${encoding && `<?xml version="1.0" encoding="${encoding}"?>`}<User><FirstName>${name}</FirstName></User>`;
    const bodies = [
      ['Zoë', Buffer.from('{"FirstName":"Zoë"}', 'latin1'), 'application/json; charset="ISO-8859-1"'],
      ['O’Né', Buffer.from(xml('O\x92Né', 'windows-1252'), 'latin1'), 'text/xml'],
      ['Åsa', Buffer.from(`\ufeff${xml('Åsa', 'utf-16')}`, 'utf16le'), 'text/xml'],
      ['Øy', Buffer.from(xml('Øy', 'utf-16')), 'text/xml'],
      ['Émile', Buffer.from('\ufeff{"FirstName":"Émile"}'), 'application/json'],
    ];
    for (const [name, bytes, type] of bodies) {
      await admin.put(path, bytes, { 'content-type': type });
      expect((await admin.read(path)).FirstName).toBe(name);
    }
  });
});

describe('lists', () => {
  beforeAll(() =>
    stores.sql(`INSERT INTO vmgate.users (extension, alias, last_name, email) VALUES
      ('8003', 'list.a', 'van Dyke', 'a@example.com|Second@example.com'), ('8001', 'List.B', 'Young', 'ba@example.com'),
      ('8002', 'list.c', 'Abbot', NULL), ('8004', 'list_d', 'abbot', NULL)`),
  );
  const found = async (parameters) => {
    const list = await admin.read(`users?${parameters}`);
    return [list['@total'], ...[list.User ?? []].flat().map(({ Alias }) => Alias)].join(' ');
  };
  const LISTED = 'query=(alias startswith list.)';

  test.each([
    [LISTED, '3 list.a List.B list.c'],
    ['query=(ALIAS+is+list.b)', '1 List.B'],
    ['query=(Alias%20startswith%20list_)', '1 list_d'],
    ['query=(alias is list)', '0'],
    [`query=(alias is ' OR true --)`, '0'],
    ['query=(DtmfAccessId is 8002)', '1 list.c'],
    ['query=(LastName is VAN DYKE)', '1 list.a'],
    ['query=(EmailAddress is a@example.com)', '1 list.a'],
    ['query=(SmtpAddress startswith second@)', '1 list.a'],
    [`${LISTED}&sort=(DtmfAccessId desc)`, '3 list.a list.c List.B'],
    [`${LISTED}&sort=(lastname asc)`, '3 list.c list.a List.B'],
    [`${LISTED}&rowsPerPage=2&pageNumber=1`, '3 list.a List.B'],
    [`${LISTED}&rowsPerPage=2&pageNumber=2`, '3 list.c'],
    [`${LISTED}&rowsPerPage=2&pageNumber=3`, '3'],
    [`${LISTED}&rowsPerPage=0`, '3'],
    [`${LISTED}&pageNumber=0`, '3'],
  ])('%s gives %s', async (parameters, expected) => expect(await found(parameters)).toBe(expected));

  test('flags are queried as true or false', async () => {
    await stores.sql(`UPDATE vmgate.users SET active = false, needs_enrollment = false WHERE alias = 'list_d'`);
    const aliases = async (query) =>
      (await found(`query=(${query})`)).split(' ').filter((alias) => /^list/i.test(alias));
    expect(await aliases('Inactive is true')).toEqual(['list_d']);
    expect(await aliases('inactive is 0')).toEqual(['list.a', 'List.B', 'list.c']);
    expect(await aliases('IsVmEnrolled is FALSE')).toEqual(['list_d']);
    expect(await admin.get('users?query=(Inactive is yes)')).toMatchObject(refused('true or false'));
  });

  test('of users hold only those with a mailbox', async () => {
    await stores.sql(`INSERT INTO vmgate.users (alias, is_admin) VALUES ('list.ops', true)`);
    expect(await found(LISTED)).toBe('3 list.a List.B list.c');
    const { User } = await admin.read(`adminusers?${LISTED}`);
    expect((await admin.read(User.URI)).Alias).toBe('list.ops');
  });

  test('one item is an object, and none has no key', async () => {
    expect(await admin.read('users?query=(alias is list.a)')).toMatchObject({ User: { Alias: 'list.a' } });
    expect(await admin.read('users?query=(alias is nobody)')).toEqual({ '@total': '0' });
    expect((await admin.get(`users?${LISTED}`, XML)).text).toMatch(/<Users total="3">(<User>.*?<\/User>){3}<\/Users>$/);
  });

  test.each(['query=(Shoe is 9)', 'query=alias', 'query=(alias like a)', 'sort=(alias up)', 'rowsPerPage=-1'])(
    '%s is refused, and does not list everyone',
    async (parameters) => expect(await statusOf(admin.get(`users?${parameters}`))).toBe(400),
  );
});

describe('credentials', () => {
  test('a PIN is set, and must be changed only if that is asked for', async () => {
    const user = await someone();
    expect(await statusOf(admin.put(user.pin, { Credentials: NEW_PIN }))).toBe(204);
    expect(await stores.signIn(user.extension, NEW_PIN)).toMatchObject({ standing: { is: 'good' } });
    await admin.put(
      user.pin,
      '<Credential><Credentials>480716</Credentials><CredMustChange>true</CredMustChange></Credential>',
    );
    expect(await stores.signIn(user.extension, '480716')).toMatchObject({ standing: { is: 'must_change' } });
  });

  test('a password is set', async () => {
    const user = await someone();
    await admin.put(user.password, { Credentials: NEW_PASSWORD });
    expect((await new Client(node.url).signIn(user.alias, NEW_PASSWORD)).text).toContain('Sign out');
  });

  test('a refused PIN changes no flag and lifts no lock', async () => {
    const user = await someone();
    await lockPin(user);
    const before = await admin.read(user.pin);
    const change = { Credentials: '123456', DoesntExpire: true, CredMustChange: true, HackCount: 0 };
    expect(await admin.put(user.pin, change)).toMatchObject(refused('the PIN was refused.*sequence'));
    expect(await admin.read(user.pin)).toEqual(before);
    await expect.poll(() => stores.events(user.extension)).toContainEqual(expect.stringMatching(/^pin_rejected/));
  });

  test('a new PIN is judged by the rule that comes with it', async () => {
    const user = await someone();
    const rule = (await admin.post('authenticationrules', { DisplayName: 'Long', MinLength: 8 })).text.split('/').pop();
    const change = { CredentialPolicyObjectId: rule, Credentials: NEW_PIN };
    expect(await admin.put(user.pin, change)).toMatchObject(refused('shorter than 8'));
    await admin.put(user.pin, { ...change, Credentials: '61239480' });
    expect((await admin.read(user.pin)).CredentialPolicyObjectId).toBe(rule);
    expect(await admin.put(user.password, { CredentialPolicyObjectId: rule })).toMatchObject(refused('same kind'));
  });

  test.each([
    { HackCount: 0, TimeHacked: '' },
    { HackCount: '0', TimeHacked: [], Locked: 'false' },
    { HackCount: '0' },
    { Hacked: false },
    '<Credential><HackCount>0</HackCount><TimeHacked/></Credential>',
  ])('a lock by failures shows, and %j lifts it', async (change) => {
    const user = await someone();
    await stores.setFlags(user.extension, `locked_until = 'infinity'`, 'password');
    await lockPin(user);
    const time = expect.stringMatching(TIME);
    expect(await admin.read(user.pin)).toMatchObject({
      CredentialType: '4',
      Hacked: 'true',
      Locked: 'false',
      HackCount: '3',
      TimeHacked: time,
      TimeLastHack: time,
      TimeChanged: time,
    });
    expect(await statusOf(admin.put(user.pin, change))).toBe(204);
    expect(await admin.read(user.pin)).toMatchObject({ Hacked: 'false', HackCount: '0' });
    expect(await stores.attempt(user.extension, PIN)).toBe('admitted');
    expect((await admin.read(user.password)).Hacked).toBe('true');
  });

  test('failures stop counting when the rule forgets them', async () => {
    const extension = await stores.user({ reset_after: '1 hour' });
    const pin = `users/${(await stores.account(extension)).id}/credential/pin`;
    await stores.attempt(extension, WRONG_PIN);
    expect((await admin.read(pin)).HackCount).toBe('1');
    await stores.sql(`UPDATE vmgate.authentication_rules SET reset_after = '1 second' WHERE name = $1`, extension);
    await expect.poll(async () => (await admin.read(pin)).HackCount).toBe('0');
  });

  test("an administrator's lock is lifted only by Locked", async () => {
    const user = await someone();
    await admin.put(user.pin, { locked: true });
    await admin.put(user.pin, { HackCount: 0, TimeHacked: '' });
    expect(await stores.attempt(user.extension, PIN)).toBe('locked');
    await admin.put(user.pin, { Locked: false });
    expect(await stores.attempt(user.extension, PIN)).toBe('admitted');
  });

  test('an item that is sent back changes only what was edited', async () => {
    const user = await someone();
    await lockPin(user);
    const edited = { ...(await admin.read(user.pin)), CantChange: 'true' };
    expect(await statusOf(admin.put(user.pin, edited))).toBe(204);
    expect(await admin.read(user.pin)).toEqual(edited);
  });

  const failOnce = ({ extension }) => stores.attempt(extension, WRONG_PIN);
  const lockWithoutCount = ({ extension }) => stores.setFlags(extension, `locked_until = 'infinity'`);
  test.each([
    ['no failure', async () => {}],
    ['a failure', failOnce],
    ['a lock that has no count', lockWithoutCount],
  ])('an item with %s is not unlocked by being sent back, but is by the clients’ request', async (_, arrange) => {
    const user = await someone();
    await arrange(user);
    const epoch = async () => (await stores.account(user.extension)).credential.lockEpoch;
    const [item, before] = [await admin.read(user.pin), await epoch()];
    expect(await statusOf(admin.put(user.pin, item))).toBe(204);
    expect([await admin.read(user.pin), await epoch()]).toEqual([item, before]);

    await admin.put(user.pin, { HackCount: 0, TimeHacked: '' });
    expect(await admin.read(user.pin)).toMatchObject({ Hacked: 'false', HackCount: '0' });
    expect(await epoch()).toBeGreaterThan(before);
  });

  test.each([
    ['failures', lockPin],
    ['a lock that has no count', lockWithoutCount],
  ])('a whole item unlocks if it was edited to, and not because it was read before %s', async (_, lock) => {
    const user = await someone();
    const early = await admin.read(user.pin);
    await lock(user);
    expect(await admin.put(user.pin, early)).toMatchObject(refused('read it again'));
    await admin.put(user.pin, { ...(await admin.read(user.pin)), HackCount: 0, TimeHacked: '' });
    expect(await stores.attempt(user.extension, PIN)).toBe('admitted');
  });

  test.each([
    { Pin: NEW_PIN },
    { Password: NEW_PASSWORD },
    { Inactive: false },
    { TimeChanged: '2020-01-01 00:00:00.000' },
    { Hacked: true },
    { HackCount: 2 },
    { EncryptionType: 3, Credentials: NEW_PIN },
    { Credentials: '' },
    { CredentialPolicyObjectId: 'none' },
  ])('%j is an error', async (change) => {
    const user = await someone();
    expect(await admin.put(user.pin, { DoesntExpire: true, ...change })).toMatchObject(refused(Object.keys(change)[0]));
    expect((await admin.read(user.pin)).DoesntExpire).toBe('false');
  });
});

test('alternate extensions are added, changed and removed, and the primary is only listed', async () => {
  const user = await someone();
  const path = `${user.path}/alternateextensions`;
  const primary = (await admin.read(path)).AlternateExtension;
  expect(primary).toMatchObject({ DtmfAccessId: user.extension, IdIndex: '0' });
  expect(await admin.delete(primary.URI)).toMatchObject(refused('primary'));

  const added = (await admin.post(path, { IdIndex: 1, DtmfAccessId: '555-0142' })).text;
  expect(await admin.read(added)).toMatchObject({ DtmfAccessId: '5550142', IdIndex: '1' });
  expect(await admin.post(path, { DtmfAccessId: '4100' })).toMatchObject(refused('already belongs'));
  expect(await statusOf(admin.delete(added.replace(user.id, (await someone()).id)))).toBe(404);
  await admin.put(added, { DtmfAccessId: '5550143' });
  expect((await stores.account(user.extension)).numbers.sort()).toEqual([user.extension, '5550143']);
  await admin.delete((await admin.read(`${path}?sort=(IdIndex desc)&rowsPerPage=1`)).AlternateExtension.URI);
  expect((await stores.account(user.extension)).numbers).toEqual([user.extension]);
});

test('rules are added, changed and removed, in minutes and days', async () => {
  const rule = {
    DisplayName: 'Strict',
    CredentialType: '3',
    MaxHacks: '5',
    HackResetTime: '45',
    LockoutDuration: '0',
    MinDuration: '1440',
    MaxDays: '0',
    ExpiryWarningDays: '7',
    MinLength: '12',
    PrevCredCount: '9',
    MinCharsToChange: '2',
    TrivialCredChecking: 'false',
  };
  const stored = () =>
    stores.value(`SELECT concat_ws(' ', kind, failed_attempts, reset_after, admin_must_unlock, lockout_duration, expires_after)
      FROM vmgate.authentication_rules WHERE name = 'Strict'`);
  const path = (await admin.post('authenticationrules', rule)).text;
  expect(await admin.read(path)).toMatchObject(rule);
  expect(await stored()).toBe('password 5 00:45:00 t 00:30:00');
  expect(await admin.post('authenticationrules', rule)).toMatchObject(refused('already'));

  await stores.sql(`UPDATE vmgate.authentication_rules SET reset_after = '90 seconds' WHERE name = 'Strict'`);
  await admin.put(path, { ...(await admin.read(path)), LockoutDuration: 10, MaxDays: 60 });
  expect(await stored()).toBe('password 5 00:01:30 f 00:10:00 60 days');
  expect(await admin.put(path, { PrevCredCount: 99 })).toMatchObject(refused('history must be 0 to 25'));

  const inUse = (await admin.read('authenticationrules?query=(DisplayName is default_pin)')).AuthenticationRule;
  expect(await admin.delete(inUse.URI)).toMatchObject(refused('still in use'));
  await admin.delete(path);
  expect(await stored()).toBeUndefined();
});

test('the server describes itself', async () => {
  expect((await admin.get('version/product/', XML)).text).toMatch(
    /<VersionInformation><name>vmgate<\/name><version>11\./,
  );
  expect((await admin.read('vmsservers')).VmsServer).toMatchObject({ HostName: '127.0.0.1', ServerState: '20' });
  expect((await admin.read('cluster')).Server).toMatchObject({ HostName: '127.0.0.1', Key: '0' });
  expect(await new Script(`${node.url}/`, admin.alias).read('version')).toMatchObject({ name: 'vmgate' });
});

test("what is missing gets an error in Cisco's shape", async () => {
  expect(await admin.get('handlers/callhandlers', XML)).toMatchObject({
    status: 404,
    text: expect.stringMatching(/<ErrorDetails><errors><code>NOT_FOUND<\/code><message>.+<\/message><\/errors>/),
  });
  expect(await statusOf(admin.get('users/4100'))).toBe(404);
  const wrongMethod = await admin.delete('users');
  expect([wrongMethod.status, wrongMethod.headers.get('allow')]).toEqual([405, 'GET, POST']);
  expect(await admin.post('import/users/ldap', {})).toMatchObject(refused('does not import'));
});

test('a list that is too long for one reply is refused, not cut short', async () => {
  // Without the triggers, for speed: these users need no credentials.
  await stores.sql(`BEGIN; SET LOCAL session_replication_role = replica;
    INSERT INTO vmgate.users (alias, extension, needs_enrollment, voice_recognition, mailbox_context)
    SELECT 'many' || n, 'many' || n, false, false, 'default' FROM generate_series(1, 20001) n;
    COMMIT`);
  const many = 'users?query=(alias startswith many)';
  expect(await admin.get(many)).toMatchObject(refused('20001 users match'));
  const pages = await Promise.all(
    [1, 2, 3].map((page) => admin.read(`${many}&sort=(LastName asc)&rowsPerPage=7000&pageNumber=${page}`)),
  );
  expect(new Set(pages.flatMap(({ User }) => User.map(({ Alias }) => Alias))).size).toBe(20_001);
});
