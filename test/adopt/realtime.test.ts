/** A site with two tenants in a realtime table of its own, and a named mailbox in a file. `test/stores` has the variations. */
import { appendFileSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { run, withArguments } from '../../src/programs/program.js';
import { DebianPbx } from '../support/debian-pbx.js';
import { findSqlite } from '../support/programs.js';
import { until } from '../support/until.js';

const [NORTHS, SOUTHS, DESKS, TYPED] = ['739154', '058193', '960273', '517382'];
const DIALPLAN = `
[office]
exten => 1,1,VoiceMailMain(100@north)
exten => 2,1,VoiceMailMain(100@south)
exten => 3,1,VoiceMailMain(frontdesk@north)
`;
const TABLE = `CREATE TABLE boxes (uniqueid integer, context varchar(80), mailbox varchar(80), password varchar(10), fullname text);
  INSERT INTO boxes VALUES (1, 'north', '100', '${NORTHS}', 'Sam Sample'), (2, 'south', '100', '${SOUTHS}', 'Pat Jones'),
    (3, 'south', '300', '${TYPED}', 'Lee Leaver')`;

/** Asterisk logs all that it can, and each `asterisk` that is run has its arguments noted in the same file. */
async function site(onTestFinished, driver, additions, prepare) {
  const pbx = new DebianPbx();
  onTestFinished(() => pbx.stop());
  const log = join(pbx.root, 'everything.log');
  const logger = `${log} => debug,verbose(9),notice,warning,error\n`;
  await pbx.start({ 'extensions.conf': DIALPLAN, 'logger.conf': logger, ...additions }, async () => {
    for (const sample of ['extensions.ael', 'extensions.lua']) rmSync(pbx.path(sample));
    writeFileSync(pbx.path('voicemail.conf'), `[general]\nformat = wav\n[north]\nfrontdesk => ${DESKS},Front Desk\n`);
    pbx.putOnPath(`echo "$*" >> ${log}`);
    await prepare(pbx);
  });
  await Promise.all([pbx.launchNode(), pbx.cli('core set debug 1'), pbx.cli(`core set debug 5 res_config_${driver}`)]);
  const verdict = async (number, pin) => {
    const phone = await pbx.dialWithPin('555', number, pin);
    const words = await phone.hearOneOf('vm-youhave', 'incorrect', 'inactive', 'locked');
    await phone.hangUp();
    return words;
  };
  const expectNoPinLogged = (...others) => {
    const text = [readFileSync(log, 'utf8'), ...others].join('\n');
    expect(text).toMatch(/DEBUG.*SELECT \* FROM (public.)?boxes/);
    expect(
      text.match(new RegExp(`.*(?<![\\w.])(${[NORTHS, SOUTHS, DESKS, TYPED].join('|')})\\b.*`))?.[0],
    ).toBeUndefined();
  };
  return { pbx, verdict, expectNoPinLogged };
}

test.concurrent('in PostgreSQL: each opens with its own PIN alone, guessing locks one, and undoing gives all back', async ({
  onTestFinished,
}) => {
  const additions = {
    'extconfig.conf': 'voicemail => pgsql,vmgate,public.boxes\nextensions => pgsql,vmgate,public.plan\n',
    'extensions.conf': `${DIALPLAN}switch => Realtime\n`,
  };
  const { pbx, verdict, expectNoPinLogged } = await site(onTestFinished, 'pgsql', additions, async (each) => {
    each.connectToPostgres();
    await each.sql(`${TABLE.replaceAll('boxes', 'public.boxes')};
      CREATE TABLE public.plan AS SELECT 'office' AS context, '600' AS exten, 1 AS priority, 'VoicemailMain' AS app, '100@north' AS appdata`);
  });
  const rows = () => pbx.sql('SELECT * FROM public.boxes ORDER BY uniqueid');
  const original = [pbx.snapshot(), await rows()];

  // The last row refuses the placeholder, once the others have it.
  await pbx.sql(`ALTER TABLE public.boxes ADD CONSTRAINT digits CHECK (uniqueid < 3 OR password ~ '^[0-9]+$')`);
  const failed = await pbx.adopt();
  expect(failed.stderr).toMatch(/could not take the PIN of 300@south .*\n.*Everything has been put back/);
  expect([pbx.snapshot(), await rows(), await pbx.sql('SELECT FROM vmgate.users')]).toEqual([...original, []]);
  await pbx.sql('ALTER TABLE public.boxes DROP CONSTRAINT digits');

  const { code, stdout } = await pbx.adopt();
  expect([code, stdout]).toEqual([0, expect.stringMatching(/public.boxes, the column password .* -vmg: 100@north/)]);
  expect(await rows()).toEqual(original[1].map((row) => ({ ...row, password: '-vmg' })));
  expect(await pbx.faults()).toEqual([expect.stringMatching(/^bypasses: realtime extensions, first at office,600/)]);
  await pbx.sql(/UPDATE \.\.\..*/.exec(stdout)[0].replace('...', 'public.plan'));
  expect(await pbx.faults()).toEqual([]);
  const eachWithItsOwn = () => Promise.all([verdict('1', NORTHS), verdict('2', SOUTHS), verdict('3', DESKS)]);
  expect((await Promise.all([eachWithItsOwn(), verdict('600', NORTHS)])).flat()).toEqual(Array(4).fill('vm-youhave'));
  const othersPins = [verdict('1', SOUTHS), verdict('2', DESKS), verdict('3', NORTHS)];
  expect(await Promise.all(othersPins)).toEqual(Array(3).fill('incorrect'));
  await Promise.all([verdict('1', DESKS), verdict('1', TYPED)]);
  expect(await eachWithItsOwn()).toEqual(['locked', 'vm-youhave', 'vm-youhave']);

  const follower = pbx.launchFollower();
  await follower.logged('in step with the PBX');
  await pbx.sql('ALTER TABLE public.boxes RENAME TO gone');
  await follower.logged('Asterisk cannot read it');
  expect(await pbx.attempt('100@south', SOUTHS)).toBe('admitted');
  await pbx.sql(
    `UPDATE public.gone SET password = '${TYPED}' WHERE uniqueid = 1; ALTER TABLE public.gone RENAME TO boxes`,
  );
  await until(async () => (await rows())[0].password === '-vmg', 'the PIN to leave the table');
  expect(await Promise.all([verdict('1', TYPED), verdict('2', TYPED)])).toEqual(['vm-youhave', 'incorrect']);

  const undone = await pbx.adopt(['--undo', '--yes']);
  expect([undone.code, pbx.snapshot(), await rows()]).toEqual([0, ...original]);
  expect(await pbx.cli('core set debug 0 res_config_pgsql')).toContain('was 5');
  expect(await pbx.cli('core set debug 0')).toContain('was 1');
  expectNoPinLogged(failed.stderr, stdout, follower.stdout, undone.stdout);
  expect(await eachWithItsOwn()).toEqual(Array(3).fill('vm-youhave'));
});

test.concurrent('in SQLite, through ODBC: adopted, followed and given back', async ({ onTestFinished }) => {
  const sqlite = await findSqlite();
  let sql;
  const additions = { 'extconfig.conf': 'voicemail => odbc,site,boxes\n' };
  const { pbx, verdict, expectNoPinLogged } = await site(onTestFinished, 'odbc', additions, async (each) => {
    const file = join(each.root, 'site.db');
    sql = (text) => run(withArguments(sqlite.program, '-cmd', '.timeout 10000', file, text));
    each.edit('modules.conf', 'noload => res_config_odbc.so', '');
    each.addLibraries(sqlite.libraries);
    appendFileSync(join(each.root, 'odbc.ini'), `[site]\nDriver = ${sqlite.driver}\nDatabase = ${file}\n`);
    writeFileSync(
      each.path('res_odbc.conf'),
      `[ENV]\nODBCSYSINI => ${each.root}\n[site]\ndsn => site\npre-connect => yes\n`,
    );
    await sql(TABLE);
  });
  const original = await sql('SELECT * FROM boxes WHERE uniqueid < 3');
  const follower = pbx.launchFollower();
  const { code, stdout } = await pbx.adopt();
  expect([code, await sql('SELECT DISTINCT password FROM boxes')]).toEqual([0, '-vmg\n']);
  await follower.logged('in step with the PBX');

  await sql(`UPDATE boxes SET password = '${TYPED}' WHERE uniqueid = 1; DELETE FROM boxes WHERE uniqueid = 3;
    INSERT INTO boxes VALUES (4, 'west', '400', NULL, 'No Pin')`);
  await until(async () => !(await pbx.account('300')).active, 'the deleted row to be followed');
  await until(async () => (await sql('SELECT DISTINCT password FROM boxes')) === '-vmg\n', 'the PINs to leave');
  expect(await Promise.all([verdict('1', TYPED), verdict('2', SOUTHS)])).toEqual(['vm-youhave', 'vm-youhave']);

  const undone = await pbx.adopt(['--undo', '--yes']);
  expect(undone.stdout).toContain('no PIN to go back to, so give each one: 400@west.');
  expect(await sql('SELECT * FROM boxes WHERE uniqueid < 3')).toBe(original);
  expectNoPinLogged(stdout, follower.stdout, undone.stdout);
});
