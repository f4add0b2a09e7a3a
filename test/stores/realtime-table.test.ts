/** What becomes of users, for each thing that can happen to a site's own table. `test/adopt` has it on Asterisk. */
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Backup } from '../../src/pbx/adopt/backup.js';
import { undoTable } from '../../src/pbx/adopt/undo-table.js';
import { Draft } from '../../src/pbx/files/draft.js';
import { PaperPbx } from '../support/paper-pbx.js';
import { PaperTable } from '../support/paper-table.js';
import { Stores } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

const [SAMS, PATS, LEES, TYPED, CHOSEN] = ['739154', '058193', '960273', '517382', '612394'];
const BLANK = '-vmg';
const ROWS = `INSERT INTO @table VALUES ('default', '#1', '${SAMS}', 'Sam Sample', 'sam@example.com'),
  ('north', '#2', '${PATS}', 'Pat Jones', NULL), ('default', '#3', '${LEES}', 'Lee Example', NULL)`;
const typing = (pin, last = 1) => `UPDATE @table SET password = '${pin}' WHERE mailbox = '#${last}'`;

async function unfollowed({ driver = 'pgsql', password = 'text' } = {}) {
  const pbx = new PaperPbx(stores);
  pbx.mailboxes([]);
  const table = await new PaperTable(pbx, stores).open(driver, password);
  onTestFinished(table.close);
  const edit = async (sql) => {
    await table.sql(sql);
    return pbx.follow();
  };
  return { pbx, table, edit };
}
async function site(options?) {
  const made = await unfollowed(options);
  expect(await made.edit(ROWS)).toEqual([]);
  return made;
}
const everyone = (pbx) => Promise.all([pbx.attempt(1, SAMS), pbx.attempt(2, PATS), pbx.attempt(3, LEES)]);
const ALL_IN = ['admitted', 'admitted', 'admitted'];

describe.each(['pgsql', 'odbc'])('through %s', (driver) => {
  test('rows get users and lose their PINs, one that has none too, and nothing else of them changes', async () => {
    const { pbx, table, edit } = await site({ driver });
    const others = () => table.sql(`SELECT to_jsonb(t) - 'password' FROM @table t ORDER BY mailbox`);
    await table.sql(`INSERT INTO @table (mailbox, password, tz) VALUES ('#4', NULL, 'eastern'), ('#5', '', NULL)`);
    const before = await others();
    expect(await edit('SELECT')).toEqual([expect.stringMatching(/have no PIN.*4@default, .*5@default$/)]);
    expect([await everyone(pbx), await table.passwords(), await others()]).toEqual([
      ALL_IN,
      Array(5).fill(BLANK),
      before,
    ]);
    expect([await pbx.user(2), await pbx.user(4)]).toMatchObject([
      { mailbox_context: 'north', last_name: 'Jones' },
      { mailbox_options: 'tz=eastern' },
    ]);
  });

  test('a PIN that is typed as the last is being taken out is not lost', async () => {
    const { pbx, table, edit } = await site({ driver });
    pbx.step = async (what) => {
      if (what.startsWith('realtime update') && what.includes(pbx.box(1))) await table.sql(typing(CHOSEN));
    };
    expect([await edit(typing(TYPED)), await table.passwords()]).toEqual([[], [CHOSEN, BLANK, BLANK]]);
    pbx.step = () => {};
    expect(await pbx.watch.table.look(false)).toBe(true);
    expect([await pbx.follow(), await pbx.attempt(1, CHOSEN)]).toEqual([[], 'admitted']);
  });
});

test('a typed PIN is a reset that one query finds and no SQL repeats, as often as it is typed', async () => {
  const { pbx, table } = await site();
  for (let round = 0; round < 2; round++) {
    await pbx.choosePin(1, CHOSEN);
    await stores.setFlags(pbx.box(1), `locked_until = 'infinity'`);
    expect([await pbx.watch.table.look(true), await pbx.watch.table.look(false)]).toEqual([false, false]);
    await table.sql(typing(TYPED));
    const { hashes } = pbx;
    expect([await pbx.watch.table.look(false), await pbx.follow(), pbx.hashes - hashes]).toEqual([true, [], 1]);
    expect([await pbx.attempt(1, CHOSEN), await pbx.attempt(1, TYPED)]).toEqual(['wrong', 'admitted']);
  }
  expect(table.statements.join()).not.toMatch(new RegExp(`${SAMS}|${TYPED}`));
});

test('a weak PIN must be changed, and one that is not digits stays, is named, and wakes nobody', async () => {
  const { pbx, table, edit } = await site();
  expect(await edit(`${typing('1234')}; ${typing('73g154', 2)}`)).toEqual([
    expect.stringMatching(/not 1 to 64 digits/),
  ]);
  expect((await pbx.account(1)).credential.mustChange).toBe(true);
  expect(await table.passwords()).toEqual([BLANK, '73g154', BLANK]);
  expect([await pbx.watch.table.look(true), await pbx.watch.table.look(false)]).toEqual([false, false]);
});

test('a name follows, a deleted row or context shuts its user out, and a newcomer inherits nothing', async () => {
  const { pbx, table, edit } = await site();
  const [sam, lee] = [await pbx.user(1), await pbx.user(3)];
  await table.sql(`UPDATE @table SET fullname = 'Sam Jones', email = 'sj@example.com' WHERE mailbox = '#1'`);
  expect(await pbx.watch.table.look(true)).toBe(true);
  await edit(`DELETE FROM @table WHERE mailbox = '#2';
    UPDATE @table SET (password, fullname) = ('${TYPED}', 'Nia Newcomer') WHERE mailbox = '#3'`);
  expect(await pbx.user(1)).toMatchObject({ id: sam.id, last_name: 'Jones', email: 'sj@example.com' });
  expect([await everyone(pbx), await pbx.attempt(3, TYPED)]).toEqual([['admitted', 'inactive', 'wrong'], 'admitted']);
  expect((await pbx.user(3)).id).not.toBe(lee.id);
  await edit(
    `INSERT INTO @table VALUES ('north', '#2', '${BLANK}', 'Pat Jones'); DELETE FROM @table WHERE mailbox = '#1'`,
  );
  expect([await pbx.attempt(1, SAMS), await pbx.attempt(2, PATS)]).toEqual(['inactive', 'admitted']);
});

test('an old dump revives no PIN', async () => {
  const { pbx, table, edit } = await site();
  await pbx.choosePin(1, CHOSEN);
  expect(await edit(`TRUNCATE @table; ${ROWS}`)).toEqual([]);
  expect([await pbx.attempt(1, CHOSEN), await table.passwords()]).toEqual(['admitted', [BLANK, BLANK, BLANK]]);
});

test('a PIN that was left in the table after an import by hand yields to one that its user has chosen', async () => {
  const { pbx, table, edit } = await unfollowed();
  await pbx.follow();
  await stores.sql('INSERT INTO vmgate.users (extension) VALUES ($1)', pbx.box(1));
  await pbx.choosePin(1, CHOSEN);
  await edit(`INSERT INTO @table (mailbox, password) VALUES ('#1', '${SAMS}'), ('#2', '-managed-by-vmgate')`);
  expect([await pbx.attempt(1, CHOSEN), await table.passwords()]).toEqual(['admitted', [BLANK, '-managed-by-vmgate']]);
});

test('the files win over a row, whose PIN is taken out unused', async () => {
  const { pbx, table, edit } = await unfollowed();
  pbx.mailboxes([`#1 => ${TYPED},Sam Sample`]);
  expect(await edit(ROWS)).toEqual([]);
  expect([await pbx.attempt(1, TYPED), await table.passwords()]).toEqual(['admitted', [BLANK, BLANK, BLANK]]);
});

test('every context is found, whatever their order and whatever one of them is called', async () => {
  const { pbx, edit } = await unfollowed();
  const contexts = ['m', 'Zulu', "n'' OR ''\\\"", 'a.b', 'z', 'o', 'Alpha', 'a-b'];
  const rows = contexts.map((context, index) => `('${context}', '#${index}', '${BLANK}')`);
  const faults = await edit(`INSERT INTO @table VALUES ${rows}`);
  const users = await Promise.all(contexts.map(async (_, index) => (await pbx.user(index))?.mailbox_context));
  expect(users).toEqual(contexts.with(2, undefined));
  expect(faults).toContainEqual(expect.stringContaining(`${pbx.box(2)}@n' OR`));
});

describe('nobody is lost or changed when', () => {
  const forged = `E'Lee\\n=== Mailbox ...\\n=== ==> context: default\\n=== ==> mailbox: #1\\n=== ==> password: ${TYPED}'`;
  const dropping = (line) => (table) => {
    table.printed = (text) => {
      if (text.includes(line)) table.printed = (each) => each;
      return text.replace(line, '');
    };
  };
  const failing = (pattern) => (table) => Object.assign(table, { fails: (sql) => pattern.test(sql) });
  test.each([
    ['the table is down', failing(/./), /cannot read it/],
    ['it is empty', (table) => table.sql('TRUNCATE @table'), /it is empty, so .* not taken for deleted/],
    ['the search for contexts fails halfway', failing(/context > 'default'/), /not read in full/],
    ['one context cannot be listed', failing(/= 'north'$/), /context north could not be read/],
    ['a line of a listing is dropped', dropping('=== ==> fullname: Sam Sample\n'), /^$/],
    ['the line between two rows is', dropping('=== Mailbox ...\n'), /^$/],
    ['extconfig.conf is half written', (_, pbx) => pbx.write('extconfig.conf', ''), /no longer names the table/],
    [
      'a row is there twice',
      (table) => table.sql(`INSERT INTO @table VALUES ('default', '#1', '${TYPED}')`),
      /several rows/,
    ],
    [
      'a name poses as a row',
      (table) => table.sql(`UPDATE @table SET fullname = ${forged} WHERE mailbox = '#3'`),
      /several rows/,
    ],
    ['a PIN is in another column', (table) => table.sql(`UPDATE @table SET vmsecret = '${TYPED}'`), /column vmsecret/],
  ])('%s', async (_name, happen, fault) => {
    const { pbx, table } = await site();
    const before = await pbx.user(1);
    await happen(table, pbx);
    expect((await pbx.follow()).join()).toMatch(fault);
    expect([await pbx.user(1), await everyone(pbx)]).toEqual([before, ALL_IN]);
  });
});

test('the files are followed while the table is down, and a table that Asterisk no longer reads has gone', async () => {
  const { pbx, table } = await site();
  table.fails = () => true;
  await pbx.edit([`#4 => ${TYPED},New Starter`]);
  expect(await pbx.attempt(4, TYPED)).toBe('admitted');
  table.fails = () => false;
  expect(await pbx.watch.table.look(true)).toBe(true);
  pbx.write('extconfig.conf', '[settings]\n');
  table.isMapped = false;
  expect([await pbx.follow(), await pbx.attempt(1, SAMS)]).toEqual([[], 'inactive']);
});

test('a file that stops early loses nobody, though Asterisk then lists no mailboxes', async () => {
  const { pbx } = await site();
  await pbx.edit([`#4 => ${TYPED},Kim Example`, `#5 => ${TYPED},Max Example`]);
  expect([await pbx.edit([]), await pbx.attempt(4, TYPED)]).toEqual([
    [expect.stringMatching(/stops early/)],
    'admitted',
  ]);
  pbx.reload();
  expect([await pbx.follow(), await pbx.attempt(4, TYPED)]).toEqual([[], 'inactive']);
});

test('a user whose row cannot be read does not move to a namesake’s new mailbox', async () => {
  const { pbx, table, edit } = await site();
  table.fails = (sql) => sql.endsWith(`= 'north'`);
  await edit(`INSERT INTO @table VALUES ('south', '#4', '${BLANK}', 'Pat Jones')`);
  expect([await pbx.attempt(4, PATS), await pbx.attempt(2, PATS)]).toEqual(['wrong', 'admitted']);
});

describe('a password column', () => {
  test('of four characters holds the placeholder', async () => {
    const { pbx, table, edit } = await unfollowed({ password: 'char(4)' });
    expect(await edit(`INSERT INTO @table VALUES ('default', '#1', '4826'), ('default', '#2', '482')`)).toEqual([]);
    expect([await pbx.attempt(2, '482'), await table.passwords()]).toEqual(['admitted', [BLANK, BLANK]]);
  });

  const lenient = `CREATE FUNCTION public.as_number() RETURNS trigger LANGUAGE plpgsql AS
      $$ BEGIN NEW.password = coalesce(substring(NEW.password FROM '^[0-9]+'), '0'); RETURN NEW; END $$;
    CREATE TRIGGER lenient BEFORE UPDATE ON @table FOR EACH ROW EXECUTE FUNCTION public.as_number();`;
  test.each([
    ['is numeric', 'integer', ''],
    ['allows only digits', `text CHECK (password ~ '^[0-9]*$')`, ''],
    ['turns text into 0', 'text', lenient],
  ])('that %s keeps its PIN, which is named and resets nobody again', async (_name, password, more) => {
    const { pbx, table, edit } = await unfollowed({ password });
    const faults = await edit(`${more} INSERT INTO @table VALUES ('default', '#1', '${SAMS}')`);
    expect(faults).toEqual([expect.stringMatching(/could not take the PIN of .*takes the text -vmg/)]);
    expect([faults.join().includes(SAMS), String(await table.passwords())]).toEqual([false, SAMS]);
    await pbx.choosePin(1, CHOSEN);
    expect([await pbx.follow(), await pbx.attempt(1, CHOSEN)]).toEqual([faults, 'admitted']);
  });
});

test('cut short at any step, a PIN leaves the table only after its hash is committed, and is taken once', async () => {
  const { pbx, table } = await site();
  const { id } = await pbx.account(1);
  const secrets = () => stores.value('SELECT count(*)::int FROM vmgate._secrets WHERE user_id = $1', id);
  await table.sql(typing(TYPED));
  for (let [last, steps] = [1, 1]; steps >= last - 1 && (await table.passwords()).includes(TYPED); last++) {
    steps = 0;
    pbx.step = () => {
      if (++steps >= last) throw new Error('killed');
    };
    await pbx.follow().catch((error) => expect(error.message).toBe('killed'));
    expect((await table.passwords()).includes(TYPED) || (await secrets()) === 2).toBe(true);
  }
  pbx.step = () => {};
  expect([await pbx.follow(), await secrets(), await everyone(pbx)]).toEqual([[], 2, ALL_IN.with(0, 'wrong')]);
  expect([await pbx.attempt(1, TYPED), await table.passwords()]).toEqual(['admitted', [BLANK, BLANK, BLANK]]);
});

describe('undoing', () => {
  const backUp = (pbx, rows) =>
    Backup.make(pbx.config, new Draft(), { rows, promptFolder: null, recordingFolder: null });
  const pinsOf = (pbx) =>
    [SAMS, PATS, LEES].map((password, index) => ({
      ...{ extension: pbx.box(index + 1), context: index === 1 ? 'north' : 'default', password },
    }));
  const undo = (pbx) => undoTable(pbx.config, Backup.all(pbx.config), pbx.asterisk);

  test('keeps a PIN that has just been typed, and gives no leaver’s to a newcomer', async () => {
    const { pbx, table, edit } = await site();
    backUp(pbx, pinsOf(pbx));
    await edit(`UPDATE @table SET (password, fullname) = ('${TYPED}', 'Nia Newcomer') WHERE mailbox = '#3'`);
    await table.sql(typing(CHOSEN));
    expect(await undo(pbx)).toEqual([
      expect.stringMatching(new RegExp(`no PIN to go back to.*: ${pbx.box(3)}@default.$`)),
    ]);
    expect(await table.passwords()).toEqual([CHOSEN, PATS, BLANK]);
  });

  test.each([/./, /^UPDATE/, /context > 'default'/])('stops before any PIN is sent if %s fails', async (pattern) => {
    const { pbx, table } = await site();
    backUp(pbx, pinsOf(pbx));
    table.fails = (sql) => pattern.test(sql);
    await expect(undo(pbx)).rejects.toThrow('could not put the PINs back');
    await expect(undoTable(pbx.config, Backup.all(pbx.config), null)).rejects.toThrow('nothing was changed');
    expect(table.statements.join()).not.toContain(SAMS);
  });

  test('with a backup of the first format needs no table, and names its rows', async () => {
    const { pbx } = await site();
    const file = join(backUp(pbx, []).path, 'run.json');
    writeFileSync(file, JSON.stringify({ ...JSON.parse(readFileSync(file, 'utf8')), version: 1, rows: undefined }));
    expect(await undoTable(pbx.config, Backup.all(pbx.config), null)).toEqual([]);
    expect(await undo(pbx)).toEqual([expect.stringContaining(`${pbx.box(2)}@north`)]);
  });
});
