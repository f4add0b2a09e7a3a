/** A site that the last release adopted has been edited since, unheard. Starting the follower puts it right. */
import { afterAll, expect, test } from 'vitest';
import { NEW_PIN } from '../support/stores.js';
import { adoptedByLastRelease, OFFICE_PINS as PINS } from './adopted-site.js';

const TYPED = '517382';
let pbx;
afterAll(() => pbx?.stop());

test('leavers go, newcomers and new lines work, and a PIN that was chosen by phone stays', async () => {
  pbx = await adoptedByLastRelease({
    async prepare(site) {
      const { id } = await site.account('2001');
      await site.sql(
        `SELECT vmgate._store_secret($1, 'pin', $2, false, true)`,
        id,
        await site.auth.hasher.hash(id, 'pin', NEW_PIN),
      );
      site.edit('voicemail.conf', /^2001 => [^,]*/m, `2001 => ${TYPED}`);
      site.edit('voicemail.conf', /^2002 => .*/m, `2002 => ${TYPED},Nia Newcomer\n2010 => ${TYPED},New Starter`);
      site.edit('boxes/sales.conf', /^2900 => .*\n/m, '');
      site.append('extensions.conf', '[office]\nexten => *905,1,VoiceMailMain(${CALLERID(num)},s)\n');
    },
  });
  await pbx.startNode();
  await pbx.launchFollower().logged('in step with the PBX');
  await expect.poll(() => pbx.attempt('2900', PINS[2900])).toBe('inactive');

  const calls = [
    [['2001', '*97', NEW_PIN], 'vm-youhave'],
    [['2001', '*97', TYPED], 'incorrect'],
    [['2002', '*97', PINS[2002]], 'incorrect'],
    [['2002', '*97', TYPED], 'vm-youhave'],
    [['2010', '*905', TYPED], 'vm-youhave'],
  ];
  const heard = calls.map(async ([call]) => (await pbx.dialWithPin(...call)).hearOneOf('vm-youhave', 'incorrect'));
  expect(await Promise.all(heard)).toEqual(calls.map(([, words]) => words));
  expect(await (await pbx.dial('2010', '*99')).hearOneOf('vm-youhave', 'password')).toBe('vm-youhave');
  expect([pbx.read('voicemail.conf').includes(TYPED), await pbx.faults()]).toEqual([false, []]);
});
