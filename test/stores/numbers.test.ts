import { afterAll, beforeAll, expect, test } from 'vitest';
import { splitNumbers } from '../../src/admin/users/alternates.js';
import { identifyCaller } from '../../src/auth/identify-caller.js';
import { checkNumbers } from '../../src/doctor/numbers.js';
import { Stores } from '../support/stores.js';

const stores = new Stores();
beforeAll(() => stores.start());
afterAll(() => stores.stop());

const livesIn = (code) => stores.sql('UPDATE vmgate.settings SET country_code = $1', code);
const add = (extension, number) => stores.sql('SELECT vmgate.add_alternate_extension($1, $2)', extension, number);
const ownerOf = async (callerId) => (await (await identifyCaller(stores.auth, callerId)).lookUpCaller(null))?.value;

test.each([
  ['44', ['+442079460123', '+44 (0)20 7946 0123', '0044 20 7946 0123', '020 7946 0123', '442079460123']],
  ['1', ['+12025550143', '(202) 555-0143', '1-202-555-0143', '202.555.0143']],
  ['1', ['+442079460124', '011 44 20 7946 0124', '+44 (0)20 7946 0124']],
  ['39', ['+390212345678', '02 1234 5678', '0039 02 1234 5678', '390212345678']],
  ['39', ['+393912345678', '391 234 5678', '0039 391 234 5678']],
  ['49', ['+493023125000', '+49 (0)30 23125 000', '030 23125000', '0049 30 23125000']],
  ['33', ['+33199001234', '01 99 00 12 34', '+33 (0)1.99.00.12.34', '0033 1 99 00 12 34']],
  ['61', ['+61255501234', '(02) 5550 1234', '0011 61 2 5550 1234']],
  ['34', ['+34912345678', '912 34 56 78', '0034 912 345 678']],
  ['7', ['+74951234567', '8 (495) 123-45-67']],
])('in +%s, each of %j finds its caller however they call, and belongs to one user', async (code, spellings) => {
  await livesIn(code);
  const [{ extension }, other] = [await stores.newcomer(), await stores.newcomer()];
  const { id } = await stores.account(extension);
  for (const stored of spellings) {
    await add(extension, stored);
    for (const spelling of spellings) {
      expect(await ownerOf(spelling), `${spelling} for ${stored}`).toBe(id);
      await expect(add(other.extension, spelling)).rejects.toThrow(/already.(belongs|in_use)/);
    }
    await stores.sql('DELETE FROM vmgate.alternate_extensions');
  }
});

test('a number that is pasted from an address book loses its dashes, spaces and marks', async () => {
  const pasted = '\u202a+1\u00a0202\u2011555\u20130177\u202c';
  await add((await stores.newcomer()).extension, pasted);
  const stored = await stores.value(`DELETE FROM vmgate.alternate_extensions RETURNING number`);
  expect([stored, ...splitNumbers(pasted)]).toEqual(['+12025550177', '+12025550177']);
});

test('a slash may follow an area code, and not stand between two numbers', async () => {
  const { extension } = await stores.newcomer();
  await add(extension, '+49 (0)30/23125-001');
  const stored = await stores.value(`DELETE FROM vmgate.alternate_extensions RETURNING number`);
  expect([stored, ...splitNumbers('030 / 23125001; 2001/2002')]).toEqual([
    '+4903023125001',
    '03023125001',
    '2001/2002',
  ]);
  for (const two of ['2001/2002', '020 7946 0123/4'])
    await expect(add(extension, two)).rejects.toThrow('1_to_20_digits');
});

test('Italy’s leading zero is part of the number, and an inside number has one spelling', async () => {
  await livesIn('39');
  const { extension } = await stores.newcomer();
  await add(extension, '+39 06 1234 5678');
  await add(extension, '0123');
  expect([await ownerOf('+39612345678'), await ownerOf('123')]).toEqual([undefined, undefined]);
});

test('stored numbers are read again when the country changes, and the doctor names those that two users then have', async () => {
  await livesIn('1');
  const [one, other] = [await stores.newcomer(), await stores.newcomer()];
  await add(one.extension, '020 7946 0999');
  await add(other.extension, '+44 20 7946 0999');
  expect(await checkNumbers(stores.database)).toEqual([]);
  await livesIn('44');
  expect(await checkNumbers(stores.database)).toMatchObject([
    {
      ok: false,
      detail: expect.stringContaining(`02079460999 (${one.extension}), +442079460999 (${other.extension})`),
    },
  ]);
  await stores.sql(`DELETE FROM vmgate.alternate_extensions WHERE number = '+442079460999'`);
  expect(await ownerOf('+442079460999')).toBe((await stores.account(one.extension)).id);
});
