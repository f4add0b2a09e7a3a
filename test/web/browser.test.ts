/** With SCREENSHOTS set to a folder, these also save each page there, wide and at phone width. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import { samplesOfWav } from '../../src/call/audio.js';
import { launchChromium } from '../support/browser.js';
import { ROOT } from '../support/command.js';
import { Ear, voice } from '../support/ear.js';
import { codeOf } from '../support/programs.js';
import { Stack } from '../support/stack.js';
import { NEW_PASSWORD, NEW_PIN, PASSWORD, PIN, times, WRONG_PIN } from '../support/stores.js';
import { webSettings } from '../support/web.js';

const stack = new Stack();
let browser;
let url;
let admin;
const complaints = [];
beforeAll(async () => {
  const settings = await webSettings(await stack.start());
  url = settings.WEB_URL;
  await stack.serve(settings);
  browser = await launchChromium();
  admin = await stack.webUser(`is_admin = true, first_name = 'Site', last_name = 'Administrator'`);
});
afterEach(async () => {
  for (const context of browser.contexts()) await context.close();
  expect(complaints.splice(0)).toEqual([]);
});
afterAll(async () => {
  await browser?.close();
  await stack.stop();
});

/** Signs in by keyboard alone. */
async function open(path, name, secret) {
  const page = await (await browser.newContext({ viewport: { width: 1200, height: 800 } })).newPage();
  page.on('console', (message) => /Content Security Policy/.test(message.text()) && complaints.push(message.text()));
  await page.goto(url + path);
  await page.waitForSelector('input:focus');
  await look(page, `sign-in${path.replace('/', '-')}`);
  await page.keyboard.type(name);
  await page.keyboard.press('Tab');
  await page.keyboard.type(secret);
  await Promise.all([page.waitForEvent('load'), page.keyboard.press('Enter')]);
  return page;
}
const openConsole = () => open('/admin', admin.alias, PASSWORD);
const press = (page, name, role = 'button') =>
  Promise.all([page.waitForEvent('load'), page.getByRole(role, { name, exact: true }).first().click()]);
const follow = (page, name) => press(page, name, 'link');
const said = (page) => page.locator('.notice').first().innerText();

async function fill(page, values) {
  for (const [label, value] of Object.entries(values)) await page.getByLabel(label, { exact: true }).fill(value);
}

test('the navigation is on one line at laptop width', async () => {
  const page = await openConsole();
  await look(page, 'console-overview');
  const middles = await page
    .locator('header > *, nav a')
    .evaluateAll((all) => all.map((each) => each.getBoundingClientRect()).map(({ top, bottom }) => (top + bottom) / 2));
  expect(Math.max(...middles) - Math.min(...middles)).toBeLessThan(5);
});

/** Checks that a page fits a phone, and that every control has a label. */
async function look(page, name) {
  for (const width of [360, 1200]) {
    await page.setViewportSize({ width, height: 800 });
    expect(await page.evaluate('document.documentElement.scrollWidth'), `${name} at ${width}`).toBeLessThanOrEqual(
      width,
    );
    if (process.env.SCREENSHOTS)
      await page.screenshot({ path: join(process.env.SCREENSHOTS, `${name}-${width}.png`), fullPage: true });
  }
  expect(
    await page.$$eval(
      'input:not([type=hidden]), select',
      (controls) => controls.filter((each) => each.labels.length === 0).length,
    ),
  ).toBe(0);
}

test('a one-time password leads only to its change; then a PIN changed in the browser signs in by phone', async () => {
  const { extension, alias } = await stack.webUser();
  const { password } = JSON.parse((await stack.command(['password', 'reset', alias, '--json'])).stdout);
  await times(3, () => stack.attempt(extension, WRONG_PIN));
  const page = await open('/account', alias, password);
  await page.goto(`${url}/account`);
  expect(await page.locator('h1').innerText()).toBe('Choose a new password');

  const changePassword = (secret) =>
    fill(page, { 'Current password': password, 'New password': secret, 'Repeat the new password': secret }).then(() =>
      press(page, 'Change password'),
    );
  await changePassword(`X-${alias}`);
  expect(await said(page)).toContain('it contains the alias, forwards or backwards (alias)');
  await look(page, 'forced-change');
  await changePassword(NEW_PASSWORD);
  expect(await said(page)).toBe('The password has been changed.');
  await look(page, 'account');
  expect(await page.locator('tbody').innerText()).toMatch(/Sign in failed\s+Phone/);

  await fill(page, { 'Your password': NEW_PASSWORD, 'New PIN': NEW_PIN, 'Repeat the new PIN': NEW_PIN });
  await press(page, 'Change PIN');
  expect(await said(page)).toBe('The PIN has been changed.');
  await stack.dialIntoMailbox(extension, NEW_PIN);
});

test('two wrong PINs by phone and one on /visual lock both, and the console’s unlock lets the next call in', async () => {
  const { extension, alias } = await stack.webUser();
  const guesser = await stack.dialWithPin(extension, `${WRONG_PIN}#${WRONG_PIN}`);
  await expect.poll(() => stack.failures(extension)).toBe(2);
  await guesser.hangUp();
  expect(await said(await open('/visual', extension, WRONG_PIN))).toMatch(/do not match.*locked/);
  expect(await said(await open('/visual', extension, PIN))).toMatch(/^This account is locked/);
  await (await stack.dialWithPin(extension)).hear('locked');

  const page = await openConsole();
  await page.getByLabel('Show').selectOption('locked');
  await press(page, 'Search');
  expect(await page.locator('tbody tr').count()).toBe(1);
  await follow(page, alias);
  await look(page, 'user');
  await press(page, 'Unlock');
  await stack.dialIntoMailbox(extension);
  expect(
    await stack.value(
      `SELECT administrator FROM vmgate.audit_events WHERE event = 'unlocked' AND extension = $1`,
      extension,
    ),
  ).toBe(admin.alias);
});

test('a message left by phone plays in the browser, and its caller’s name stays text', async () => {
  const extension = await stack.user();
  const caller = await stack.dial('2025550143', extension, {
    headers: ['P-Asserted-Identity: "<b>Zoë</b> & Co" <sip:2025550143@127.0.0.1>'],
  });
  await caller.answer('vm-theperson', '#');
  await caller.hear('beep');
  await caller.speak(voice('for the browser', 4));
  await caller.press('#');
  await caller.hearToEnd();

  const page = await open('/visual', extension, PIN);
  expect(await page.locator('tbody').innerText()).toMatch(
    /<b>Zoë<\/b> & Co \(2025550143\)\s+\d+ \w+ \d{4}.*\s+0:0[34]\s+New/,
  );
  await look(page, 'visual');
  const played = await page.$eval(
    'audio',
    (audio) =>
      new Promise((resolve, reject) => {
        audio.onended = () => resolve(audio.currentTime);
        audio.play().catch(reject);
      }),
  );
  expect(played).toBeGreaterThan(2.9);

  const [download] = await Promise.all([
    page.waitForEvent('download'),
    page.getByRole('link', { name: 'Download' }).click(),
  ]);
  const ear = new Ear();
  ear.feed(samplesOfWav(readFileSync(await download.path())));
  expect([download.suggestedFilename(), ear.heard]).toEqual([
    expect.stringMatching(/^voicemail-\d+\.wav$/),
    ['for the browser'],
  ]);

  await press(page, 'Delete');
  expect(await page.locator('main').innerText()).toMatch(/has been deleted.*You have no messages/s);
});

test('with a limit of 1 set in the console, a call blocks /visual and the reverse; the console ends either', async () => {
  const { extension, alias } = await stack.webUser();
  const page = await openConsole();
  await follow(page, 'Settings');
  await fill(page, { 'Calls that one user may have at the same time': '1' });
  await press(page, 'Save');
  await look(page, 'settings');
  const end = async (way) => {
    await follow(page, 'Sessions');
    await look(page, 'sessions');
    await Promise.all([
      page.waitForEvent('load'),
      page.locator('tr', { hasText: alias }).filter({ hasText: way }).getByRole('button').click(),
    ]);
  };

  const phone = await stack.dialIntoMailbox(extension);
  expect(await said(await open('/visual', extension, PIN))).toContain('limit of sessions');
  await end('Phone');
  await expect.poll(() => phone.ended, { timeout: 8000 }).toBe(true);
  await expect.poll(() => stack.sessions(extension)).toBe(0);

  const visual = await open('/visual', extension, PIN);
  await (await stack.dialWithPin(extension)).hear('session-limit');
  await press(visual, 'Sign out');
  await (await stack.dialIntoMailbox(extension)).hangUp();
  await expect.poll(() => stack.sessions(extension)).toBe(0);

  const again = await open('/visual', extension, PIN);
  await end('Visual');
  await again.reload();
  expect(await again.locator('h1').innerText()).toBe('Sign in to your messages');
});

test('the console makes a rule and a template, and adds, edits, resets, deactivates and removes a user', async () => {
  const page = await openConsole();
  await follow(page, 'Rules');
  await follow(page, '+ New rule');
  await fill(page, { Name: 'long <PINs>', 'Minimum length': '10', 'A lock lasts for': '45' });
  await press(page, 'Save');
  expect(await said(page)).toContain('needs a number and a unit');
  await fill(page, { 'A lock lasts for': '90 minutes' });
  await press(page, 'Save');
  expect(await page.getByLabel('A lock lasts for').inputValue()).toBe('1 hour 30 minutes');
  await look(page, 'rules');

  await follow(page, 'Templates');
  await follow(page, '+ New template');
  await fill(page, { Name: 'finance' });
  await page.getByLabel('PIN rule').selectOption('long <PINs>');
  await press(page, 'Save');
  await follow(page, 'Rules');
  await follow(page, 'long <PINs>');
  await press(page, 'Remove this rule');
  expect(await said(page)).toBe('It is still in use, in user_templates.');

  await follow(page, 'Users');
  await follow(page, 'Add a user');
  await fill(page, { Extension: '0777', 'First name': '"><script>', 'Last name': "O'Neil" });
  await page.getByLabel('Template').selectOption('finance');
  await press(page, 'Add user');
  const pin = await page.locator('.secret').innerText();
  expect([pin.length, await stack.attempt('0777', pin), await page.locator('h1').innerText()]).toEqual([
    10,
    'admitted',
    `"><script> O'Neil`,
  ]);

  await fill(page, { 'Other phone numbers': '+1 (303) 555-0188, 778', 'Alias (sign-in name)': 'poneil' });
  await press(page, 'Save details');
  await fill(page, { 'New PIN': '3091746285' });
  await page.getByLabel('The user may keep this PIN').check();
  await press(page, 'Set PIN');
  expect(await stack.attempt('778', '3091746285')).toBe('admitted');
  await press(page, 'Reset to a one-time password');
  expect(
    await (await open('/account', 'poneil', await page.locator('.secret').innerText())).locator('h1').innerText(),
  ).toBe('Choose a new password');
  await press(page, 'Reset to a one-time PIN');
  const next = await page.locator('.secret').innerText();
  await page.getByLabel('Never expires').first().check();
  await press(page, 'Save PIN options');
  await press(page, 'Set inactive');
  expect([await stack.attempt('0777', next), (await stack.account('0777')).credential.doesNotExpire]).toEqual([
    'inactive',
    true,
  ]);

  await page.getByLabel('to remove this user').fill('poneil');
  await press(page, 'Remove user');
  expect(await stack.account('0777')).toBeNull();
});

test('the console previews a CSV file, imports it, pages through users, and charts the audit trail', async () => {
  const page = await openConsole();
  await follow(page, 'Import');
  await page.getByLabel('CSV file').setInputFiles(join(ROOT, 'test/fixtures/users.csv'));
  await press(page, 'Preview');
  expect(await said(page)).toMatch(/^3 to create/);
  expect([await stack.account('0123'), (await page.content()).includes('058193')]).toEqual([null, false]);
  await look(page, 'import');
  await press(page, 'Import');
  expect([
    await stack.attempt('2001', await page.locator('.secret').innerText()),
    await stack.attempt('0123', '058193'),
  ]).toEqual(['admitted', 'admitted']);

  await follow(page, 'Users');
  await look(page, 'users');
  await stack.sql(`SELECT vmgate.add_user(n::text, 'Bulk', '100%') FROM generate_series(8000, 8059) n`);
  await fill(page, { 'Name, alias or number': 'bulk 100%' });
  await press(page, 'Search');
  await follow(page, 'Next');
  expect(await page.locator('tbody tr').count()).toBe(10);

  await stack.sql(`INSERT INTO vmgate.audit_events (at, event) SELECT now() - n % 13 * interval '1 day', CASE WHEN n % 7 = 0 THEN 'sign_in_failed' ELSE 'sign_in_ok' END
                   FROM generate_series(1, 400) n WHERE n % 13 > 0 AND n < 400 - n % 13 % 5 * 60`);
  const failed = await stack.value(
    `SELECT count(*) FROM vmgate.audit_events WHERE event IN ('sign_in_failed', 'sign_in_refused')`,
  );
  await follow(page, 'Audit');
  expect(await page.locator('.card .badge.bad').first().innerText()).toBe(`${failed} failed or refused`);
  await follow(page, 'Older');
  await fill(page, { 'Extension or alias': 'ZEXAMPLE' });
  await press(page, 'Search');
  expect(await page.locator('tbody tr').first().innerText()).toMatch(/zexample\s+Sign in OK/);
  await look(page, 'audit');
});

test('an administrator enrolls an authenticator app, and then needs its code', async () => {
  const { alias } = await stack.webUser('is_admin = true');
  const page = await open('/account', alias, PASSWORD);
  await page.goto(`${url}/account/second-factor`);
  await look(page, 'second-factor');
  expect(await page.getByRole('img', { name: 'QR code' }).isVisible()).toBe(true);
  const key = await page.locator('.key').innerText();
  await fill(page, { 'Code from the app': await codeOf(key), 'Your password': PASSWORD });
  await press(page, 'Use this app');
  await look(page, 'recovery-codes');
  expect(await page.locator('.secret').count()).toBe(10);

  const again = await open('/admin', alias, PASSWORD);
  await look(again, 'code');
  await fill(again, { Code: await codeOf(key, 1) });
  await press(again, 'Sign in');
  expect(await again.getByRole('link', { name: 'Users', exact: true }).isVisible()).toBe(true);
});
