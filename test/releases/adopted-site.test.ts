/** A site that the last release adopted is upgraded: first the server alone, and then its files. */
import { afterAll, beforeAll, expect, test } from 'vitest';
import { adoptedByLastRelease, OFFICE_PINS as PINS } from './adopted-site.js';

let pbx;
beforeAll(async () => {
  pbx = await adoptedByLastRelease();
  await pbx.startNode();
});
afterAll(() => pbx?.stop());

/** Resolves to what was heard, up to `last`. */
async function call(from, number, pin?, last = 'vm-youhave') {
  const phone = await (pin ? pbx.dialWithPin(from, number, pin) : pbx.dial(from, number));
  await phone.hear(last);
  const heard = phone.heard.slice(0, phone.heard.indexOf(last) + 1);
  await phone.hangUp();
  return heard;
}

async function expectEveryLineToWork() {
  await pbx.cli('database deltree test');
  const since = await pbx.value('SELECT max(id) FROM vmgate.audit_events');
  const [own, shared, vouched, key] = await Promise.all([
    call('2001', '*97', PINS[2001]),
    call('2005', '*902', PINS[2900]),
    call('2002', '*99'),
    call('2006', '*901'),
    pbx.dialWithPin('2002', '*903', PINS[2002]).then((phone) => phone.hearToEnd()),
  ]);
  expect([own, shared]).toEqual([
    ['password', 'vm-youhave'],
    ['password', 'vm-youhave'],
  ]);
  expect([vouched, key]).toEqual([['vm-youhave'], ['vm-youhave']]);
  expect(await pbx.noted('authenticated')).toBe('2002@default');
  const signIns = `SELECT array_agg(extension || ' from ' || source ORDER BY extension, source)
    FROM vmgate.audit_events WHERE event = 'sign_in_ok' AND id > $1`;
  await expect
    .poll(() => pbx.value(signIns, since))
    .toEqual(['2001 from 2001', '2001 from 2006', '2002 from 2002', '2002 from 2002', '2900 from 2005']);
}

test("with its files untouched, today's server signs its callers in", expectEveryLineToWork);

test('the doctor looks it over, and adopting again mends whatever it finds, under a caller in their mailbox', async () => {
  const inside = await pbx.dialWithPin('2001', '*97', PINS[2001]);
  await inside.hear('vm-youhave');
  const { stdout } = await pbx.command(['doctor', '--json']);
  expect(JSON.parse(stdout).map(({ check }) => check)).toContain('bypasses');
  const { code, stderr } = await pbx.adopt(['--yes', '--option-s', 'keep']);
  expect(code, stderr).toBe(0);
  await inside.press('#');
  await inside.hear('goodbye');
  const heard = await inside.hearToEnd();
  expect(heard.slice(heard.indexOf('goodbye'))).toEqual(['goodbye']);
  expect(await pbx.faults()).toEqual([]);
  await expectEveryLineToWork();
});

test('undoing then gives the original files back', async () => {
  expect(pbx.snapshot()).not.toEqual(pbx.original);
  const { code, stderr } = await pbx.adopt(['--undo', '--yes']);
  expect(code, stderr).toBe(0);
  expect(pbx.snapshot()).toEqual(pbx.original);
  expect(await call('2001', '*97', PINS[2001])).toEqual(['password', 'vm-youhave']);
});
