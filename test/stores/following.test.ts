/** What becomes of users, for each thing that can happen to a PBX's mailbox files. `test/adopt` has it on Asterisk. */
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { remember } from '../../src/bulk/pbx/take-back.js';
import { survey } from '../../src/pbx/compare/site.js';
import { planUsers } from '../../src/pbx/compare/users-plan.js';
import { scratch } from '../support/command.js';
import { HOLD_USER, openTransaction } from '../support/open-transaction.js';
import { BLANK, BY_PBX, PaperPbx } from '../support/paper-pbx.js';
import { PASSWORD, Stores } from '../support/stores.js';
import { until } from '../support/until.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

const [SAMS, PATS, LEES, TYPED, CHOSEN] = ['739154', '058193', '960273', '517382', '612394'];
const sam = (pin = BLANK) => `#1 => ${pin},Sam Sample,sam@example.com`;
const pat = (pin = BLANK) => `#2 => ${pin},Pat Jones`;
const lee = (pin = BLANK) => `#3 => ${pin},Lee Example`;
const ORIGINAL = [sam(SAMS), pat(PATS), lee(LEES)];

async function site(prepare = (_pbx) => {}) {
  const pbx = new PaperPbx(stores);
  prepare(pbx);
  expect(await pbx.edit(ORIGINAL)).toEqual([]);
  return pbx;
}
const onFreePbx = (pbx) => pbx.write('vmgate-freepbx.conf', '');
const folderOf = (pbx, last) => join(pbx.spool, 'voicemail/default', pbx.box(last));
const withFolder = (pbx) => fs.mkdirSync(folderOf(pbx, 1), { recursive: true });
const signedOut = (user) => ({ ...user, session_epoch: expect.toSatisfy((epoch) => epoch > user.session_epoch) });
const eventsOf = (id) =>
  stores.value(
    `SELECT array_agg(concat_ws(':', event, reason) ORDER BY id) FROM vmgate.audit_events WHERE user_id = $1 AND interface = 'pbx'`,
    id,
  );

describe('a typed PIN', () => {
  test('is a reset that costs one hash and no reload, and is audited as the PBX’s', async () => {
    const pbx = await site();
    await stores.setFlags(pbx.box(1), `locked_until = 'infinity'`);
    const [{ id }, { hashes, reloads }] = [await pbx.account(1), { ...pbx }];
    await pbx.edit([`${sam(TYPED)} ; a note`, pat(), lee()]);
    expect([pbx.hashes - hashes, pbx.reloads - reloads]).toEqual([1, 0]);
    expect([await pbx.attempt(1, SAMS), await pbx.attempt(1, TYPED)]).toEqual(['wrong', 'admitted']);
    expect(await pbx.account(1)).toMatchObject({ id, credential: { mustChange: false } });
    expect(pbx.read()).toContain(`${pbx.box(1)} => ${BLANK},Sam Sample,sam@example.com ; a note\n`);
    expect((await eventsOf(id)).slice(-2)).toEqual(['unlocked', 'pin_changed:administrator']);
    expect(pbx.watch.changes()).toBe('');
  });

  test('lifts no administrator’s lock', async () => {
    const pbx = await site();
    await stores.setFlags(pbx.box(1), 'locked = true');
    await pbx.edit([sam(TYPED), pat(), lee()]);
    expect(await pbx.attempt(1, TYPED)).toBe('locked');
  });

  test.each(['1234', '111111', '#1'])('must be changed if it is %s', async (pin) => {
    const pbx = await site();
    await pbx.edit([sam(pin), pat(), lee()]);
    expect((await pbx.account(1)).credential.mustChange).toBe(true);
    expect(await pbx.attempt(1, pin.replace('#1', pbx.box(1)))).toBe('admitted');
  });

  test('cannot be changed while it was last typed with a dash', async () => {
    const pbx = await site();
    await pbx.edit([sam(`-${TYPED}`), pat(), lee()]);
    await pbx.follow();
    expect((await pbx.account(1)).credential).toMatchObject({ cannotChange: true, doesNotExpire: true });
    await pbx.edit([sam('1234'), pat(), lee()]);
    expect((await pbx.account(1)).credential).toMatchObject({ cannotChange: false, mustChange: true });
  });

  test('stays in the file, and is named, if it is not digits; an empty one changes nothing', async () => {
    const pbx = await site();
    expect(await pbx.edit([sam('73g154'), pat(''), lee()])).toEqual([
      expect.stringMatching(/^the PIN of .* is not 1 to 64 digits/),
    ]);
    expect(pbx.read()).toMatch(/73g154.*\n.*-managed-by-vmgate,Pat/);
    expect([await pbx.attempt(1, SAMS), await pbx.attempt(2, PATS)]).toEqual(['admitted', 'admitted']);
    await pbx.edit([sam(SAMS), pat(), lee()]);
    expect((await eventsOf((await pbx.account(1)).id)).at(-1)).toBe('pin_changed:administrator');
  });

  test.each([
    ['after', (blank) => blank + TYPED],
    ['before', (blank) => TYPED + blank],
    ['over the end of', (blank) => blank.slice(0, 30) + TYPED],
  ])('is named, and resets nothing, if it is typed %s FreePBX’s placeholder', async (_name, type) => {
    const pbx = await site(onFreePbx);
    pbx.write('voicemail.conf', pbx.read().replace(/\d{40}/, type));
    expect(await pbx.follow()).toEqual([expect.stringContaining("has part of vmgate's placeholder")]);
    expect(await pbx.attempt(1, SAMS)).toBe('admitted');
  });

  test('is taken from an include that appears later, users.conf and secret.conf', async () => {
    const pbx = new PaperPbx(stores);
    const secret = `../spool/voicemail/default/${pbx.box(3)}/secret.conf`;
    await pbx.edit([`${lee(LEES)},,,passwordlocation=spooldir`, '#tryinclude boxes/*.conf']);
    const edits = [
      ['boxes/new.conf', `[default]\n${sam(SAMS)}\n`, 1, SAMS],
      ['users.conf', `[#2]\nhasvoicemail = yes\nvmsecret = ${PATS}\n`, 2, PATS],
      [secret, `[general]\npassword = ${TYPED}\n`, 3, TYPED],
      ['voicemail.conf', pbx.read().replace(BLANK, CHOSEN), 3, CHOSEN],
    ];
    for (const [file, text, last, pin] of edits) {
      expect(pbx.watch.changes()).toBe('');
      pbx.write(file, text);
      expect(pbx.watch.changes()).not.toBe('');
      expect(await pbx.follow()).toEqual([]);
      expect([await pbx.attempt(last, pin), pbx.read(file).includes(pin)]).toEqual(['admitted', false]);
    }
  });

  test('yields to one that its user chose after it was typed', async () => {
    const pbx = await site();
    await stores.setFlags(pbx.box(1), `changed_at = now() - interval '1 hour'`);
    await stores.sql(`UPDATE vmgate._pbx_mailboxes SET seen = seen || '{"typedAt": 1}' WHERE pbx = $1`, pbx.root);
    await pbx.choosePin(1, CHOSEN);
    await pbx.edit([sam(TYPED), pat(), lee()], new Date(Date.now() - 60_000));
    expect([await pbx.attempt(1, CHOSEN), pbx.read().includes(TYPED)]).toEqual(['admitted', false]);
    expect((await eventsOf((await pbx.account(1)).id)).at(-1)).toBe('pin_ignored:changed_since');
  });
});

describe('an old copy', () => {
  test.each([
    ['from before adoption', ORIGINAL, undefined],
    ['in which everyone has one PIN', [sam(TYPED), pat(TYPED), lee(TYPED)], undefined],
    ['with some PINs', [sam(SAMS), pat(PATS), lee()], undefined],
    ['that keeps its time', [sam('482910'), pat(), lee()], new Date(2020, 1)],
  ])('%s revives no PIN', async (_name, lines, time) => {
    const pbx = await site();
    await pbx.edit([sam(TYPED), pat(TYPED), lee(TYPED)]);
    for (const last of [1, 2]) await pbx.choosePin(last, CHOSEN);
    expect(await pbx.edit(lines, time)).toEqual([]);
    expect([await pbx.attempt(1, CHOSEN), await pbx.attempt(2, CHOSEN)]).toEqual(['admitted', 'admitted']);
    expect(pbx.read().match(/-managed/g)).toHaveLength(3);
  });

  test('revives neither a leaver’s PIN, nor one that many resets have replaced', async () => {
    const pbx = await site();
    await stores.sql(`UPDATE vmgate.authentication_rules SET history = 1 WHERE name = 'default_pin'`);
    for (let reset = 0; reset < 7; reset++) await pbx.edit([sam(), pat(`90417${reset}`), lee()]);
    await pbx.edit([`#1 => ${TYPED},New Starter`, pat(), lee()]);
    await pbx.edit(ORIGINAL);
    const attempts = [pbx.attempt(1, SAMS), pbx.attempt(1, TYPED), pbx.attempt(2, '904176')];
    expect(await Promise.all(attempts)).toEqual(['wrong', 'admitted', 'admitted']);
  });

  test('that is written from a template still sets the one PIN that is new', async () => {
    const pbx = await site();
    await pbx.choosePin(2, CHOSEN);
    await pbx.edit([sam(TYPED), pat(PATS), lee(LEES)]);
    expect([await pbx.attempt(1, TYPED), await pbx.attempt(2, CHOSEN)]).toEqual(['admitted', 'admitted']);
  });

  test.each([[[TYPED, BLANK]], [[TYPED, TYPED]], [['#1', '#2']], [[SAMS, BLANK]]])(
    'is not what a help desk makes by typing %j time after time',
    async ([first, second]) => {
      const pbx = await site();
      for (let round = 0; round < 3; round++) {
        await pbx.choosePin(1, CHOSEN);
        await pbx.edit([sam(first), pat(second), lee()]);
        expect(await pbx.attempt(1, first.replace('#1', pbx.box(1)))).toBe('admitted');
      }
    },
  );
});

describe('a mailbox', () => {
  test('passes on what changes of its name, address and options, and links to the old address die', async () => {
    const pbx = await site();
    const { id } = await pbx.account(1);
    await stores.sql(`INSERT INTO vmgate._links VALUES ($1, 'reset-link', $2, NULL, 'infinity')`, id, Buffer.from(id));
    await stores.sql(`UPDATE vmgate.users SET email = 'pat@example.com' WHERE extension = $1`, pbx.box(2));
    await pbx.edit([`#1 => ${BLANK},Sam Jones,sj@example.com,,ForceName=yes|dialout=out`, `${pat()}-Smith`, lee()]);
    expect(await pbx.user(1)).toMatchObject({
      id,
      last_name: 'Jones',
      email: 'sj@example.com',
      mailbox_options: 'forcename=yes',
    });
    expect(await pbx.user(2)).toMatchObject({ last_name: 'Jones-Smith', email: 'pat@example.com' });
    expect(await stores.sql('SELECT FROM vmgate._links WHERE user_id = $1', id)).toEqual([]);
    await pbx.edit([`#1 => ${BLANK},Sam Jones`, pat(), lee()]);
    expect(await pbx.user(1)).toMatchObject({ email: null, mailbox_options: '' });
    expect(await pbx.attempt(1, SAMS)).toBe('admitted');
  });

  test('that is deleted shuts out even the last administrator, and has its PIN still if it comes back', async () => {
    const pbx = await site();
    await stores.sql('UPDATE vmgate.users SET is_admin = true WHERE extension = $1', pbx.box(1));
    await stores.sql('UPDATE vmgate.users SET active = false WHERE extension = $1', pbx.box(2));
    await pbx.edit([lee()]);
    expect(await pbx.attempt(1, SAMS)).toBe('inactive');
    await pbx.edit([sam(), pat(), lee()]);
    expect([await pbx.attempt(1, SAMS), await pbx.attempt(2, PATS)]).toEqual(['admitted', 'inactive']);
    expect(await eventsOf((await pbx.account(1)).id)).toEqual(
      expect.arrayContaining(['mailbox_removed', 'mailbox_restored']),
    );
  });

  test('that is renumbered keeps its user, even onto a leaver’s number', async () => {
    const pbx = await site();
    await pbx.edit([sam().replace('#1', '#5'), pat().replace('#2', '#3')]);
    const attempts = [pbx.attempt(5, SAMS), pbx.attempt(3, PATS), pbx.attempt(3, LEES), pbx.attempt(1, SAMS)];
    expect(await Promise.all(attempts)).toEqual(['admitted', 'admitted', 'wrong', 'wrong']);
  });

  const numbered = (...lasts) =>
    [sam(), pat(), lee()].map((line, index) => line.replace(/#\d/, `#${lasts[index] ?? index + 1}`));
  test.each([
    ['two swap numbers', [2, 1]],
    ['three go round', [2, 3, 1]],
    ['each moves up by one', [2, 3, 4]],
  ])('keeps its user, with their PIN and role, when %s', async (_name, lasts) => {
    const pbx = await site();
    await stores.sql('SELECT vmgate.add_alternate_extension($1, $2)', pbx.box(1), pbx.box(9));
    await stores.sql('UPDATE vmgate.users SET is_helpdesk = true WHERE extension = $1', pbx.box(1));
    const before = await Promise.all([1, 2, 3].map(pbx.user));
    expect(await pbx.edit(numbered(...lasts))).toEqual([]);
    for (const [index, last] of lasts.entries()) {
      expect(await pbx.user(last)).toEqual({
        ...signedOut(before[index]),
        extension: pbx.box(last),
        alias: pbx.box(last),
      });
      expect(await pbx.attempt(last, [SAMS, PATS, LEES][index])).toBe('admitted');
    }
    expect(await eventsOf(before[0].id)).toContain(`mailbox_moved:from ${pbx.box(1)}@default`);
    expect((await pbx.account(lasts[0])).numbers).toContain(pbx.box(9));
    expect(await stores.sql(`SELECT FROM vmgate.retired_mailboxes WHERE extension LIKE 'moving%'`)).toEqual([]);

    await pbx.choosePin(lasts[0], CHOSEN);
    expect(await pbx.edit(ORIGINAL)).toEqual([]);
    expect([await pbx.attempt(1, SAMS), await pbx.attempt(1, CHOSEN)]).toEqual(['wrong', 'admitted']);
  });

  test.each([TYPED, BLANK])('that someone has moved from gives a newcomer with %s nothing of theirs', async (pin) => {
    const pbx = await site();
    const { id } = await pbx.user(1);
    await pbx.edit([...numbered(5, 2, 3), `#1 => ${pin},New Starter`]);
    expect([(await pbx.user(5)).id, await pbx.attempt(5, SAMS)]).toEqual([id, 'admitted']);
    expect([await pbx.attempt(1, SAMS), await pbx.attempt(1, TYPED)]).toEqual([
      'wrong',
      pin === TYPED ? 'admitted' : 'wrong',
    ]);
  });

  test('that is swapped waits, with the other, while either user is held', async () => {
    const pbx = await site();
    const run = await openTransaction(stores, pbx.box(1), HOLD_USER);
    expect(await pbx.edit(numbered(2, 1, 3).with(2, lee(TYPED)))).toHaveLength(2);
    expect([(await pbx.user(2)).first_name, await pbx.attempt(3, TYPED)]).toEqual(['Pat', 'admitted']);
    await run('COMMIT');
    expect([await pbx.follow(), await pbx.attempt(2, SAMS)]).toEqual([[], 'admitted']);
  });

  test.each([
    ['an hour', '1 hour', true],
    ['a week', '7 days', false],
  ])('that comes back after %s has its PIN, and only soon its roles', async (_name, ago, hasRoles) => {
    const pbx = await site();
    const { id } = await pbx.user(1);
    await stores.sql('UPDATE vmgate.users SET is_admin = true, is_helpdesk = true WHERE id = $1', id);
    await pbx.edit([pat(), lee()]);
    await stores.sql('UPDATE vmgate._pbx_mailboxes SET removed_at = now() - $2::interval WHERE user_id = $1', id, ago);
    await pbx.edit([sam(), pat(), lee()]);
    expect(await pbx.user(1)).toMatchObject({ id, is_admin: hasRoles, is_helpdesk: hasRoles });
    expect(await pbx.attempt(1, SAMS)).toBe('admitted');
  });

  test('that is copied from another line has no PIN, and that is named', async () => {
    const pbx = await site();
    expect(await pbx.edit([sam(), pat(), lee(), `#4 => ${BLANK},New Starter`])).toEqual([
      `these mailboxes have no PIN, so nobody can open them: ${pbx.box(4)}@default`,
    ]);
    expect(await pbx.edit([sam(), pat(), lee(), `#4 => ${TYPED},New Starter`])).toEqual([]);
  });

  test('takes its number from an alternate extension, and from a user who was removed in vmgate', async () => {
    const pbx = await site();
    await stores.sql('SELECT vmgate.add_alternate_extension($1, $2)', pbx.box(1), pbx.box(4));
    await stores.sql('DELETE FROM vmgate.users WHERE extension = $1', pbx.box(3));
    expect(await pbx.edit([sam(), pat(), lee(TYPED), `#4 => ${TYPED},Lobby`])).toEqual([]);
    expect([await pbx.attempt(3, TYPED), await pbx.attempt(4, TYPED)]).toEqual(['admitted', 'admitted']);
  });

  const rest = [pat(), lee()];
  const gone = (pbx) => pbx.edit(rest);
  const withoutFolder = (pbx) => fs.rmSync(folderOf(pbx, 1), { recursive: true });
  /** The file system's clock is coarser than the comparison's. */
  const newFolder = (pbx) =>
    until(() => {
      withoutFolder(pbx);
      withFolder(pbx);
      return fs.statSync(folderOf(pbx, 1)).birthtimeMs >= pbx.since + 1;
    }, 'a later folder');
  test.each([
    ['a PIN and a name are typed together', () => {}, `#1 => ${TYPED},Pat Sample,sam@example.com`, true],
    ['a PIN and an address are', () => {}, `#1 => ${TYPED},Sam Sample,new@example.com`, true],
    ['the PIN is emptied as the name changes', () => {}, '#1 => ,New Starter', true],
    ['it was deleted, and has the same name and a PIN', gone, sam(TYPED), true],
    ['it was deleted, and is a copy of a line with another name', gone, `#1 => ${BLANK},New Starter`, true],
    ['its folder has gone, and it has a PIN', withoutFolder, sam(TYPED), true],
    ['its folder is a new one, and it has a PIN', newFolder, sam(TYPED), true],
    [
      'a PIN is typed as the name is respelt',
      () => {},
      `#1 => ${TYPED},SAMPLE  Sam,sam@example.com|s@example.com`,
      false,
    ],
    [
      'FreePBX took it out and put it back, and kept its folder',
      (pbx) => onFreePbx(pbx) ?? gone(pbx),
      sam(TYPED),
      false,
    ],
  ])('is the same person’s or not, when %s', async (_name, before, line, isNew) => {
    const pbx = await site(withFolder);
    pbx.since = Date.now();
    const { id } = await pbx.account(1);
    await stores.setPin(pbx.box(1), PASSWORD, 'password');
    await stores.sql('SELECT vmgate.add_alternate_extension($1, $2)', pbx.box(1), pbx.box(9));
    await stores.sql('UPDATE vmgate.users SET is_admin = true, is_helpdesk = true WHERE id = $1', id);
    await stores.setFlags(pbx.box(1), 'locked = true');
    await before(pbx);
    await pbx.edit([line, ...rest]);

    const now = await stores.account(pbx.box(1), 'password');
    expect(now.id !== id).toBe(isNew);
    if (!isNew) return;
    expect(now).toMatchObject({
      isAdmin: false,
      isHelpdesk: false,
      numbers: [pbx.box(1)],
      credential: { secret: null },
    });
    expect([await pbx.attempt(1, SAMS), await pbx.attempt(1, TYPED)]).toEqual([
      'wrong',
      line.includes(TYPED) ? 'admitted' : 'wrong',
    ]);
    expect(await stores.sql('SELECT extension, active FROM vmgate.users WHERE id = $1', id)).toEqual([
      { extension: null, active: false },
    ]);
    expect(await eventsOf(id)).toContain('mailbox_reassigned');
  });

  test.each([
    ['the PIN that was just chosen there', onFreePbx, sam(TYPED), 0, false],
    ['another PIN', onFreePbx, sam(CHOSEN), 0, true],
    ['that PIN and another name', onFreePbx, `#1 => ${TYPED},New Starter,sam@example.com`, 0, true],
    ['that PIN, two hours later', onFreePbx, sam(TYPED), 2, true],
    ['that PIN, on a PBX that has no portal', () => {}, sam(TYPED), 0, true],
  ])(
    'changes hands or not, when FreePBX’s portal saves an address with %s',
    async (_name, prepare, line, hours, isNew) => {
      const pbx = await site(prepare);
      const { id } = await pbx.account(1);
      await pbx.edit([sam(TYPED), ...rest]);
      const age = `UPDATE vmgate._pbx_mailboxes SET seen = seen || jsonb_build_object('typedAt', (seen -> 'typedAt')::float8 - $2) WHERE user_id = $1`;
      await stores.sql(age, id, hours * 3_600_000);
      await pbx.edit([line.replace('sam@', 'new@'), ...rest]);
      const user = await pbx.user(1);
      expect([user.id !== id, user.email]).toEqual([isNew, 'new@example.com']);
    },
  );

  test('of another PBX’s is left alone', async () => {
    const [ours, theirs] = [await site(), await site()];
    await ours.follow();
    expect(await theirs.attempt(1, SAMS)).toBe('admitted');
  });
});

describe('a file', () => {
  test.each([
    ['', () => {}],
    ['on FreePBX ', onFreePbx],
  ])('%sthat is cut at any byte takes nobody’s PIN, name or address', async (_name, prepare) => {
    const pbx = await site(prepare);
    pbx.reload();
    const whole = pbx.read();
    const users = () =>
      stores.sql(
        `SELECT id, extension, last_name, email FROM vmgate.users WHERE extension ~ $1 ORDER BY 2`,
        `^${pbx.box('.')}$`,
      );
    const [before, { hashes }] = [await users(), pbx];
    for (const length of fc.sample(fc.nat(whole.length - 2), { seed: 20, numRuns: 40 }).concat(0)) {
      pbx.write('voicemail.conf', whole.slice(0, length));
      await pbx.follow().catch((error) => expect(error.message).toMatch(/not closed/));
      expect(await users(), whole.slice(0, length)).toEqual(before);
      expect((await pbx.user(2)).active, whole.slice(0, length)).toBe(true);
    }
    pbx.write('voicemail.conf', whole);
    expect([await pbx.follow(), pbx.hashes]).toEqual([[], hashes]);
    expect(await Promise.all([pbx.attempt(1, SAMS), pbx.attempt(3, LEES)])).toEqual(['admitted', 'admitted']);
  });

  test('that has lost its last mailboxes is believed once Asterisk has been reloaded', async () => {
    const pbx = await site();
    expect(await pbx.edit([sam()])).toEqual([expect.stringMatching(/stops early/)]);
    pbx.reload();
    expect([await pbx.follow(), await pbx.attempt(2, PATS)]).toEqual([[], 'inactive']);
  });

  test('that goes on to FreePBX’s aliases is believed at once, whatever it has lost', async () => {
    const pbx = await site(onFreePbx);
    expect(await pbx.edit([sam()])).toEqual([expect.stringMatching(/stops early/)]);
    expect(await pbx.edit([sam(), '[pbxaliases]', '#1@device=#1@default'])).toEqual([]);
    expect([await pbx.attempt(2, PATS), await pbx.attempt(3, LEES)]).toEqual(['inactive', 'inactive']);
  });

  test('that is a pipe, or includes what is missing, changes nobody', async () => {
    const pbx = await site();
    expect(await pbx.edit(['#include gone.conf'])).toEqual([expect.stringMatching(/finds no file/)]);
    execFileSync('mkfifo', [pbx.path('gone.conf')]);
    await expect(pbx.follow()).rejects.toThrow('is not a plain file');
    expect(await pbx.attempt(1, SAMS)).toBe('admitted');
  });

  test('that mixes encodings gives the names that were meant, and keeps every byte', async () => {
    const pbx = new PaperPbx(stores);
    const bytes = (pin) =>
      Buffer.from(`; caf\xe9\n[default]\n${pbx.box(1)} => ${pin},Zo\xc3\xab Voil\xc3\xa0 ; Zo\xeb\n`, 'latin1');
    fs.writeFileSync(pbx.path('voicemail.conf'), bytes(SAMS));
    expect(await pbx.follow()).toEqual([]);
    expect(await pbx.user(1)).toMatchObject({ first_name: 'Zoë', last_name: 'Voilà' });
    expect(fs.readFileSync(pbx.path('voicemail.conf'))).toEqual(bytes(BLANK));
  });

  test.each([
    ['" Sam Sample ","sam@example.com|s@example.com"', 'Sam Sample', 'sam@example.com|s@example.com'],
    [`'Sam O'Neil','sam@example.com'|“s@example.com”`, "Sam O'Neil", 'sam@example.com|s@example.com'],
    ['"Sample, Sam"', 'Sample', ''],
    ['"Sam Sample,sam@example.com"', 'Sam Sample', 'sam@example.com'],
    ['"Sam" Sample,""', '"Sam" Sample', ''],
  ])('that quotes its fields, as in %s, leaves no marks around them', async (fields, name, email) => {
    const pbx = new PaperPbx(stores);
    await pbx.edit([`#1 => ${SAMS},${fields}`]);
    expect((await pbx.users.state()).users).toContainEqual(
      expect.objectContaining({ extension: pbx.box(1), name, email }),
    );
  });

  test('keeps its owner and mode', async () => {
    const pbx = await site();
    const owner = process.getuid() === 0 ? [4321, 8765] : [process.getuid(), process.getgid()];
    fs.chownSync(pbx.path('voicemail.conf'), ...owner);
    fs.chmodSync(pbx.path('voicemail.conf'), 0o664);
    await pbx.edit([sam(TYPED), pat(), lee()]);
    const { uid, gid, mode } = fs.statSync(pbx.path('voicemail.conf'));
    expect([uid, gid, mode & 0o777, pbx.read().includes(TYPED)]).toEqual([...owner, 0o664, false]);
  });

  test.each(['linked.conf', 'folder/outside.conf'])(
    '%s, which leads out of the folders, is not written',
    async (name) => {
      const [pbx, outside] = [await site(), join(scratch(), 'outside.conf')];
      const text = `${pbx.box(4)} => ${TYPED},Far Away\n`;
      fs.writeFileSync(outside, text);
      fs.symlinkSync(outside, pbx.path('linked.conf'));
      fs.symlinkSync(join(outside, '..'), pbx.path('folder'));
      fs.symlinkSync(outside, pbx.path('.voicemail.conf.partial'));
      fs.symlinkSync(outside, pbx.path('vmgate-ari.conf'));
      const faults = await pbx.edit([sam(CHOSEN), pat(), lee(), `#include ${name}`]);
      expect(faults).toEqual(Array(2).fill(expect.stringMatching(/outside Asterisk's folders/)));
      expect([
        fs.readFileSync(outside, 'utf8'),
        fs.statSync(outside).mode & 0o044,
        pbx.read().includes(CHOSEN),
      ]).toEqual([text, 0o044, false]);

      // The PIN that has had to stay there is taken once only.
      await pbx.choosePin(4, CHOSEN);
      fs.appendFileSync(outside, '; edited\n');
      await pbx.follow();
      expect(await pbx.attempt(4, CHOSEN)).toBe('admitted');
    },
  );
});

describe('an edit at the same moment', () => {
  const added = (pbx) => `${pbx.box(4)} => ${LEES},New Starter\n`;
  const inPlace = (pbx) => fs.appendFileSync(pbx.path('voicemail.conf'), added(pbx));
  const byRenaming = (pbx) => {
    fs.writeFileSync(pbx.path('new'), pbx.read() + added(pbx));
    fs.renameSync(pbx.path('new'), pbx.path('voicemail.conf'));
  };

  test.each([inPlace, byRenaming])('is kept when it lands between the reading and the writing: %o', async (edit) => {
    const pbx = await site();
    pbx.step = (what) => what === 'write' && edit(pbx);
    await pbx.edit([sam(TYPED), pat(), lee()]);
    pbx.step = () => {};
    expect(pbx.watch.changes()).not.toBe('');
    await pbx.follow();
    expect([await pbx.attempt(1, TYPED), await pbx.attempt(4, LEES)]).toEqual(['admitted', 'admitted']);
  });

  test('is kept when its writer opened the file before it was replaced, and writes afterwards', async () => {
    const pbx = await site();
    pbx.mailboxes([sam(TYPED), pat(), lee()]);
    const writer = fs.openSync(pbx.path('voicemail.conf'), 'a');
    await pbx.follow();
    for (const text of [added(pbx), '; the end\n']) {
      fs.writeSync(writer, text);
      expect(pbx.lateEdits.recover()).toEqual([pbx.path('voicemail.conf')]);
      await pbx.follow();
    }
    fs.closeSync(writer);
    expect(pbx.read()).toMatch(/-managed-by-vmgate,New Starter\n; the end\n$/);
    expect([await pbx.attempt(1, TYPED), await pbx.attempt(4, LEES)]).toEqual(['admitted', 'admitted']);
  });

  test('in SQL, still open, holds up no other mailbox, and the PIN stays in the file until it is stored', async () => {
    const [pbx, session] = [await site(), await stores.pool.connect()];
    await session.query(
      `BEGIN; SELECT FROM vmgate.credentials WHERE user_id = vmgate.user_id('${pbx.box(1)}') FOR UPDATE`,
    );
    expect(await pbx.edit([sam(TYPED), pat(TYPED), lee()])).toEqual([
      expect.stringMatching(/an open transaction holds/),
    ]);
    expect([await pbx.attempt(2, TYPED), pbx.read().split(TYPED).length]).toEqual(['admitted', 2]);
    await session.query('ROLLBACK').finally(() => session.release());
    expect([await pbx.follow(), await pbx.attempt(1, TYPED)]).toEqual([[], 'admitted']);
  });
});

const EVERY_CHANGE = [`#1 => ${TYPED},New Starter`, pat(CHOSEN), `#4 => ${LEES},Another`];

test('cut short at each step in turn, it loses nothing and does nothing twice', async () => {
  const pbx = await site();
  pbx.mailboxes(EVERY_CHANGE);
  const random = fc.sample(fc.boolean(), { seed: 20, numRuns: 500 });
  for (let [last, isDone] = [1, false]; !isDone; last++) {
    let steps = 0;
    pbx.step = () => {
      if (++steps >= last) throw new Error('killed');
    };
    await pbx.follow().catch((error) => expect(error.message).toBe('killed'));
    isDone = steps < last;
    // Somebody else may save the file before the follower is back.
    if (random[last]) pbx.write('voicemail.conf', pbx.read());
    const secrets = await stores.value(
      `SELECT count(*)::int FROM vmgate._secrets WHERE user_id = vmgate.user_id($1)`,
      pbx.box(2),
    );
    expect(pbx.read().includes(CHOSEN) || secrets === 2).toBe(true);
    // The steps that are left are fewer once some have been done, so each of them is cut at too.
    if (secrets === 2 && !pbx.committed) [pbx.committed, last, isDone] = [true, 0, false];
  }
  const attempts = [pbx.attempt(1, TYPED), pbx.attempt(2, CHOSEN), pbx.attempt(3, LEES), pbx.attempt(4, LEES)];
  expect(await Promise.all(attempts)).toEqual(['admitted', 'admitted', 'inactive', 'admitted']);
  expect((await eventsOf((await pbx.account(2)).id)).filter((event) => event.startsWith('pin_'))).toHaveLength(2);
  expect(pbx.loaded.map(({ password }) => password)).toEqual([BLANK, BLANK, BLANK]);
});

test('an adoption that fails takes back every kind of change, and a rule that is higher is not lowered', async () => {
  const pbx = await site();
  await stores.sql('SELECT vmgate.add_alternate_extension($1, $2)', pbx.box(1), pbx.box(9));
  const all = () =>
    Promise.all([
      pbx.users
        .state()
        .then(({ users, ...state }) => [
          state,
          users.map(({ pin, removedAt, ...user }) => user).sort((a, b) => a.id.localeCompare(b.id)),
        ]),
      stores.sql('SELECT * FROM vmgate.alternate_extensions ORDER BY number'),
      stores.sql('SELECT id FROM vmgate._secrets WHERE is_current ORDER BY id'),
    ]);
  const before = await all();
  pbx.mailboxes(EVERY_CHANGE.map((line) => line.replace(`${CHOSEN},Pat Jones`, `-${CHOSEN},Pat Jones,,,forcename=no`)));
  const choices = { filesAreLive: false, givesPins: false };
  const { changes } = await planUsers(
    await survey(pbx.asterisk, pbx.config),
    await pbx.users.state(),
    pbx.users,
    choices,
  );
  const rules = [12, 10].map((minLength) => ({ rule: 'default_pin', minLength }));
  const takeBack = await remember(stores.database, BY_PBX, pbx.root, changes, rules);
  await pbx.users.apply(changes, rules);
  expect(await pbx.account(2)).toMatchObject({
    mailboxOptions: 'forcename=no',
    credential: { cannotChange: true, rule: { minLength: 12 } },
  });
  await takeBack();
  expect(await all()).toEqual(before);
  expect((await pbx.account(2)).credential.cannotChange).toBe(false);
  expect(await Promise.all([pbx.attempt(1, SAMS), pbx.attempt(3, LEES)])).toEqual(['admitted', 'admitted']);
});

test('an adoption that fails takes back a swap of numbers', async () => {
  const pbx = await site();
  const users = () => Promise.all([1, 2, 3].map(pbx.user));
  const before = await users();
  pbx.mailboxes([sam().replace('#1', '#2'), pat().replace('#2', '#1'), lee().replace('#3', '#4')]);
  const [files, state] = [await survey(pbx.asterisk, pbx.config), await pbx.users.state()];
  const { changes } = await planUsers(files, state, pbx.users, { filesAreLive: false, givesPins: false });
  const takeBack = await remember(stores.database, BY_PBX, pbx.root, changes, []);
  await pbx.users.apply(changes, []);
  expect((await pbx.user(2)).id).toBe(before[0].id);
  await takeBack();
  expect(await users()).toEqual(before.map(signedOut));
});

describe('contexts and names', () => {
  const inTwo = (north, south, ...more) => [
    `[north]`,
    `#1 => ${north}`,
    '[south]',
    ...(south ? [`#1 => ${south}`] : []),
    ...more,
  ];

  test('one tenant’s reset, reassignment and deletion leave the other’s mailbox as it was', async () => {
    const pbx = new PaperPbx(stores);
    const [north, south] = [`${pbx.box(1)}@north`, `${pbx.box(1)}@south`];
    expect(await pbx.edit(inTwo(`${SAMS},Sam`, `${PATS},Pat`))).toEqual([]);
    await stores.sql(
      `SELECT vmgate.add_alternate_extension(name, $2) FROM unnest($1::text[]) AS name`,
      [north, south],
      pbx.box(9),
    );
    const before = await stores.account(north);
    await pbx.edit(inTwo(`${BLANK},Sam`, `${TYPED},Lee`, `#9 => ${LEES},Kim`));
    expect(await stores.account(north)).toEqual(before);
    expect([await stores.attempt(south, PATS), await stores.attempt(south, TYPED)]).toEqual(['wrong', 'admitted']);
    expect(await pbx.attempt(1, SAMS)).toBe('wrong');

    await pbx.edit(inTwo(`${BLANK},Sam`, null, `#9 => ${BLANK},Kim`));
    expect([await stores.attempt(south, TYPED), await pbx.attempt(1, SAMS)]).toEqual(['inactive', 'admitted']);
  });

  test('a named mailbox is followed once its PIN has gone from the file, in whatever letter case it is given', async () => {
    const pbx = await site();
    const rest = [sam(), pat(), lee()];
    expect(await pbx.edit([`desk#4 => ${TYPED},Front Desk`, ...rest])).toEqual([]);
    expect(pbx.read()).not.toContain(TYPED);
    expect(await pbx.edit([`Desk#4 => ${BLANK},Front Desk`, ...rest])).toEqual([]);
    const name = `desk${pbx.box(4)}`;
    expect([await stores.attempt(name, TYPED), (await stores.account(name)).extension]).toEqual([
      'admitted',
      `Desk${pbx.box(4)}`,
    ]);
  });
});
