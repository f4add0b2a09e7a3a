import { pino } from 'pino';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { checkLoad } from '../../src/doctor/load.js';
import { TurnedAway } from '../../src/server/turned-away.js';
import { Stores } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

test('floods are added up, the largest is named, and a caller ID that is no number is not made into one', async () => {
  const turnedAway = new TurnedAway(stores.auth.audit, pino({ enabled: false }));
  const floods = [
    ['+442071234567', 100],
    ['sip-7x.trunk42', 5],
    ['200400', 23],
  ];
  for (const [number, calls] of floods) {
    turnedAway.note({ cause: 'flood_from_number', number }, calls - 1);
    turnedAway.note({ cause: 'flood_from_number', number }, 1);
    turnedAway.flush();
  }
  const sources = `SELECT array_agg(source ORDER BY source) FROM vmgate.audit_events WHERE event = 'calls_turned_away'`;
  await expect
    .poll(async () => new Set(await stores.value(sources)))
    .toEqual(new Set(['+442071234567', '200400', null]));
  expect(await checkLoad(stores.database)).toMatchObject([
    {
      ok: false,
      detail: expect.stringMatching(/: 128, the last (under )?\d min ago; the number with most was \+442071234567$/),
    },
  ]);
});
