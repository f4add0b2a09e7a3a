/** Files of the kinds that real sites have. All are invented. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, beforeEach, expect, test } from 'vitest';
import { unpackAsterisk } from '../../src/programs/find.js';
import { ROOT, scratch, vmgate } from '../support/command.js';
import { fetching, Stores } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());
beforeEach(() => stores.sql('DELETE FROM vmgate.users; DELETE FROM vmgate.retired_mailboxes'));

const fixture = (name) => join(ROOT, 'test/fixtures/import', name.endsWith('.csv') ? name : `${name}/voicemail.conf`);
const importing = (file) => stores.command(['import', file]);
const written = (name, text) => {
  const file = join(scratch(), name);
  writeFileSync(file, text);
  return file;
};

const SAM = { extension: '2001', first_name: 'Sam', last_name: 'Sample', pin: '739154', standing: 'good' };
const within = (name) => ({ extension: name.split('@')[0], mailbox_context: name.split('@')[1] });
const email = 'sam@example.com';

test.each([
  [
    '01-stock-example',
    /^$/,
    [SAM, { ...within('4000@default'), pin: '615203' }, { ...within('4000@other'), pin: '907162' }],
  ],
  ['13-named-mailbox', /^$/, [{ pin: '058193' }, { extension: 'frontdesk', pin: '739154' }]],
  [
    '17-users-conf-twin',
    /2001@default is skipped.*\n.*2002@default is skipped/,
    [
      { ...SAM, ...within('2001@office') },
      { ...within('2002@office'), pin: '058193' },
    ],
  ],
  [
    '20-two-tenants',
    /^$/,
    [
      { ...within('100@north'), pin: '739154' },
      { ...within('100@south'), pin: '058193' },
    ],
  ],
  [
    '02-options-in-pager',
    /a comma is missing.*\n.*a comma is missing/,
    [
      { ...SAM, email, pager: null, mailbox_options: '' },
      { pin: '058193', pager: null },
    ],
  ],
  [
    '03-name-in-email',
    /not an address.*\n.*not an address/,
    [
      { pin: '739154', email: null },
      { pin: '058193', email: null },
    ],
  ],
  ['04-dotted-context', /^$/, [{ ...SAM, mailbox_context: 'branch.example.com' }]],
  ['05-undeclared-aliases', /2001@phones is an alias/, [SAM]],
  ['06-users-conf', /^$/, [SAM, { extension: '2002', first_name: 'Pat', email: 'pat@example.com', pin: '058193' }]],
  ['06b-users-conf-wins', /2002 is already at .*users.conf/, [{ pin: '058193' }]],
  [
    '08-realtime-table.csv',
    /ignored: uniqueid\n$/,
    [
      { ...SAM, pin: '4826', standing: 'must_change', mailbox_options: 'tz=eastern' },
      { pin: '73915482', standing: 'good' },
    ],
  ],
  [
    '09-freepbx-export.csv',
    /ignored: password, context, mailbox\n.*no voicemail are skipped: 1/,
    [{ ...SAM, email, mailbox_context: 'default' }],
  ],
  [
    '10-freepbx-no-mailbox-column.csv',
    /skipped: 1/,
    [{ ...SAM, email, mailbox_context: 'default', needs_enrollment: false }],
  ],
  ['11-cisco-template.csv', /^$/, [{ template: 'default' }, { template: 'default' }]],
  ['12-number-heading.csv', /^$/, [{ ...SAM, email, standing: 'must_change', needs_enrollment: true }]],
  ['15-extra-comma', /a stray comma/, [{ ...SAM, mailbox_options: 'attach=yes|saycid=yes' }]],
  ['18-mixed-encoding', /voicemail.conf:1: warning: this line is not UTF-8/, [{ ...SAM, first_name: 'Zoë' }]],
  ['19-quoted-fields', /^$/, [{ ...SAM, email }]],
])('%s imports', async (name, warnings, expected) => {
  const { code, stdout, stderr } = await importing(fixture(name));
  expect([code, stderr]).toEqual([0, expect.stringMatching(warnings)]);
  expect(stdout + stderr).not.toMatch(/739154|058193/);
  const users = await stores.sql('SELECT * FROM vmgate.users ORDER BY extension, mailbox_context');
  for (const [index, user] of users.entries()) {
    const pin = expected[index]?.pin;
    const outcome = pin && (await stores.signIn(`${user.extension}@${user.mailbox_context}`, pin));
    Object.assign(user, outcome?.is === 'admitted' && { pin, standing: outcome.standing.is });
  }
  expect(users).toMatchObject(expected);
});

test.each([
  [() => fixture('07-realtime-site'), /extconfig.conf:2: .* site_mailboxes .*vmgate adopt.*no mailboxes in/s],
  [() => written('u.csv', 'Extension,TemplateAlias\n1,sales'), /no template named sales; there are: default/],
  [() => written('u.csv', 'Line,Owner,Secret Code\n2001,Sam,739154'), /Those found are: Line, Owner, Secret Code\n/],
  [() => written('u.csv', 'ssample,739154'), /one must be Extension or Alias\n$/],
  [() => written('u.csv', 'Extension,PIN\n'), /nothing was imported: .* no users below its headings/],
  [() => written('voicemail.conf', '[general]\nformat=wav\n'), /nothing was imported: there are no mailboxes/],
  [() => written('voicemail.conf', `[default]\n${'2001 => 1,A B C\n'.repeat(3_000_000)}`), /over 500,000 lines/],
])('file %# is refused by its cause', async (file, cause) => {
  expect(await importing(file())).toMatchObject({ code: 1, stderr: expect.stringMatching(cause) });
  expect(await stores.sql('SELECT FROM vmgate.users')).toEqual([]);
});

test('a column of new PINs sets them, and a file in which no column sets anything fails', async () => {
  await stores.user(undefined, '2001');
  expect((await importing(fixture('16-nothing-to-set.csv'))).stdout).toBe('0 created, 1 updated, 0 unchanged.\n');
  expect(await stores.attempt('2001', '472916')).toBe('admitted');
  for (const text of ['alias,code\n2001,472916', 'extension,code\n2001,472916'])
    expect(await importing(written('u.csv', text))).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/no column .* sets anything/),
    });
});

test('the examples in Asterisk’s own sample are skipped', async () => {
  const sample = join((await unpackAsterisk(fetching)).root, 'etc/asterisk/voicemail.conf');
  expect(await importing(sample)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("but Asterisk's examples"),
  });
  const { code, stderr } = await importing(
    written('voicemail.conf', `#include ${sample}\n[default]\n2001 => 739154,Sam\n`),
  );
  expect([code, stderr.match(/is the example/g).length]).toEqual([0, 2]);
  expect(await stores.sql('SELECT extension FROM vmgate.users')).toEqual([{ extension: '2001' }]);
});

test('LOG_LEVEL is read in any letter case', async () => {
  const { stderr } = await vmgate(['serve'], { LOG_LEVEL: 'WARN' });
  expect(stderr).toContain('DATABASE_URL is not set');
  expect(stderr).not.toContain('LOG_LEVEL');
});
