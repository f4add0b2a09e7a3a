/**
 * Makes the dumps and lists of one row of RELEASES in test/fixtures, by running that release:
 *
 *   npx tsx test/releases/record.ts COMMIT [PART...] && npm run format
 *
 * The parts are surface, data and adoption. For the last, first put an `office` among the release's fixtures: a copy of
 * the one before will do. It needs the pg_dump of the tests' PostgreSQL, on PATH or named by PG_DUMP.
 *
 * The fixtures stand for what sites already have, so a test that fails on them is never mended by changing them.
 */
import assert from 'node:assert/strict';
import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { launch, removeScratch, scratch, vmgate } from '../support/command.js';
import { DebianPbx } from '../support/debian-pbx.js';
import { MailServer } from '../support/smtp.js';
import { until } from '../support/until.js';
import { copyReplacing, furnish, placesOf } from './adopted-site.js';
import { attempt, build, DATA_GOES_HERE, erase, execute, fixturePath, RELEASES, Site, sparePort } from './release.js';
import * as surface from './surface.js';

const PEPPERS = {
  previous: 'the previous pepper, only for this fixture',
  current: 'the current pepper, only for this fixture',
  branch: 'the pepper of the branch, only for this fixture',
};
const BRANCH_PASSWORD = 'Fern-gully-5';
const LIST_ROUTES = `require('node:diagnostics_channel').subscribe('fastify.initialization', ({ fastify }) =>
  fastify.addHook('onRoute', ({ method, url }) =>
    require('node:fs').appendFileSync(process.env.ROUTES_FILE, method + ' ' + url + '\\n')));`;

const [commit, ...asked] = process.argv.slice(2);
const row = RELEASES.find((each) => each.commit === commit);
assert(row, `name one of these commits: ${RELEASES.map((each) => each.commit).join(', ')}`);

const save = (name, value) => writeFileSync(fixturePath(row, name), `${JSON.stringify(value, null, 2)}\n`);

async function dump(stores, name) {
  const section = async (part) => {
    const flags = ['--no-owner', '--inserts', `--section=${part}`];
    const { stdout } = await execute(process.env.PG_DUMP ?? 'pg_dump', [...flags, stores.postgres.url]);
    // Left out: what only psql understands, a setting that PostgreSQL 14 lacks, and pg_dump's own headings.
    const sql = stdout.replace(/^(\\(un)?restrict .*|SET transaction_timeout.*|--( (Data for )?Name: .*)?)\n/gm, '');
    return sql.replace(/\n{2,}/g, '\n');
  };
  const [before, data, after] = await Promise.all(['pre-data', 'data', 'post-data'].map(section));
  const heading = `-- Written by commit ${commit}, through test/releases/record.ts.\n`;
  writeFileSync(fixturePath(row, 'schema.sql'), heading + before + DATA_GOES_HERE + after);
  writeFileSync(fixturePath(row, name), heading + data);
}

async function recordSurface(release, site) {
  await site.install(release);
  await surface.addAdministrator(site);
  const variables = surface.documentedVariablesOf(release);
  const { files, dialplan } = await surface.asteriskConfigOf(site);
  const hook = join(scratch(), 'list-routes.cjs');
  writeFileSync(hook, LIST_ROUTES);
  const routes = {};
  let metrics;
  for (const [kind, make] of Object.entries(surface.SERVERS)) {
    const [args, settings] = await make();
    const file = `${hook}.${kind}`;
    const server = await site.serve(args, { ...settings, NODE_OPTIONS: `--require ${hook}`, ROUTES_FILE: file });
    routes[kind] = [];
    for (const route of readFileSync(file, 'utf8').match(/^(?!HEAD).+/gm)) {
      const [method, path] = route.split(' ');
      const methods = path.includes('/vmrest/') ? await surface.vmrestMethodsAt(server.url, path) : [method];
      routes[kind].push(...methods.map((each) => `${each} ${path}`));
    }
    routes[kind].sort();
    if (kind === 'plain') metrics = await surface.metricsAt(server.url);
    await server.stop();
  }
  save('migrations.json', surface.migrationsOf(release));
  save('surface.json', {
    commands: await surface.commandsOf(release),
    variables: {
      all: variables,
      checked: await surface.checkedVariablesOf(release, variables),
      required: await surface.requiredVariablesOf(release),
    },
    compose: surface.composeOf(release),
    sql: await surface.sqlNamesOf(site),
    routes,
    metrics,
    prompts: surface.promptsOf(release),
    asterisk: { files, entryPoints: dialplan.split(/^\[/m)[0].match(/(?<=(Goto|Gosub)\()[\w-]+,s,1/g) },
  });
}

/** Uses what migrations 0009 to 0015 added. Resolves to an invitation that has been mailed and not yet used. */
async function useHelpDeskAndMail(centre, smtp, add, give) {
  await centre.sql(`
    UPDATE vmgate.settings SET time_zone = 'Europe/Paris', self_service_reset = true;
    INSERT INTO vmgate.user_templates (name, needs_enrollment, mailbox_context, voice_recognition)
      VALUES ('spoken', false, 'tenant.example.com', true)`);
  await add('2011', 'Desk', '--template', 'spoken');
  await centre.sql(`UPDATE vmgate.users SET is_helpdesk = true WHERE alias = 'desk'`);
  await give('pin', '2011', ['517382']);
  await give('password', 'desk', ['Hazel-row-6']);

  await until(() => centre.value('SELECT vmgate._mail_is_on(true)'), 'the mailer');
  await add('2012', 'Invited', '--email', 'invited@example.com', '--invite');
  await add('2013', 'Moved', '--email', 'moved@gone.example', '--invite');
  const { text } = await smtp.next('invited@example.com', '');
  await until(() => centre.value('SELECT count(*) > 0 FROM vmgate._refused_addresses'), 'the refusal');
  await centre.sql(`UPDATE vmgate._links SET expires_at = '2100-01-01Z'`);
  return { who: '2012', token: new URL(/http\S+token\S+/.exec(text)[0]).searchParams.get('token') };
}

async function recordData(release, centre, branch) {
  const hasMail = release.migrations >= 13;
  const refusesIdleSources = release.migrations >= 10;
  centre.env.CREDENTIAL_PEPPER = PEPPERS.previous;
  branch.env.CREDENTIAL_PEPPER = PEPPERS.branch;
  await Promise.all([centre.install(release), branch.install(release)]);
  const signIns = [];
  const history = [];
  const expectOf = (kind, who, secret, outcome) => signIns.push({ kind, who, secret, outcome });
  const add = (extension, name, ...flags) =>
    centre.must(['user', 'add', extension, name, 'Sample', '--alias', name.toLowerCase(), '--json', ...flags]);
  const set = (kind, who, secret) => centre.must([kind, 'set', who, '--permanent'], secret);
  /** Sets each secret in turn, so that all but the last are history. */
  const give = async (kind, who, secrets, outcome = 'admitted') => {
    for (const secret of secrets) await set(kind, who, secret);
    expectOf(kind, who, secrets.at(-1), outcome);
    for (const secret of secrets.slice(0, -1)) history.push({ kind, who, secret });
  };

  // Nothing here may run out as the dump grows old.
  await centre.sql(`
    UPDATE vmgate.authentication_rules SET expires_after = CASE kind WHEN 'pin' THEN interval '99 years 6 months' END;
    INSERT INTO vmgate.authentication_rules (name, failed_attempts, admin_must_unlock, expires_after, history, reset_after)
      VALUES ('strict', 2, true, NULL, 7, '1 day 2 hours');
    INSERT INTO vmgate.user_templates (name, needs_enrollment, mailbox_context, pin_rule, pin_must_change)
      VALUES ('lobby', false, 'front-desk', 'strict', false);
    UPDATE vmgate.user_templates SET needs_enrollment = false WHERE name = 'default';
    UPDATE vmgate.settings SET max_telephony_sessions = 4, max_imap_sessions = 6, audit_retention_days = 0,
      source_failure_accounts = 50, imap_copy_domain = 'mail.example.com', web_idle_timeout = '45 minutes',
      exempt_sources = '{127.0.0.0/8,192.0.2.7,2001:db8::1,+12025550100${refusesIdleSources ? '' : ',anonymous,pbx.example.com'}}'`);

  // These hashes are wrapped, once the server has run with the next pepper.
  await add('2001', 'Wren', '--email', 'wren@example.com', '--alternate', '+12025550143', '--alternate', '2101');
  await give('pin', '2001', ['739154', '612394']);
  await give('password', 'wren', ['Plum-tree-9', 'Oak & ash, "twice" é']);
  expectOf('pin', '2101', '612394', 'admitted');
  Object.assign(centre.env, { CREDENTIAL_PEPPER: PEPPERS.current, CREDENTIAL_PEPPER_PREVIOUS: PEPPERS.previous });
  await branch.must(['admin', 'add', 'hq', '--permanent'], BRANCH_PASSWORD);
  const [centreServer, branchServer] = await Promise.all([
    centre.serve([], hasMail ? smtp.settings : {}),
    branch.serve(['--branch']),
  ]);
  await until(
    () =>
      centre.value(`SELECT bool_and(hash ~ '[$](wrapped|argon2)[$]') AND count(DISTINCT (kind, pepper_id)) = 2
      AND bool_or(hash ~ 'wrapped') FROM vmgate._secrets`),
    'the rotation',
  );

  await centre.must(['admin', 'add', 'ops', '--permanent'], 'Birch-lane-4');
  expectOf('password', 'ops', 'Birch-lane-4', 'admitted');
  await add('0123', 'Zoe');
  await give('pin', '0123', ['583920', '058193']);
  await give('password', 'zoe', ['Cedar-hill-7', 'Maple-road-3']);
  await centre.sql(`UPDATE vmgate.users SET first_name = 'Zoë', last_name = 'O''Sample; Jr', pager = 'pager@example.com',
    mailbox_options = 'attach=yes|hidefromdir=yes' WHERE alias = 'zoe'`);

  const file = join(scratch(), 'users.csv');
  const locked = ['2003', '2004', '2005'];
  const rows = [...locked, '2006'].map((extension) => `${extension},Imported,Sample,739154`);
  writeFileSync(file, ['Extension,FirstName,LastName,PIN', ...rows].join('\n'));
  await centre.must(['import', file, '--permanent']);
  await centre.setFlags('2003', `rule = 'strict'`);
  for (const wrong of ['882619', '882620']) await attempt(centreServer.url, 'pin', '2003', wrong);
  await until(() => centre.value(`SELECT pin_locked FROM vmgate.account_status WHERE extension = '2003'`), 'the lock');
  await centre.setFlags('2004', 'locked = true');
  await give('password', '2004', ['Cedar-hill-7'], 'locked');
  await centre.setFlags('2004', 'locked = true', 'password');
  await centre.setFlags('2005', `locked_until = '2100-01-01Z'`);
  for (const extension of locked) expectOf('pin', extension, '739154', 'locked');
  await centre.sql(`UPDATE vmgate.users SET active = false WHERE extension = '2006'`);
  expectOf('pin', '2006', '739154', 'inactive');
  await add('2007', 'Gone');
  await centre.must(['user', 'remove', '2007']);
  await centre.sql(
    `INSERT INTO vmgate.users (alias, first_name, last_name, directory) VALUES ('dir', 'Dir', 'Sample', true)`,
  );

  const invitation = hasMail ? await useHelpDeskAndMail(centre, smtp, add, give) : undefined;

  await centre.must(['branch', 'add', 'north', '--url', branchServer.url, '--username', 'hq'], BRANCH_PASSWORD);
  const members = ['2001', '0123', '2003'];
  await centre.must(['branch', 'assign', 'north', ...members]);
  await centre.must(['branch', 'provision', 'north']);
  const atBranch = signIns.filter(({ kind, who }) => kind === 'pin' && members.includes(who));
  for (const [url, list] of [
    [centreServer.url, signIns],
    [branchServer.url, atBranch],
  ]) {
    for (const { kind, who, secret, outcome } of list)
      assert.equal(await attempt(url, kind, who, secret), outcome, who);
  }
  await Promise.all([centreServer.stop(), branchServer.stop()]);

  // With no server running, PINs made in SQL stay unsealed, and hashes under the previous pepper stay there.
  expectOf('pin', '2008', JSON.parse(await add('2008', 'Lobby', '--template', 'lobby')).pin, 'admitted');
  // With an address, the reset leaves a notice that waits to be mailed.
  await add('2009', 'Newcomer', '--email', 'newcomer@example.com');
  expectOf('pin', '2009', await centre.value(`SELECT vmgate.reset_pin('2009')`), 'must_change');
  const { password } = JSON.parse(await centre.must(['password', 'reset', 'newcomer', '--json']));
  expectOf('password', 'newcomer', password, 'must_change');
  Object.assign(centre.env, { CREDENTIAL_PEPPER: PEPPERS.previous, CREDENTIAL_PEPPER_PREVIOUS: PEPPERS.current });
  await add('2010', 'Late');
  await give('pin', '2010', ['947261', '361859']);
  await give('password', 'late', ['Aspen-court-2', 'Willow-bank-8']);

  await Promise.all([dump(centre, 'centre.sql'), dump(branch, 'branch.sql')]);
  save('secrets.json', {
    peppers: PEPPERS,
    signIns,
    history,
    invitation,
    branch: { url: branchServer.url, password: BRANCH_PASSWORD, signIns: atBranch },
  });
}

async function recordAdoption(release) {
  const pbx = new DebianPbx();
  try {
    await pbx.start({}, () => furnish(pbx, release));
    const run = async (...args) => {
      const { code, stdout, stderr } = await vmgate(args, pbx.env, release);
      assert.equal(code, 0, stdout + stderr);
    };
    await erase(pbx);
    await run('migrate');
    await pbx.sql('UPDATE vmgate.authentication_rules SET expires_after = NULL');
    const original = pbx.snapshot();
    const server = launch(['serve'], { ...pbx.env, HTTP_PORT: await sparePort() }, release);
    try {
      await run('adopt', pbx.config, '--yes', '--option-s', 'keep');
      await run('doctor');
    } finally {
      server.child.kill();
      await server.exited;
    }
    const isChanged = (path) => original[path.replace(pbx.root, '')] !== readFileSync(path, 'latin1');
    const places = placesOf(pbx).map((pair) => pair.toReversed());
    rmSync(fixturePath(row, 'adopted'), { recursive: true, force: true });
    copyReplacing(dirname(pbx.config), fixturePath(row, 'adopted'), places, isChanged);
    await dump(pbx, 'adopted.sql');
  } finally {
    await pbx.stop();
  }
}

const PARTS = { surface: recordSurface, data: recordData, adoption: recordAdoption };
const smtp = new MailServer();
const [centre, branch] = [new Site(), new Site()];
try {
  const [release] = await Promise.all([build(row), centre.start(), branch.start(), smtp.start()]);
  mkdirSync(fixturePath(row), { recursive: true });
  for (const part of asked.length > 0 ? asked : Object.keys(PARTS)) await PARTS[part](release, centre, branch);
} finally {
  await Promise.all([centre.stop(), branch.stop(), smtp.stop()]);
  removeScratch();
}
