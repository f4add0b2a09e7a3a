/** What the pages, the metrics and the other ways in make of a PBX that is followed. */
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { auditFileChange, expectFollower, noteUndone, setFaults } from '../../src/admin/pbxs.js';
import { freePort } from '../../src/programs/ports.js';
import { prepareDovecot } from '../../src/standalone/local-dovecot.js';
import { scratch } from '../support/command.js';
import { Raw } from '../support/imap.js';
import { BLANK, BY_PBX, PaperPbx } from '../support/paper-pbx.js';
import { MailServer } from '../support/smtp.js';
import { fetching, NEW_PIN, PASSWORD, PIN, Stores } from '../support/stores.js';
import { until } from '../support/until.js';
import { Script, startRestNode } from '../support/vmrest.js';
import { Client } from '../support/web.js';

const stores = new Stores();
const smtp = new MailServer();
let [url, admin, helpDesk, ports] = [];
beforeAll(async () => {
  await stores.start();
  const dovecot = await prepareDovecot(stores.home, fetching);
  await stores.run(dovecot.service);
  ports = { METRICS_PORT: await freePort(), IMAP_PORT: await freePort() };
  const settings = { ...dovecot.settings, ...(await smtp.start()).settings, ...ports, VOICEMAIL_SPOOL: scratch() };
  ({ url } = await startRestNode(stores, settings));
  await stores.sql(`UPDATE vmgate.settings SET self_service_reset = true, exempt_sources = '{127.0.0.1}'`);
  [admin, helpDesk] = [new Client(url), new Client(url)];
  await admin.signIn((await stores.webUser('is_admin = true')).alias);
  await helpDesk.signIn((await stores.webUser('is_helpdesk = true')).alias);
});
afterAll(() => stores.stop().finally(smtp.stop));

const sam = (pin = BLANK) => `#1 => ${pin},Sam Sample,sam@example.com`;
const pat = (pin = BLANK) => `#2 => ${pin},Pat Jones`;

async function site() {
  const pbx = new PaperPbx(stores);
  onTestFinished(() => stores.sql('DELETE FROM vmgate.users WHERE mailbox_in_pbx; DELETE FROM vmgate._pbxs'));
  await pbx.edit([sam(PIN), pat('058193')]);
  const pageOf = async (last) => `/admin/users/${(await pbx.user(last)).id}`;
  return Object.assign(pbx, { sams: await pageOf(1), pats: await pageOf(2) });
}
const textAt = async (path, client = admin) => (await client.get(path)).text;

describe('the first page and the metrics', () => {
  const fault = (what) => ({ where: 'voicemail.conf:3', what, fix: 'Mend that line.' });
  const metricsSay = (expected) =>
    until(async () => {
      const text = await (await fetch(`http://127.0.0.1:${ports.METRICS_PORT}/metrics`)).text();
      const found = [...text.matchAll(/^vmgate_follower(?:s\{state="|_)(\w+)\S* ([1-9]\d*)$/gm)];
      return found.map(([, name, value]) => `${name} ${value}`).join(', ') === expected;
    }, `the metrics to say "${expected}"`);

  test('show a follower that was never started, what it could not do, and that it has stopped', async () => {
    const { root } = await site();
    expect(await textAt('/admin')).toContain(`The follower of ${root} has never been started.`);
    await metricsSay('never_started 1');

    await expectFollower(stores.database, root, 600);
    expect(await textAt('/admin')).toContain('Nothing needs attention');
    await setFaults(stores.database, root, Array(12).fill(fault('<b> is no mailbox')));
    const { text, bytes } = await admin.get('/admin');
    expect(text.match(/voicemail.conf:3.*?<b> is no mailbox\..*?Mend that line\./g)).toHaveLength(10);
    expect([text.includes('And 2 more'), bytes.includes('<b>')]).toEqual([true, false]);
    expect(await textAt('/admin', helpDesk)).not.toContain('voicemail.conf');
    await metricsSay('running 1, faults 12');

    await expectFollower(stores.database, root, 0);
    expect(await textAt('/admin')).toMatch(/has stopped\..*systemctl enable --now vmgate-follow/s);
    expect(await textAt('/admin')).not.toContain('is no mailbox');
    await metricsSay('stopped 1');
  });

  test('show a site that an earlier release adopted, and a follower that fails at its first comparison', async () => {
    await site();
    await stores.sql('DELETE FROM vmgate._pbx_mailboxes; DELETE FROM vmgate._pbxs');
    expect(await textAt('/admin')).toContain('The follower of the PBX has never been started.');
    await expectFollower(stores.database, 'office', 600);
    await setFaults(stores.database, 'office', [fault('Asterisk does not answer')]);
    expect(await textAt('/admin')).toContain('Asterisk does not answer.');
    await noteUndone(stores.database, 'office');
    expect(await textAt('/admin')).toContain('Nothing needs attention');
  });
});

describe('a user’s page', () => {
  const readOnlyIn = (text) => [...text.matchAll(/ name="(\w+)"[^>]* readonly/g)].map(([, name]) => name);
  async function save(path, changes) {
    const shown = [...(await textAt(path)).matchAll(/name="shown\.(\w+)" value="(.*?)"/g)];
    const fields = shown.flatMap(([, name, value]) => [name, `shown.${name}`].map((each) => [each, value]));
    return admin.post(path, { ...Object.fromEntries(fields), ...changes });
  }

  test('marks what the PBX owns, and saves only the rest', async () => {
    const pbx = await site();
    expect(readOnlyIn(await textAt(pbx.sams))).toEqual(['extension', 'first_name', 'last_name', 'email']);
    expect(readOnlyIn(await textAt(pbx.pats))).toEqual(['extension', 'first_name', 'last_name']);
    const before = await pbx.user(1);
    for (const change of [{ extension: '55' }, { last_name: 'Other' }, { email: 'other@example.com' }]) {
      const { status, text } = await save(pbx.sams, { ...change, alias: 'ssample' });
      expect([status, text.includes('the PBX owns a field that you changed')]).toEqual([400, true]);
      expect(text).not.toContain(`value="${Object.values(change)}"`);
    }
    expect(await pbx.user(1)).toEqual(before);

    await save(pbx.pats, { email: 'pat@example.com', alias: 'pjones' });
    await pbx.edit([sam(), `#2 => ${BLANK},Pat Smith`]);
    expect(await pbx.user(2)).toMatchObject({ email: 'pat@example.com', alias: 'pjones', last_name: 'Smith' });
    expect(await textAt(`/admin/users/${(await stores.webUser()).id}`)).not.toMatch(/PBX|readonly/);
  });

  test('of a leaver who was locked is no longer linked from the first page', async () => {
    const pbx = await site();
    await stores.setFlags(pbx.box(1), 'locked = true');
    expect(await textAt('/admin/overview')).toContain(pbx.sams);
    await pbx.edit([pat()]);
    expect(await textAt('/admin/overview')).not.toContain(pbx.sams);
  });

  test('and the audit trail say what has become of the mailbox', async () => {
    const pbx = await site();
    const deleted = `Mailbox ${pbx.box(1)}@default was deleted in the PBX`;
    await pbx.edit([pat()]);
    for (const client of [admin, helpDesk]) expect(await textAt(pbx.sams, client)).toContain(deleted);
    await admin.post(`${pbx.sams}/active`, { active: 'true' });
    expect(await textAt(pbx.sams)).toContain('has been set active since');
    expect(await pbx.attempt(1, PIN)).toBe('admitted');
    await pbx.edit([sam(), pat()]);
    expect(await textAt(pbx.sams)).not.toContain(deleted);
    await pbx.edit([`#1 => ${NEW_PIN},Lee Example`, pat('058193')], new Date(Date.now() + 1000));
    expect(await textAt(pbx.sams)).toContain('The PBX has given it to someone else');
    expect(await textAt(`/admin/users/${(await pbx.user(1)).id}`)).not.toContain('someone else');

    await pbx.edit([`#1 => ${BLANK},Lee Example`, pat('058193')], new Date(0));
    await stores.database.transaction(BY_PBX, (transaction) =>
      auditFileChange(transaction, '/etc/asterisk/extensions_custom.conf'),
    );
    const rows = (await textAt('/admin/audit')).split('<tr>').map((row) => row.replace(/(<.*?>)+/g, '|'));
    for (const row of [
      'Mailbox deleted',
      'Mailbox put back',
      'Mailbox given to someone else',
      'Old PIN not used|it came back with an old copy of the file',
      'PBX file updated|/etc/asterisk/extensions_custom.conf',
    ])
      expect(rows).toContainEqual(expect.stringContaining(`|${row}|The PBX|`));
  });
});

test.each([
  ['deleted', [pat()], 'inactive'],
  ['given to someone else', [`#1 => ${NEW_PIN},Lee Example`, pat()], 'wrong'],
])('a user whose mailbox is %s can sign in nowhere, and their sessions end', async (_what, lines, byPhone) => {
  const pbx = await site();
  const [extension, alias] = [pbx.box(1), `sam${pbx.number}`];
  const mine = 'UPDATE vmgate.users SET alias = $2, is_admin = true, needs_enrollment = false WHERE extension = $1';
  await stores.sql(mine, extension, alias);
  await stores.setPin(extension, PASSWORD, 'password');
  const [browser, mailProgram] = [new Client(url), await Raw.open(ports.IMAP_PORT)];
  await browser.get('/reset');
  await browser.post('/reset', { extension });
  const link = /http\S+/.exec((await smtp.next('sam@example.com', 'Choose a new')).text)[0].slice(url.length);

  const signIn = async (client, imap) => ({
    account: (await client.signIn(alias)).text.includes('Sign out'),
    console: await client.isSignedIn('/admin'),
    visual: (await client.signInVisual(extension)).text.includes('Sign out'),
    imap: /^a OK/m.test(await imap.say(`a LOGIN ${alias} ${PASSWORD}`)),
    vmrest: (await new Script(url, alias).get('users')).status === 200,
    link: (await client.get(link)).text.includes('name="token"'),
  });
  const all = (works) => ({ account: works, console: works, visual: works, imap: works, vmrest: works, link: works });
  expect(await pbx.attempt(1, PIN)).toBe('admitted');
  expect(await signIn(browser, mailProgram)).toEqual(all(true));

  await pbx.edit(lines);
  for (const area of ['/account', '/admin', '/visual']) expect(await browser.isSignedIn(area), area).toBe(false);
  await until(() => mailProgram.closed, 'the IMAP session to end');
  const another = await Raw.open(ports.IMAP_PORT);
  onTestFinished(() => void another.socket.destroy());
  expect(await signIn(new Client(url), another)).toEqual(all(false));
  expect(await pbx.attempt(1, PIN)).toBe(byPhone);
});
